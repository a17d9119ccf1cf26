"""What a column's name says about it. A name is only a hint: the checks weigh it with the values."""

import re
import unicodedata
from collections.abc import Set


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _by_spelling(**units: str) -> dict[str, str]:
    return {spelling: unit for unit, spellings in units.items() for spelling in spellings.split()}


TIME = word_set(
    "time times lifetime lifetimes life duration durations futime survtime stime ttf tbf tte aval t"
)
TIME_UNITS = word_set(
    "seconds minutes hours hrs hour days day weeks week months month years cycles miles "
    "mileage km kilometers kilometres kilocycles megacycles kilohours revolutions survival"
)
TIME_OR_UNIT = TIME | TIME_UNITS
UNITS = TIME_UNITS | word_set("s sec min h hr d wk mo y yr yrs mi")
_SPELLED_UNITS = _by_spelling(
    hours="hours hour hrs hr",
    days="days day",
    weeks="weeks week",
    months="months month",
    years="years yrs",
    miles="miles mileage",
    km="km kilometers kilometres",
) | {unit: unit for unit in word_set("seconds minutes cycles kilocycles megacycles kilohours revolutions")}
_SHORT_UNITS = _by_spelling(
    seconds="s sec secs",
    minutes="min mins",
    hours="h",
    days="d",
    weeks="wk wks",
    months="mo mos",
    years="y yr",
)
# 1 or true under these means a failure.
FAILURE = word_set("event events status delta death dead died failed failure fail observed")
# Under these, 1 is a failure in some files and a censoring in others.
CENSORING = word_set(
    "cens censor censored censoring censure cnsr cen csr suspended suspension alive survived running"
)
STATUS = (
    FAILURE | CENSORING | word_set("state outcome indicator fustat stat failures deaths relapse result flag")
)
# "marital status" is not a status of the kind meant here.
STATUS_FILLERS = word_set("is has was vital os pfs dfs code indicator flag occurred 0 1")
COUNT = word_set("count counts freq frequency quantity qty multiplicity")
ENTRY = word_set("start tstart entry enter left lower")
ROW_NAMES = word_set("rownames rowname row id index obs no nr unit serial subject patient unnamed")
COVARIATES = word_set("sex gender group arm trt treatment rx batch lot site type")

# Beside a unit of time, these say that it is the lifetime.
OF_LIFE = word_set(
    "to of in at on until till since before the total elapsed observed observation end exit stop last state "
    "failure failures fail failed fault event death dead survival surv overall os pfs dfs rfs efs follow "
    "followup up fu run running runtime operating operation service test study use used usage power powered"
)
# A column under these is about the units that did not fail.
SURVIVORS = CENSORING | word_set(
    "suspensions suspend susp survivor survivors surviving unfailed runout runouts still intact working "
    "living withdrawn withdrawal withdrawals lost censorings"
)
# As a status, true under these is most likely a survivor too.
WELL = word_set(
    "survive survives ok good active ongoing operating operational healthy functional functioning passed "
    "retained current free not no non right"
)
FAILURES_COUNTED = word_set("deaths failures events fail failed fails dead died returns claims")
OF_COUNTS = COUNT | word_set(
    "n num number units weight weights wt of in state no total pieces pcs items parts cases devices "
    "specimens size anzahl vehicles cars drives machines pumps patients subjects people"
)
WEIGHTS = word_set("weight weights wt wts wgt w ipw iptw ipcw pweight sw")
CAUSES = word_set(
    "cause causes reason reasons mode disposition condition fate why endpoint ending removal exit action "
    "termination"
)
PROBABILITIES = word_set(
    "survival surv surviving s st km reliability unreliability r f cdf probability prob proportion fraction "
    "percent pct estimate retention"
)
ENTERING = ENTRY | word_set(
    "entered begin initial t0 trunc truncation truncated enrol enroll enrolled enrolment enrollment "
    "recruitment baseline from first joined"
)
LEAVING = word_set("stop tstop end exit final until")
# After "last", these date an inspection.
SEEN_WELL = word_set("ok good seen check checked negative working alive")
BOUNDS = word_set("lower upper lo hi low high left right l r lb ub bound inspected inspection visit")
# A value under these names one unit, for certain; or perhaps a record.
SUBJECTS = word_set("serial sn subject subj subjid usubjid patient patid pid participant person vin")
UNITS_NAMED = SUBJECTS | word_set(
    "id identifier unit system machine engine device asset equipment vehicle specimen animal individual case "
    "customer component item tag"
)
STOPPAGES = word_set("down outage outages stoppage repair repairs restore restoration fix ttr mttr")
# Beside one of those, these show that the time is that for which the unit ran.
UP_TO_A_STOPPAGE = word_set("between since after before until till at age first next last operating running")
REMARKS = word_set("note notes comment comments remark remarks operator technician")
# These put units into classes, and so repeat.
CLASSES = COVARIATES | word_set(
    "center centre hospital clinic inst institution study trial family litter pair block stratum strata "
    "cohort plant location region country model make vendor supplier manufacturer class category product "
    "line stress level dose temp temperature load voltage material design"
)


def words(name: str) -> list[str]:
    """The words of a name: "time", "to" and "failure", for timeToFailure or TIME_TO_FAILURE."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", spaced.casefold())


def unit_in(name: str, abbreviated: bool = False) -> str | None:
    """The unit of time that a name gives, as "hours" for run_hrs; and for run_h if `abbreviated`."""
    found = words(name)
    if abbreviated and len(found) > 1 and found[-1] in _SHORT_UNITS:
        return _SHORT_UNITS[found[-1]]
    units = [_SPELLED_UNITS[word] for word in found if word in _SPELLED_UNITS]
    return units[0] if len(units) == 1 and "per" not in found else None


class Named:
    """A column, or anything else that has a name, and what that name suggests."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.words = words(name)

    def mentions(self, vocabulary: Set[str]) -> bool:
        return not vocabulary.isdisjoint(self.words)

    def is_named(self, vocabulary: Set[str], fillers: Set[str] = frozenset()) -> bool:
        """Whether the name says just this, leaving aside fillers and any part in brackets."""
        found = set(words(re.sub(r"[(\[].*[)\]]", "", self.name)))
        return not found.isdisjoint(vocabulary) and found <= vocabulary | fillers

    def name_has(self, pattern: str) -> bool:
        """Whether this regular expression occurs in the name, in any letter case, even within a word."""
        return bool(re.search(pattern, self.name.casefold()))

    def _has_phrase(self, pattern: str) -> bool:
        """Whether this pattern occurs in the name's words run together. in_service and In Service both have
        "inservice".
        """
        return bool(re.search(pattern, "".join(self.words)))

    @property
    def mentions_censoring(self) -> bool:
        return self.mentions(CENSORING) or self.name_has(r"(?<!li)cens(?!us)|cnsr|zensi")

    @property
    def has_known_name(self) -> bool:
        return self.mentions(TIME_OR_UNIT) or self.is_named(FAILURE | CENSORING | COUNT)

    @property
    def mentions_time(self) -> bool:
        """Whether the name speaks of time, even within a word. rectime and hospdur do, but not centimeters or
        procedure.
        """
        return self.mentions(TIME_OR_UNIT) or self.name_has(
            r"time(?!t[er]|nt)|(?<!ce)dur(?!ing)|days?\d|^tt[fr]"
        )

    @property
    def names_repair_time(self) -> bool:
        """Whether it names the length of a stoppage, as "Downtime" does but "hours since repair" does not."""
        is_of_a_stoppage = self.mentions(STOPPAGES) or self.name_has("(?<![a-z])(down|repair)time")
        return is_of_a_stoppage and not self.mentions(UP_TO_A_STOPPAGE)

    @property
    def names_counts(self) -> bool:
        """Whether it is the name of a count, as "Frequency" and "Quantity (pcs)" are, but not "Frequency
        (Hz)".
        """
        return self.is_named(COUNT) and set(self.words) <= OF_COUNTS | FAILURES_COUNTED

    @property
    def names_survivors(self) -> bool:
        """Whether its numbers may be the survivors' times or counts. A running speed is not."""
        fillers = TIME_OR_UNIT | OF_LIFE | OF_COUNTS | {"right", "date"}
        return self.is_named(SURVIVORS, fillers) or self._has_phrase(
            "inservice|runout|notfailed|nofail|lastfollow|lastcontact|lastseen"
        )

    @property
    def means_surviving(self) -> bool:
        """Whether 1 or true under it may well mark a unit that did not fail."""
        return (
            self.mentions_censoring
            or self.mentions(SURVIVORS | WELL)
            or self._has_phrase("inservice|runout|inuse|stillin|eventfree|inoperation|unbroken|^c$")
        )

    @property
    def names_units(self) -> bool:
        """Whether it is the name of a unit's label. id and Patient No are, but not site_id or device type."""
        if self.mentions(CLASSES):
            return False
        beside_numbering = set(self.words) - word_set("no nr num number code name key")
        return "id" in self.words or (bool(beside_numbering) and beside_numbering <= UNITS_NAMED)
