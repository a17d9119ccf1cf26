"""Users' text in a figure: it stays text, and is set in a font that has its letters."""

import re
import unicodedata
from contextlib import suppress
from functools import cache
from typing import Any

from gpustat.errors import printable
from gpustat.notices import warn
from gpustat.output.words import END_MARK, NAME_MARK, SYMBOL_MARK

_NAME_AND_SYMBOL = re.compile(f"{NAME_MARK}(.*?){SYMBOL_MARK}(.*?){END_MARK}")


def without_symbols(text: str) -> str:
    return _NAME_AND_SYMBOL.sub(r"\1", text)


def _can_be_set(text: str) -> bool:
    """Whether Matplotlib can set this text's mathematics. It knows only a part of LaTeX."""
    from matplotlib.mathtext import MathTextParser

    try:
        for line in text.splitlines():
            MathTextParser("path").parse(line)
    except ValueError:
        return False
    return True


@cache
def _font_with(character: str) -> str | None:
    """The name of an installed font that has this character.

    It is "" for the default font, and None if none has.
    """
    from matplotlib import font_manager

    if font_manager.get_font(font_manager.findfont(font_manager.FontProperties())).get_char_index(
        ord(character)
    ):
        return ""
    regular = (font for font in font_manager.fontManager.ttflist if font.style == "normal")
    for font in sorted(regular, key=lambda font: ("Sans" not in font.name, font.name)):
        with suppress(OSError, RuntimeError):
            if "Last Resort" not in font.name and font_manager.get_font(font.fname).get_char_index(
                ord(character)
            ):
                return str(font.name)
    return None


class Lettering:
    """Prepares the texts of one figure. Call it on each text before drawing, and call `finish` afterwards."""

    def __init__(self) -> None:
        self.fonts: dict[str, None] = {}
        self.problems: dict[str, str] = {}
        self.symbols: set[str] = set()

    def __call__(self, text: str) -> str:
        text = printable(_NAME_AND_SYMBOL.sub(self._symbol_or_name, text))
        return text if text.isascii() else "".join(self._letter(character, text) for character in text)

    def _symbol_or_name(self, found: re.Match[str]) -> str:
        """A test's symbol if it can be set, or else its name.

        A symbol loses its spaces, at which a line might break.
        """
        braced = re.sub(r"(\\[A-Za-z]+) +([A-Za-z])", r"\1{\2}", found[2])
        symbol = re.sub(r"\$.*?\$", lambda maths: maths[0].replace("\\ ", r"\,").replace(" ", ""), braced)
        if not _can_be_set(symbol):
            return found[1]
        self.symbols.add(symbol)
        return symbol

    def _keep_only_symbols_as_maths(self, text: Any) -> None:
        pattern = "|".join(map(re.escape, sorted(self.symbols, key=len, reverse=True)))
        parts = re.split(f"({pattern})", text.get_text()) if pattern else []
        escaped = "".join(part if part in self.symbols else part.replace("$", r"\$") for part in parts)
        text.set(parse_math=False, usetex=False)
        if len(parts) > 1 and _can_be_set(escaped):
            text.set(text=escaped, parse_math=True)

    def _letter(self, character: str, text: str) -> str:
        import matplotlib

        if (font := _font_with(character)) is None:
            self.problems.setdefault(
                "missing",
                f"no installed font has the letters of {text!r}, so the figure shows codes for them: install "
                "one, such as Noto Sans CJK, and delete Matplotlib's font cache.",
            )
            return f"(U+{ord(character):04X})"
        if unicodedata.bidirectional(character) in ("R", "AL") and matplotlib.__version_info__ < (3, 11):
            self.problems.setdefault(
                "order", f"{text!r} is drawn left to right: Matplotlib 3.11 or later sets it properly."
            )
        self.fonts |= {font: None} if font else {}
        return character

    def finish(self, artist: Any) -> None:
        from matplotlib.text import Text

        for text in artist.findobj(Text):
            if "$\\mathdefault" not in text.get_text():  # Matplotlib's own labels of an axis
                self._keep_only_symbols_as_maths(text)
            if self.fonts:
                text.set_fontfamily([*text.get_fontfamily(), *self.fonts])
        warn(*self.problems.values())
