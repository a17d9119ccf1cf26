"""Finds the syntax tree of a user's function."""

import ast
from types import CodeType, FunctionType

from gpustat import usercode


class Unsupported(Exception):
    """The error for a function that cannot be compiled, with the line of its file that is the cause."""

    def __init__(self, line: int, file: str = "") -> None:
        super().__init__(line, file)
        self.line, self.file = line, file


def definition_of(function: FunctionType, text: str) -> ast.FunctionDef | None:
    """The function as a `def`, even if it is a lambda. None if this text of its file has been edited."""
    code = function.__code__
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError):
        return None
    candidates = [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef | ast.Lambda) and _holds(node, code)
    ]
    if not candidates:
        return None
    node = candidates[-1]  # of nested lambdas on one line, the innermost
    return as_definition(node, "function") if isinstance(node, ast.Lambda) else node


def as_definition(function: ast.Lambda, name: str) -> ast.FunctionDef:
    definition = parse_definition(f"def {name}(): pass", function)
    definition.args, definition.body = function.args, [ast.copy_location(ast.Return(function.body), function)]
    return definition


def parse_definition(text: str, place: ast.AST) -> ast.FunctionDef:
    """A `def` of our own, all of which is said to be at this place in the user's file."""
    [definition] = ast.parse(text).body
    assert isinstance(definition, ast.FunctionDef)
    for node in ast.walk(definition):
        ast.copy_location(node, place)
    return definition


def _holds(node: ast.FunctionDef | ast.Lambda, code: CodeType) -> bool:
    """Whether the code was compiled from this node."""
    decorators = getattr(node, "decorator_list", [])
    first_line = min(each.lineno for each in [node, *decorators])
    if (getattr(node, "name", "<lambda>"), first_line) != (code.co_name, code.co_firstlineno):
        return False
    if isinstance(node, ast.Lambda):  # a line may have several
        start, end = (
            (node.body.lineno, node.body.col_offset),
            (node.end_lineno or 0, node.end_col_offset or 0),
        )
        places = [(line or 0, column or 0) for line, _, column, stop in code.co_positions() if stop]
        if not any(start <= place < end for place in places) or any(place >= end for place in places):
            return False
    written = {
        getattr(part, field, None) for part in ast.walk(node) for field in ("id", "attr", "name", "module")
    }
    return all(name in written for each in usercode.nested_code(code) for name in each.co_names)
