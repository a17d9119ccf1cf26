"""Which values of a status column mark a failure. Only what is safe is inferred."""

import re
from collections.abc import Iterable, Sequence

from gpustat.reading import names
from gpustat.reading.names import Named, word_set

FAILURE_WORDS = word_set(
    "f fail failed failure d dead death died deceased event exact observed uncensored"
) | {"not censored"}
CENSORED_WORDS = word_set(
    "c cens censor censored right rightcensored + s susp suspend suspended suspension alive living survived "
    "running working"
) | {"right censored", "no event"}
# As one of several reasons for leaving, these suggest a unit that did not fail.
SURVIVING = re.compile(
    r"in (service|use|operation)|still|running|alive|working|operating|cens|susp|surviv|run ?out"
    r"|intact|withdr|lost to|end of|ongoing|no(t| ) ?(fail|fault|event)|unfailed|^(ok|none|active|good)$"
)
# These do so only in a status. Elsewhere, a planned operation or lead-free solder is a covariate.
SURVIVING_IN_A_STATUS = re.compile(
    r"remission|\bfree\b|preventi|planned|scheduled|routine|retained|stayed|intakt|zensiert"
)
FAILING = re.compile(
    r"fail|fault|\bdea(d|th)|died|decease|relaps|recur|progress|\bbr(eak|oke)|churn|corrective|unplanned"
    r"|unscheduled|crack|fractur|ruptur|\bleak|\bworn|burst|seized|defe[ck]t|ausfall|ausgefallen|panne|^event"
)
PLAINLY_FAILED = word_set("breakdown broken broke churned ausgefallen")
TRUE_WORDS = word_set("true t yes y wahr vrai")
FALSE_WORDS = word_set("false f no n falsch faux")
_PAIRS_OF_LETTERS = ({"f", "s"}, {"f", "c"})  # failed, and suspended or censored


def normalised(cell: str) -> str:
    """A cell in the one spelling that is compared, so that 1.0 matches 1, and Failed matches FAILED."""
    text = " ".join(cell.casefold().replace("_", " ").split())
    if whole := re.fullmatch(r"\+?(-?\d{1,18})(?:[.,]0*)?(?:e\+0+)?", text):
        return str(int(whole[1]))
    return re.sub(r"(?<=[a-z])-", " ", text)


def parts_of(level: str) -> tuple[str, ...]:
    """A labelled code such as 1:deceased also answers to its code and to its label."""
    labelled = re.fullmatch(r"(-?\d+) ?[:=] ?(\D.*)", level)
    return (level, *labelled.groups()) if labelled else (level,)


def has_other_censoring(levels: Iterable[str]) -> bool:
    return any(re.fullmatch(r"(left|interval)( ?censored)?", level) for level in levels)


def says_failed(label: str) -> bool:
    return bool(FAILING.search(label)) and not re.search(r"^(no|not|non|without) |unfailed|\bfree\b", label)


def says_survived(label: str) -> bool:
    """Whether a label says that a unit survived, as "running" and "no relapse" do."""
    if says_failed(label):
        return False
    return any(words.search(label) for words in (SURVIVING, SURVIVING_IN_A_STATUS, FAILING))


def are_a_status(levels: Sequence[str]) -> bool:
    """Whether these values are a status, by their words alone.

    They need a word for a survivor, or a word for a failure that is plain or has its opposite beside it.
    """
    if any(SURVIVING.search(level) for level in levels):
        return True
    failing = list(filter(says_failed, levels))
    if len(levels) != 2 or len(failing) != 1:
        return False
    return any(map(says_survived, levels)) or failing[0] in PLAINLY_FAILED


def speaks_of_outcome(label: str) -> bool:
    return says_failed(label) or says_survived(label)


def spelled_out(levels: Iterable[str]) -> bool:
    return any(len(level) > 1 and level in FAILURE_WORDS | CENSORED_WORDS for level in levels)


def failure_values(column: Named, levels: Sequence[str], *, chosen: bool) -> set[str] | None:
    """The levels that mark a failure, or None if that cannot be told safely.

    `chosen` says that the user named this column as the status.
    """
    found = set(levels)
    if found and all(len(parts_of(level)) > 1 for level in found):
        return _labelled_failures(column, levels, chosen)
    means_failure = column.is_named(names.FAILURE, names.STATUS_FILLERS)
    trusted = (chosen or means_failure) and not column.means_surviving
    if found == {"f"}:  # it may be "failed" or "false"
        return found if trusted else None
    if _are_words_for_outcomes(found, trusted):
        return found & FAILURE_WORDS
    if found <= {"0", "1"}:
        return {"1"} if trusted and not _has_reversed_legend(column.name) else None
    if found <= TRUE_WORDS | FALSE_WORDS:
        return _yes_or_no_failures(column, found, trusted)
    return None


def words_tell(levels: Sequence[str]) -> bool:
    """Whether they say which is a failure under any name, as Failed and Censored do, and 1 and 0 do not."""
    return failure_values(Named(""), levels, chosen=False) is not None


def _has_reversed_legend(name: str) -> bool:
    """A legend in the name, as in "status (0 = dead)", overrules the convention that 1 is a failure."""
    legend = dict(re.findall(r"([01]) ?[=:] ?([a-z ]+)", name.casefold()))
    return says_failed(legend.get("0", "")) or says_survived(legend.get("1", ""))


def _yes_or_no_failures(column: Named, found: set[str], trusted: bool) -> set[str] | None:
    """The values that mark a failure, in a column of yes and no.

    The name is the question: under "censored", no is a failure, and under "failed", yes is.
    """
    if column.is_named({"censored", "suspended", "alive"}, {"is", "right"}):
        return found & FALSE_WORDS
    return found & TRUE_WORDS if trusted else None


def _are_words_for_outcomes(levels: set[str], trusted: bool) -> bool:
    """Whether each level says that a unit failed or survived. Single letters may be grades, though."""
    if not levels <= FAILURE_WORDS | CENSORED_WORDS:
        return False
    return spelled_out(levels) or levels in _PAIRS_OF_LETTERS or trusted


def _labelled_failures(column: Named, levels: Sequence[str], chosen: bool) -> set[str] | None:
    """The labels decide. The codes may, unless a label that is understood says otherwise."""
    _, codes, labels = zip(*map(parts_of, levels), strict=True)
    marks = failure_values(column, labels, chosen=chosen)
    if marks is None:
        marks = failure_values(column, codes, chosen=chosen)
        if marks is None:
            return None
        for code, label in zip(codes, labels, strict=True):
            if says_survived(label) if code in marks else says_failed(label):
                return None
    return {level for level in levels if marks.intersection(parts_of(level))}


def looks_like_status(levels: Sequence[str]) -> bool:
    found = {parts_of(level)[:2][-1] for level in levels}
    codes = (
        found <= {"-1", "0", "1", "2"} or found <= TRUE_WORDS | FALSE_WORDS or found <= {"+", "*", "x", ">"}
    )
    return codes or spelled_out(found) or found in _PAIRS_OF_LETTERS
