"""Tables as LaTeX that needs only booktabs."""

import hashlib
import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence

from gpustat.errors import printable
from gpustat.notices import Notices, warn
from gpustat.output.decimals import with_even_decimals
from gpustat.output.table import Best, Number, Table
from gpustat.output.words import Maths, Words, joined, listed, maths, number_in_latex, pieces_of, spoken

# What fits an article's page in \footnotesize. Widths are in points.
LINES_PER_PAGE, TEXT_WIDTH, GUTTER, NARROWEST_TEXT = 38, 340.0, 8.0, 62.0
HEADINGS = {
    "alt": "Alternative",
    "n": maths("n", "n"),
    "theta": maths("theta", r"\theta"),
    "sigma0": maths("sigma0", r"\sigma_0"),
    "p-value": joined(maths("p", "p"), "-value"),
}
_SPECIAL = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*`"},  # these mean something after \\ or ! or ?
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\0": "{}",  # keeps two hyphens from becoming a dash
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


def _character(character: str) -> str | None:
    """The LaTeX for one character, or None if pdfLaTeX cannot set it without further packages."""
    if character in _SPECIAL or character.isascii():
        return _SPECIAL.get(character, character)
    parts = unicodedata.normalize("NFD", character)
    if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    return None


def _code(character: str) -> str:
    return f"(U+{ord(character):04X})"


def escape(text: str, room: float = TEXT_WIDTH / 2) -> str:
    """A word that is wider than `room` may be broken anywhere."""
    if isinstance(text, Number):
        formula = re.sub(r" (?=\()|(?<=,) ", r"\\ ", number_in_latex(text))
        return rf"$\mathbf{{{formula}}}$" if isinstance(text, Best) else f"${formula}$"
    if isinstance(text, Words):
        return "".join(
            piece.latex if isinstance(piece, Maths) else escape(piece, room) for piece in text.pieces
        )
    text = unicodedata.normalize("NFC", printable(text)).replace("--", "-\0-")
    words = []
    for word in text.split(" "):
        joint = r"\allowbreak{}" if _width(word) > room else ""
        plain = joint.join(_character(c) or _code(c) for c in word)
        if all(map(_character, word)):
            words.append(plain)
        else:  # only the Unicode engines define \Umathchar
            warn(
                f"pdfLaTeX cannot set {word!r}, and shows codes such as (U+4E2D) instead. Compile with "
                "XeLaTeX or LuaLaTeX, and a main font that has these letters."
            )
            # Only if it cannot fit, as a break would stop Arabic letters from joining.
            between = joint if 9 * len(word) > room else ""
            native = between.join(c if not c.isascii() else str(_character(c)) for c in word)
            words.append(rf"\ifdefined\Umathchar {native}\else {plain}\fi{{}}")
    return " ".join(words)


def _width(text: str) -> float:
    """The rough width of a text in print, a little more than Computer Modern takes."""
    if isinstance(text, Number):
        digit = 4.95 if isinstance(text, Best) else 4.3
        signs = {
            ".": 2.8,
            ",": 4.0,
            " ": 2.9,
            "(": 3.4,
            ")": 3.4,
            "-": 6.7,
            "e": 15.2,
            "+": 0.0,
            "<": 10.0,
            ">": 10.0,
        }
        return sum(signs.get(c, digit) for c in text)
    return sum(
        _maths_width(p) if isinstance(p, Maths) else sum(map(_letter_width, p)) for p in pieces_of(text)
    )


def _maths_width(piece: Maths) -> float:
    """The rough width of some mathematics. Each command counts as one letter."""
    symbols = re.sub(r"[${}^_ ]", "", re.sub(r"\\[A-Za-z]+", "x", piece.latex))
    return sum(11.5 if symbol == "=" else _letter_width(symbol) for symbol in symbols)


def _letter_width(character: str) -> float:
    if not _character(character):
        return 40.0
    if character in " .,:;-()fijlrst":
        return 3.4
    return 8.8 if character in "mwMW%@&#—" else 4.8 if character.islower() or character.isdigit() else 6.9


def _for_print(table: Table) -> Table:
    """A table as a journal prints it: headings in words, even decimals, and its notes as one paragraph."""
    table = table.with_remarks_below()
    header, body, notes = table.header, table.body, list(table.notes)
    stub = table.stub
    if "sides" in header[:stub] and len({row[stub - 1] for row in body}) == 1:  # it is the stub's last column
        stub -= 1
        notes.insert(0, f"All tests are {body[0][stub]}.")
        header, *body = (row[:stub] + row[stub + 1 :] for row in (header, *body))
    notes = [note for note in notes if spoken(note).strip()]
    body = [[_cell_for_print(cell) for cell in row] for row in body]
    printed = table._replace(
        stub=stub, header=list(map(_heading, header)), body=body, notes=[listed(notes, " ")] if notes else []
    )
    return with_even_decimals(printed)


def _heading(text: str) -> str:
    """A column's heading in print. Our own plain headings get a capital, and a test's name keeps its case."""
    return text if isinstance(text, Words) else HEADINGS.get(text, text[:1].upper() + text[1:])


def _cell_for_print(cell: str) -> str:
    if isinstance(cell, Number):
        return Number(cell.in_print) if cell.in_print else cell
    return "–" if cell == "-" else cell


def _label(table: Table) -> str:
    """A table's LaTeX label.

    It rests on the table's words and not its figures, so a rerun with another seed keeps it.
    """
    subject = re.match(r"[A-Za-z]+( (?!of\b)[a-z]+)?", table.title)
    words = repr([table.caption, table.header, [row[: table.stub] for row in table.body]])
    slug = subject[0].lower().replace(" ", "-") if subject else "table"
    return f"tab:{slug}-{hashlib.sha256(words.encode(errors='replace')).hexdigest()[:4]}"


def _fitted(table: Table) -> Iterator[tuple[Table, list[float | None]]]:
    """Parts that fit the page, each with the width to which a column must wrap, if it must."""
    natural, least = _column_widths(table)
    parts = _split_columns(least, table.stub)
    for part in parts:
        widths = _share_width(part, natural, least)
        piece = table._replace(
            is_continued=table.is_continued or part is not parts[0],
            header=[table.header[k] for k in part],
            body=[[row[k] for k in part] for row in table.body],
            notes=table.notes if part is parts[-1] else (),
        )
        yield piece, [widths[k] if widths[k] < natural[k] else None for k in part]


def _column_widths(table: Table) -> tuple[list[float], list[float]]:
    """What each column would take unwrapped, and the least that it can take. Numbers never wrap."""
    natural, least = [], []
    columns = zip(table.header, *table.body, strict=True)
    for (heading, *cells), is_number in zip(columns, table.numeric_columns(), strict=True):
        widest_cell = max(map(_width, cells), default=0.0)
        natural.append(max(_width(heading), widest_cell))
        unbreakable = widest_cell if is_number else 0.0
        least.append(min(natural[-1], max(NARROWEST_TEXT, unbreakable)))
    return natural, least


def _split_columns(least: list[float], stub_columns: int) -> list[list[int]]:
    """The columns of each part. Every part repeats the stub, the columns that label the rows."""
    stub = list(range(min(stub_columns, len(least) - 1)))
    parts = [[*stub]]
    for column in range(len(stub), len(least)):
        needed = sum(least[k] + GUTTER for k in (*parts[-1], column))
        if len(parts[-1]) > len(stub) and needed > TEXT_WIDTH:
            parts.append([*stub])
        parts[-1].append(column)
    return parts


def _share_width(part: list[int], natural: list[float], least: list[float]) -> dict[int, float]:
    """Shares the spare width among the columns that want more. Those that need least are served first."""
    widths = {k: least[k] for k in part}
    wanting = sorted((k for k in part if natural[k] > least[k]), key=lambda k: natural[k])
    for served, k in enumerate(wanting):
        spare = TEXT_WIDTH - sum(width + GUTTER for width in widths.values())
        widths[k] = min(natural[k], least[k] + max(0.0, spare) / (len(wanting) - served))
    return widths


def _pages(table: Table, wraps: list[float | None]) -> Iterator[range]:
    start, lines = 0, sum(len(textwrap.wrap(spoken(note), 80)) for note in table.notes)
    for index, row in enumerate(table.body):
        height = max(
            1 + int(1.25 * _width(cell) / wrap) if wrap else 1 for cell, wrap in zip(row, wraps, strict=True)
        )
        if index > start and lines + height > LINES_PER_PAGE:
            yield range(start, index)
            start, lines = index, 0
        lines += height
    yield range(start, len(table.body))


def _note(text: str) -> str:
    centring = r"\centering " if _width(text) < 1.8 * TEXT_WIDTH else ""
    return rf"\par\smallskip\parbox{{0.95\linewidth}}{{{centring}{escape(text)}}}"


def _float(table: Table, wraps: list[float | None], page: range, label: str) -> list[str]:
    numeric = table.numeric_columns()

    def boxed(cell: str, wrap: float | None, is_number: bool) -> str:
        if wrap is None:
            return escape(cell)
        ragged = "left" if is_number else "right"
        return rf"\parbox[t]{{{wrap:.0f}pt}}{{\ragged{ragged} {escape(cell, wrap)}\strut}}"

    def line(row: list[str]) -> str:
        return " & ".join(map(boxed, row, wraps, numeric)) + r" \\"

    body = [(r"\midrule " if k == len(table.body) - table.footer else "") + line(table.body[k]) for k in page]
    title = table._replace(is_continued=table.is_continued or page.start > 0).caption
    return [
        r"\begin{table}[htbp]\sloppy",
        r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
        rf"\caption{{{escape(title)}.}}\label{{{label}}}\smallskip",
        rf"\begin{{tabular}}{{{''.join('r' if is_number else 'l' for is_number in numeric)}}}",
        r"\toprule",
        line(table.header),
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}",
        *map(_note, table.notes),
        r"\end{table}",
        "",
    ]


def _floats(tables: Sequence[Table]) -> Iterator[list[str]]:
    uses: Counter[str] = Counter()
    for table in map(_for_print, tables):
        label = _label(table)
        for part, wraps in _fitted(table):
            for page in _pages(part, wraps):
                uses[label] += 1
                yield _float(part, wraps, page, label if uses[label] == 1 else f"{label}-{uses[label]}")


def as_latex(tables: Sequence[Table], footer: Sequence[str]) -> str:
    lines = [r"% Needs \usepackage{booktabs}", *(f"% {printable(line)}" for line in footer)]
    with Notices(holds_back=True).listening() as heard:
        for count, found in enumerate(_floats(tables), 1):
            lines += found
            if count % 12 == 0:  # LaTeX holds only so many unplaced tables
                lines.append(r"\clearpage")
    warn(*heard.warnings[:1])  # one foreign word is example enough
    return "\n".join(lines) + "\n"
