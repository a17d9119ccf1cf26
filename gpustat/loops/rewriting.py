"""Rewrites a user's function into one that Numba can compile, and that gives the same value if it returns.

The new function handles only the ordinary case. It keeps no `except`, so any error ends it, and the
user's own function is then called on that sample.
"""

from __future__ import annotations

import ast
import builtins
import contextlib
import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from gpustat import usercode
from gpustat.loops import elementwise
from gpustat.loops.calls import Calls, Rule
from gpustat.loops.source import Unsupported

UNKNOWN = object()  # the value of an expression that only running the function can tell
# A `with` of one of these changes no value.
HARMLESS_CONTEXTS = np.errstate, warnings.catch_warnings, contextlib.suppress


class Rewriter(ast.NodeTransformer):
    """Rewrites a user's function into Python that Numba takes.

    Each value from outside the function gets a new name, under which it is kept in `names`.
    """

    def __init__(self, definition: ast.FunctionDef, outside: Mapping[str, Any]) -> None:
        self.outside = dict(outside)
        self.names: dict[str, Any] = {}
        self.calls = Calls(self._bind)
        nodes = [node for statement in definition.body for node in ast.walk(statement)]
        self.local = {node.arg for node in ast.walk(definition) if isinstance(node, ast.arg)}
        self.local |= {
            node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }
        self.local |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        self.lists = {
            target.id
            for node in nodes
            if isinstance(node, ast.Assign) and isinstance(node.value, ast.List | ast.ListComp)
            for target in node.targets
            if isinstance(target, ast.Name)
        }

    # Values from outside

    def _bind(self, value: Any) -> ast.expr:
        name = f"outside__{len(self.names)}"
        self.names[name] = value
        return ast.Name(name, ast.Load())

    def _value_of(self, node: ast.expr) -> Any:
        """The object that a name, or a dotted name such as np.maximum.accumulate, stands for."""
        if isinstance(node, ast.Name) and node.id not in self.local:
            return self.outside.get(node.id, vars(builtins).get(node.id, UNKNOWN))
        if isinstance(node, ast.Attribute) and isinstance(
            owner := self._value_of(node.value), ModuleType | np.ufunc
        ):
            return getattr(owner, node.attr, UNKNOWN)
        return UNKNOWN

    def _as_value(self, node: ast.Name | ast.Attribute) -> ast.AST:
        value = self._value_of(node)
        if value is UNKNOWN or not isinstance(node.ctx, ast.Load):
            return self.generic_visit(node)
        if isinstance(node, ast.Name) and node.id not in self.outside:  # one of Python's own
            return node
        if usercode.is_users_function(usercode.without_numba(value)):  # as lifting.py passes a function
            return ast.Tuple([self._bind(value), ast.Tuple([], ast.Load())], ast.Load())
        return self._bind(value)

    visit_Name = visit_Attribute = _as_value

    def visit(self, node: ast.AST) -> Any:
        """What replaces a node keeps its line, so that Numba's errors name the user's."""
        new = super().visit(node)
        return ast.copy_location(new, node) if isinstance(new, ast.AST) else new

    def visit_Import(self, node: ast.Import | ast.ImportFrom) -> ast.stmt:
        exec(compile(ast.Module([node], []), "<import>", "exec"), self.outside)
        return ast.Pass()

    visit_ImportFrom = visit_Import

    # Calls

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function, arguments = self._value_of(node.func), list(node.args)
        rule: Rule | None = None
        if function is warnings.simplefilter or function is warnings.filterwarnings:
            return ast.Constant(None)
        if function is not UNKNOWN:
            rule = self.calls.rule_for_function(function)
            if arguments and _takes_an_array_first(function) and self._is_list(arguments[0]):
                arguments[0] = self.calls.call(np.asarray, arguments[0])
        node.args = [self.visit(argument) for argument in arguments]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]

        given = node.args
        if function is UNKNOWN or (isinstance(node.func, ast.Name) and node.func.id not in self.outside):
            node.func = self.visit(node.func)
            if isinstance(node.func, ast.Attribute):
                rule, given = self.calls.rule_for_method(node.func.attr), [node.func.value, *node.args]
        else:
            node.func = self._bind(function)
        if rule and not any(isinstance(argument, ast.Starred) for argument in given):
            with contextlib.suppress(TypeError):  # the rule does not cover these arguments
                return rule(*given, **{str(keyword.arg): keyword.value for keyword in node.keywords}) or node
        return node

    def _is_list(self, node: ast.expr) -> bool:
        return isinstance(node, ast.List | ast.ListComp) or (
            isinstance(node, ast.Name) and node.id in self.lists
        )

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        if self._value_of(node.value) is np.r_ and isinstance(node.slice, ast.Tuple):
            return self.calls.joined([self.visit(part) for part in node.slice.elts])
        return self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.op, ast.Pow) or type(getattr(node.right, "value", None)) is int:
            return node
        if isinstance(node.right, ast.UnaryOp):  # as in n**-2, which is no integer
            node.right = ast.BinOp(node.right, ast.Mult(), ast.Constant(1.0))
        return self.calls.call(elementwise.power, node.left, node.right)

    # Errors

    def _statements(self, statements: list[ast.stmt]) -> list[ast.stmt]:
        block = ast.Module(statements, [])
        self.generic_visit(block)
        return block.body

    def visit_Try(self, node: ast.Try) -> list[ast.stmt]:
        if node.finalbody:
            raise Unsupported(node.lineno)
        return self._statements([*node.body, *node.orelse])

    def visit_With(self, node: ast.With) -> list[ast.stmt]:
        for item in node.items:
            context = item.context_expr
            is_harmless = isinstance(context, ast.Call) and self._value_of(context.func) in HARMLESS_CONTEXTS
            if not is_harmless or item.optional_vars or "'raise'" in ast.unparse(context):
                raise Unsupported(node.lineno)
        return self._statements(node.body)

    def visit_Raise(self, node: ast.Raise) -> ast.stmt:
        return ast.Raise(self._bind(ValueError), None)  # Python will raise the real one

    def visit_Assert(self, node: ast.Assert) -> ast.stmt:
        return ast.Assert(self.visit(node.test), None)

    # Annotations could name anything, and Numba has no use for them.

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.stmt:
        return ast.Assign([self.visit(node.target)], self.visit(node.value)) if node.value else ast.Pass()

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.stmt:
        node.returns, node.body = None, self._statements(node.body)
        return node


def _takes_an_array_first(function: Any) -> bool:
    """Whether it is one of NumPy's functions, whose first argument Numba wants as an array and not a list."""
    takes_a_list = np.array, np.asarray, np.concatenate, np.hstack, np.zeros, np.ones, np.empty, np.full
    is_numpys = isinstance(function, np.ufunc) or getattr(function, "__module__", None) == "numpy"
    return is_numpys and not any(function is each for each in takes_a_list)
