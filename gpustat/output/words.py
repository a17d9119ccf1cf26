"""Text that reads one way in a terminal and another in print: `weibull:1.2`, and Weibull(1.2)."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple, Self

FAMILY_NAMES = {
    **{
        name: name.capitalize() for name in "weibull gamma makeham pareto lomax chen gompertz dhillon".split()
    },
    **{name: name.capitalize() for name in "exponential lognormal uniform power".split()},
    "lfr": "LFR",
    "halfnormal": "Half-normal",
    "invgamma": "Inverse gamma",
}
TEST_NAMES = {
    "rnbu-mgf": "RNBU-MGF",
    "rnbul": "RNBUL",
    "nrbu": "NRBU",
    "odl": "ODL",
    "nbrul": "NBRUL",
    "hp-nbu": "Hollander–Proschan NBU",
    "hp-dmrl": "Hollander–Proschan DMRL",
    "hp-nbue": "Hollander–Proschan NBUE",
    "klefsjo-ifr": "Klefsjö IFR",
    "klefsjo-ifra": "Klefsjö IFRA",
    "ks": "Kolmogorov–Smirnov",
    "cvm": "Cramér–von Mises",
    "ad": "Anderson–Darling",
    "mrl-cvm": "MRL Cramér–von Mises",
    "mrl-ks": "MRL Kolmogorov–Smirnov",
    "weibull-lr": "Weibull likelihood ratio",
    "henze-meintanis-2": "Henze–Meintanis II",
    "meintanis-cf": "Henze–Meintanis CF",
    # The others are named after their authors, or need only a capital.
    **{
        name: name.title().replace("-", "–")
        for name in """
            proschan-pyke deshpande kochar gini cox-oakes epps-pulley moran greenwood atkinson
            baringhaus-henze henze-meintanis klar henze gnedenko harris shapiro-wilk entropy ahsanullah
            rossberg lorenz pietra jackson frosini kimber-michael epstein wong-wong patwardhan combined
        """.split()
    },
}
# In a figure's text, a test's name and its symbol stand between these noncharacters. lettering.py sets one.
NAME_MARK, SYMBOL_MARK, END_MARK = "\ufdd0", "\ufdd1", "\ufdd2"
GREEK = dict(
    zip(
        "alpha beta gamma delta epsilon eta theta kappa lam mu nu xi rho sigma tau phi omega".split(),
        "αβγδεηθκλμνξρστφω",
        strict=True,
    )
)
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# What follows the name in odl:s=0.5 or weibull:2,scale=3.
PARAMETERS = rf"(?:\w+=)?{NUMBER}(?:,\w+={NUMBER})*"


class Maths(NamedTuple):
    """A piece of mathematics, as LaTeX and as the text for a figure."""

    latex: str  # is written as it is, so no text of a user's may be in it but a test's `latex=`
    spoken: str  # for a figure


class Words(str):
    """Text with two forms: a plain one for the terminal, and one in pieces for print.

    As a string, it is the plain form. LaTeX and figures use its pieces, and leave it out if it has none.
    """

    pieces: tuple[str | Maths, ...]

    def __new__(cls, text: str, *pieces: str | Maths) -> Self:
        words = super().__new__(cls, text)
        words.pieces = tuple(each for piece in pieces for each in pieces_of(piece))
        return words


def pieces_of(text: str | Maths) -> tuple[str | Maths, ...]:
    return text.pieces if isinstance(text, Words) else (text,)


def spoken(text: str) -> str:
    return "".join(piece.spoken if isinstance(piece, Maths) else piece for piece in pieces_of(text))


def joined(*parts: str) -> Words:
    return Words("".join(parts), *parts)


def listed(parts: Iterable[str], separator: str = ", ") -> Words:
    return joined(*[each for part in parts for each in (separator, part)][1:])


def maths(text: str, latex: str) -> Words:
    return Words(text, Maths(f"${latex}$", text))


def terminal_only(advice: str) -> Words:
    """Advice on options, which a journal's reader cannot use."""
    return Words(advice)


def number_in_latex(text: str) -> str:
    return re.sub(r"[eE]([-+]?\d+)", lambda found: rf"\times10^{{{int(found[1])}}}", text)


def _parameter(item: str) -> Words:
    name, _, value = item.rpartition("=")
    digits = number_in_latex(value)
    if not name:
        return maths(value, digits)
    if name in GREEK:
        symbol = "lambda" if name == "lam" else name
        return maths(f"{GREEK[name]} = {value}", rf"\{symbol} = {digits}")
    if re.fullmatch("[A-Za-z]", name):
        return maths(f"{name} = {value}", f"{name} = {digits}")
    return joined(f"{name} ", maths(value, digits))


def _parameters(text: str) -> Words:
    return listed(map(_parameter, text.split(",")))


def _split(label: str) -> tuple[str, str]:
    """The name, without its file or `scipy:`, and the parameters."""
    found = re.fullmatch(rf"(?:.*\.py:|scipy:)?(.+?)(?:[:,]({PARAMETERS}))?", label, re.S)
    return (found[1], found[2] or "") if found else (label, "")


def name_in_words(label: str, symbol: str | None = None, parameters: str | None = None) -> Words:
    """A test's name or symbol, and its parameters: those in the label, unless they are given here."""
    name, given = _split(label)
    head: str | Maths = name if ".py:" in label else TEST_NAMES.get(name.lower(), name)
    if symbol:
        head = Maths(symbol, f"{NAME_MARK}{name}{SYMBOL_MARK}{symbol}{END_MARK}")
    if isinstance(label, Words):
        if parameters is None:
            return label
        head = label.pieces[0]
    shown = given if parameters is None else parameters
    return Words(label, head, " (", _parameters(shown), ")") if shown else Words(label, head)


def distribution_in_words(label: str) -> Words:
    name, parameters = _split(label)
    if label.lower().startswith(name.lower()) and name.lower() in FAMILY_NAMES:
        name, parameters = FAMILY_NAMES[name.lower()], re.sub("^(theta|shape|sigma)=", "", parameters)
    return Words(label, name, "(", _parameters(parameters), ")") if parameters else Words(label, name)


def censoring_in_words(label: str) -> Words:
    """A censoring scheme in words that can follow "with"."""
    kinds = {"exponential": "exponential", "uniform": "uniform", "type1": "type I", "type2": "type II"}
    by_parameter = {
        "rate": "exponential censoring at rate {}",
        "upper": "censoring uniform on (0, {})",
        "time": "type I censoring at time {}",
        "failures": "type II censoring at {} failures",
        "removals": "progressive censoring with removals ({})",
    }
    if label == "design":
        return Words(label, "the design's own censoring")
    compact = label.replace(" ", "")
    if found := re.fullmatch(rf"(.*)[:,]fraction=({NUMBER})(,.*)?", compact):
        share, rest = f"{100 * float(found[2]):.6g}%", found[1] + (found[3] or "")
        if rest.lower() in kinds:
            return Words(label, f"{share} {kinds[rest.lower()]} censoring")
        return Words(label, f"{share} censoring by ", distribution_in_words(rest))
    found = re.fullmatch(r"(?:exponential|uniform|type[12]|progressive):(\w+)=([^,]*)", compact, re.I)
    if found and found[1] in by_parameter:
        return Words(label, by_parameter[found[1]].format(found[2].replace("/", ", ")))
    return Words(label, "censoring by ", distribution_in_words(label))


def size_in_words(n: int) -> Words:
    return maths(f"n = {n}", f"n = {n}")
