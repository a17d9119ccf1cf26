"""Tables as LaTeX that needs only booktabs."""

import re
import unicodedata
from collections.abc import Sequence

from gpustat.results.table import Number, Table
from gpustat.results.text import printable

ROWS_PER_PAGE = 36
_SPECIAL = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*`"},  # these mean something after \\ or ! or ?
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    "–": "--",
    "—": "---",
    "’": "'",
    "°": r"$^\circ$",
    "λ": r"$\lambda$",
    "ß": r"\ss{}",
    "ø": r"\o{}",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
for _letter in "αβγδεζηθικμνξπρστυφχψω":
    _SPECIAL[_letter] = f"$\\{unicodedata.name(_letter).split()[-1].lower()}$"


def _character(character: str) -> str:
    if character in _SPECIAL or character.isascii():
        return _SPECIAL.get(character, character)
    parts = unicodedata.normalize("NFD", character)
    if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    return f"(U+{ord(character):04X})"  # pdfLaTeX would stop at it


def escape(text: str) -> str:
    if isinstance(text, Number):
        maths = re.sub(r"[eE]([-+]?\d+)", lambda found: rf"\times10^{{{int(found[1])}}}", text)
        return "$" + re.sub(r" (?=\()|(?<=,) ", r"\\ ", maths) + "$"
    return "".join(map(_character, unicodedata.normalize("NFC", printable(text))))


def as_latex(tables: Sequence[Table], footer: Sequence[str]) -> str:
    lines = [r"% Needs \usepackage{booktabs}", *(f"% {line}" for line in footer)]
    floats = 0
    for table in tables:
        columns = "".join("r" if numeric else "l" for numeric in table.numeric_columns())
        for start in range(0, len(table.body), ROWS_PER_PAGE):
            header, *body = (
                " & ".join(map(escape, row)) + r" \\"
                for row in (table.header, *table.body[start:][:ROWS_PER_PAGE])
            )
            lines += [
                r"\begin{table}[htbp]",
                r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
                rf"\caption{{{escape(table.title + ' (continued)' * bool(start))}}}",
                rf"\begin{{tabular}}{{{columns}}}",
                *(r"\toprule", header, r"\midrule", *body, r"\bottomrule"),
                r"\end{tabular}",
                *(rf"\par\smallskip {escape(note)}" for note in table.notes),
                r"\end{table}",
                "",
            ]
            floats += 1
            if floats % 12 == 0:  # LaTeX holds only so many unplaced tables
                lines.append(r"\clearpage")
    return "\n".join(lines) + "\n"
