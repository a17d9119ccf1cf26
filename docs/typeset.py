"""A hook for MkDocs that typesets the manual's formulas when the site is built.

The pages write formulas as GitHub does: between $` and `$, or in a fenced block marked "math". This hook
turns them into MathML, which browsers draw by themselves. So the site needs no script and no network.
"""

import html
import re
from importlib.resources import files
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

# To Markdown, a formula is code. So its LaTeX reaches the HTML unchanged, apart from HTML's own escapes.
INLINE = re.compile(r"\$<code>(.*?)</code>\$", re.DOTALL)
DISPLAYED = re.compile(r'<pre class="math"><code>(.*?)</code></pre>', re.DOTALL)
FONT = "STIXTwoMath-Regular.ttf"


def mathml(escaped_latex: str, display: str) -> str:
    """Return the MathML of one formula. A command that the converter does not know fails the build."""
    latex = html.unescape(escaped_latex)
    typeset = convert(latex, display=display)
    if unknown := re.search(r"\\[A-Za-z]+", typeset):
        raise ValueError(f"{unknown[0]} cannot be typeset, in the formula {latex}")
    return with_tex_spacing(typeset)


def with_tex_spacing(typeset: str) -> str:
    """Mend two places where the converter's spacing differs from TeX's."""
    # A minus after an opening bracket is a sign, and not a subtraction.
    typeset = re.sub(r"(&#x00028;</mo>)<mo>(?=&#x02212;)", r'\1<mo form="prefix">', typeset)
    # A function's name is set apart from an argument that has no brackets, as in "ln 2".
    return re.sub(
        r"(<mi>(?:ln|log|sin|cos)</mi>)(?=<m[ins])", r'\1<mspace width="0.167em"></mspace>', typeset
    )


def on_page_content(content: str, **_: Any) -> str:
    """Replace the formulas in one page's HTML."""
    content = DISPLAYED.sub(lambda found: f'<div class="formula">{mathml(found[1], "block")}</div>', content)
    return INLINE.sub(lambda found: mathml(found[1], "inline"), content)


def on_files(site_files: Files, config: Any) -> Files:
    """Add a font for mathematics. Without one, browsers do not stretch brackets or enlarge sums."""
    font = files("ziamath") / "fonts" / FONT
    site_files.append(File.generated(config, FONT, content=font.read_bytes()))
    return site_files
