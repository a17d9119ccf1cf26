"""What a column's name says about it."""

import re
import unicodedata


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


TIME = _set("time times lifetime lifetimes life duration durations futime survtime stime ttf tbf tte aval t")
TIME_UNITS = _set(
    "seconds minutes hours hrs hour days day weeks week months month years cycles miles "
    "mileage km kilometers kilometres survival"
)
UNITS = TIME_UNITS | _set("s sec min h hr d wk mo y yr yrs mi")
# 1 or true under these means a failure.
FAILURE = _set("event events status delta death dead died failed failure fail observed")
# Under these, 1 is a failure in some files and a censoring in others.
CENSORING = _set(
    "cens censor censored censoring censure cnsr cen csr suspended suspension alive survived running"
)
STATUS = FAILURE | CENSORING | _set("state outcome indicator fustat stat failures deaths relapse result flag")
# "marital status" is not a status of the kind meant here.
STATUS_FILLERS = _set("is has was vital os pfs dfs code indicator flag occurred 0 1")
COUNT = _set("count counts freq frequency quantity qty multiplicity")
MAYBE_COUNT = COUNT | _set("n num number units weight weights wt")
ENTRY = _set("start tstart entry enter left lower")
ROW_NAMES = _set("rownames rowname row id index obs no nr unit serial subject patient unnamed")
COVARIATES = _set("sex gender group arm trt treatment rx batch lot site type")


def words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", spaced.casefold())


def mentions(name: str, vocabulary: frozenset[str]) -> bool:
    return not vocabulary.isdisjoint(words(name))


def is_named(name: str, vocabulary: frozenset[str], fillers: frozenset[str] = frozenset()) -> bool:
    """Whether the name says just this, leaving aside fillers and any part in brackets."""
    found = set(words(re.sub(r"[(\[].*[)\]]", "", name)))
    return not found.isdisjoint(vocabulary) and found <= vocabulary | fillers


def mentions_censoring(name: str) -> bool:
    return mentions(name, CENSORING) or bool(re.search(r"(?<!li)cens(?!us)|cnsr|zensi", name.casefold()))


def is_known(name: str) -> bool:
    return mentions(name, TIME | TIME_UNITS) or is_named(name, FAILURE | CENSORING | COUNT)
