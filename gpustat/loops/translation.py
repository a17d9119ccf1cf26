"""Gives Numba a user's function, with the helpers that it calls."""

from __future__ import annotations

import ast
import inspect
from collections.abc import Hashable, Mapping
from types import CellType, FunctionType
from typing import Any

import numpy as np

from gpustat import usercode
from gpustat.loops import library
from gpustat.loops.lifting import CALL_VALUE, lifted
from gpustat.loops.rewriting import Rewriter
from gpustat.loops.source import Unsupported, definition_of


class Translation:
    """Functions that Numba will compile when they are first needed. Making them takes milliseconds."""

    def __init__(self, sources: Mapping[Hashable, usercode.Source]) -> None:
        self.sources = sources
        self.functions: dict[FunctionType, Any] = {}
        self.has_users_njit = False
        # All that the compiled code depends on. Numba takes globals as constants, so their values are here.
        self.identity: list[Hashable] = []

    def translate(self, function: FunctionType, constants: Mapping[str, Any] | None = None) -> Any:
        """A version of this function for Numba.

        `constants` are arguments with fixed values, which it no longer takes.
        """
        if function in self.functions:
            return self.functions[function]
        self.identity.append(function.__code__)
        source = self.sources.get(usercode.source_key(function))
        if not (definition := source and definition_of(function, source.text)):
            return self._as_it_is(function)
        try:
            return self._rewritten(function, definition, constants or {})
        except Unsupported as error:
            raise Unsupported(error.line, error.file or self.file_of(function)) from None

    def file_of(self, function: FunctionType) -> str:
        source = self.sources.get(usercode.source_key(function))
        return source.file if source else function.__code__.co_filename

    def _rewritten(
        self, function: FunctionType, definition: ast.FunctionDef, constants: Mapping[str, Any]
    ) -> Any:
        accepted = inspect.signature(function, follow_wrapped=False).parameters
        parameters = [parameter for name, parameter in accepted.items() if name not in constants]
        if any(each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD) for each in parameters):
            raise Unsupported(definition.lineno)
        definition.decorator_list = []
        definition.args = ast.arguments(
            [], [ast.arg(each.name) for each in parameters], None, [], [], None, []
        )

        rewriter = Rewriter(definition, {**usercode.outside_values(function), **constants})
        definitions = lifted(rewriter.visit(definition))
        module = ast.fix_missing_locations(ast.Module([*definitions], []))
        for node in ast.walk(module):  # a new node may have inherited only the start of a span
            if hasattr(node, "lineno"):
                vars(node).update(end_lineno=node.lineno, col_offset=0, end_col_offset=0)
        names: dict[str, Any] = {"__name__": "user", CALL_VALUE: library.call_value}
        exec(compile(module, self.file_of(function), "exec"), names)

        defaults = tuple(each.default for each in parameters if each.default is not each.empty)
        names[definition.name].__defaults__ = self._frozen(defaults)
        for each in definitions:
            names[each.name] = library.compiled(names[each.name])
        self.functions[function] = names[definition.name]  # before its helpers, which may call it
        names.update({name: self._frozen(value) for name, value in rewriter.names.items()})
        return self.functions[function]

    def _as_it_is(self, function: FunctionType) -> Any:
        """Hands a function to Numba unchanged.

        This is for one whose source cannot be found, as at a prompt.
        """
        code, names = function.__code__, dict(function.__globals__)
        cells = {name: CellType() for name in code.co_freevars}
        copy = FunctionType(code, names, None, self._frozen(function.__defaults__), tuple(cells.values()))
        self.functions[function] = library.compiled(copy)
        for name, value in usercode.outside_values(function).items():
            if name in cells:
                cells[name].cell_contents = self._frozen(value)
            else:
                names[name] = self._frozen(value)
        return self.functions[function]

    def _frozen(self, value: Any) -> Any:
        """A value from outside a function, in a form that Numba can take as a constant."""
        plain = usercode.without_numba(value)
        if usercode.is_users_function(plain):
            # The user's own njit does not check indices, so it is compiled again.
            self.has_users_njit |= plain is not value
            return self.translate(plain)
        if type(value) in (list, tuple):
            self.identity.append(len(value))
            return tuple(map(self._frozen, value))
        if isinstance(value, np.ndarray):
            self.identity.append((value.dtype, value.shape, value.tobytes()))
            return value.copy()
        self.identity.append((type(value).__name__, value if isinstance(value, Hashable) else id(value)))
        if isinstance(value, np.ufunc) and getattr(np, value.__name__, None) is not value:
            return library.special_function(value) or value
        return value
