"""The package's modules import one way, as docs/design.md lays out."""

import ast
import re
from functools import cache
from graphlib import TopologicalSorter

from support import ROOT

MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / "gpustat").rglob("*.py")
}


@cache
def imported_by(module):
    """Also within functions, and for type checking."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            found |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return found & MODULES.keys()


def test_no_modules_import_each_other():
    order = TopologicalSorter({module: imported_by(module) for module in MODULES}).static_order()
    assert set(order) == MODULES.keys()  # a circle raises CycleError


def test_a_folder_imports_only_from_those_below_it():
    table = (ROOT / "docs/design.md").read_text(encoding="utf-8").partition("| Folder |")[2].split("\n\n")[0]
    rows = [re.findall(r"`(\w+)`", line.split("|")[1]) for line in table.splitlines()[2:]]
    depth = {folder: place for place, row in enumerate(rows) for folder in row}
    assert depth.keys() == {path.parent.name for path in (ROOT / "gpustat").glob("*/__init__.py")}
    for module in MODULES:
        own = depth.get(module.split(".")[1], len(rows))
        above = [other for other in imported_by(module) if depth.get(other.split(".")[1], len(rows)) < own]
        assert above == [], module
