"""Users' text in a figure: it stays text, and is set in a font that has its letters."""

import unicodedata
from contextlib import suppress
from functools import cache
from typing import Any

from gpustat.errors import printable
from gpustat.notices import warn


@cache
def _font_with(character: str) -> str | None:
    """The name of an installed one; "" for the default."""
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
    """Call it on each text before drawing, and `finish` afterwards."""

    def __init__(self) -> None:
        self.fonts: dict[str, None] = {}
        self.problems: dict[str, str] = {}

    def __call__(self, text: str) -> str:
        text = printable(text)
        return text if text.isascii() else "".join(self._letter(character, text) for character in text)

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
                text.set(parse_math=False, usetex=False)
            if self.fonts:
                text.set_fontfamily([*text.get_fontfamily(), *self.fonts])
        warn(*self.problems.values())
