"""Replaces the calls that Numba lacks with calls that it has.

Each rule is a function with the signature of the call that it replaces. It gets the arguments as syntax
trees, and returns the new expression; or None, or a TypeError, to leave the call as it is.
"""

from __future__ import annotations

import ast
import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gpustat.loops import elementwise, library, solvers, waves

Node = ast.expr
Rule = Callable[..., Node | None]
MATH_THAT_RAISES = "sqrt exp expm1 log1p log2 log10 lgamma gamma acos asin atanh sinh cosh".split()
NOTHING = ast.Tuple([], ast.Load())


class Calls:
    """The rules for one function. `bind` gives an expression for any object, in that function's namespace."""

    def __init__(self, bind: Callable[[Any], Node]) -> None:
        self.bind = bind

    def call(self, function: Any, *arguments: Any) -> Node:
        """An expression that calls the function. An argument may be a syntax tree or a plain value."""
        given = [each if isinstance(each, Node) else self.bind(each) for each in arguments]
        return ast.Call(self.bind(function), given, [])

    def rule_for_function(self, function: Any) -> Rule | None:
        rules: list[tuple[Any, Rule]] = [
            (math.log, self._log),
            (math.comb, partial(self.call, library.comb)),
            (math.perm, partial(self.call, library.perm)),
            (math.fsum, lambda items: ast.Call(ast.Name("sum", ast.Load()), [items], [])),
            (np.concatenate, self._concatenate),
            (np.hstack, self._concatenate),
            (np.diff, self._diff),
            (np.fromiter, lambda items, dtype, count=None: self.call(np.array, items, dtype)),
        ]
        rules += [(getattr(math, name), partial(self._checked, name)) for name in MATH_THAT_RAISES]
        rules += [(getattr(np, name), partial(self._reduction, name)) for name in library.REDUCTIONS]
        rules += [(ufunc, partial(self._by_numpys_loop, ufunc)) for ufunc in elementwise.ONE_ARGUMENT]
        rules += [(ufunc, partial(self._by_series, ufunc)) for ufunc in (np.sin, np.cos)]
        if optimize := sys.modules.get("scipy.optimize"):
            rules += [(optimize.brentq, self._brentq), (optimize.minimize_scalar, self._minimize_scalar)]
        if isinstance(ufunc := getattr(function, "__self__", None), np.ufunc):
            methods: dict[str, Rule] = {"outer": self._outer, "accumulate": self._accumulate}
            return partial(methods[function.__name__], ufunc) if function.__name__ in methods else None
        return next((rule for known, rule in rules if known is function), None)

    def rule_for_method(self, name: str) -> Rule | None:
        """The rule that rewrites a method of an array or of a generator, if there is one.

        Its first argument is that object.
        """
        if name in library.REDUCTIONS:
            return partial(self._reduction, name)
        rules: dict[str, Rule] = {"choice": self._choice, "integers": self._integers}
        return rules.get(name)

    def joined(self, parts: list[Node]) -> Node:
        """The call that joins numbers, lists and arrays into one array, as `np.r_` does."""
        arrays = [self.call(np.atleast_1d, self.call(np.asarray, part)) for part in parts]
        return self.call(np.concatenate, ast.Tuple(arrays, ast.Load()))

    def _checked(self, name: str, x: Node) -> Node:
        return self.call(library.checked(getattr(math, name)), x)

    def _by_numpys_loop(self, ufunc: np.ufunc, x: Node) -> Node:
        return self.call(elementwise.by_numpys_loop(ufunc), x)

    def _by_series(self, ufunc: np.ufunc, x: Node) -> Node:
        return self.call(waves.by_series(ufunc), x)

    def _log(self, x: Node, base: Node | None = None) -> Node:
        natural = self._checked("log", x)
        return natural if base is None else ast.BinOp(natural, ast.Div(), self._checked("log", base))

    def _concatenate(self, parts: Node) -> Node | None:
        return self.joined(parts.elts) if isinstance(parts, ast.Tuple | ast.List) else None

    def _diff(self, a: Node, *, prepend: Node | None = None, append: Node | None = None) -> Node | None:
        parts = [part for part in (prepend, a, append) if part is not None]
        return self.call(np.diff, self.joined(parts)) if len(parts) > 1 else None

    def _reduction(
        self, name: str, a: Node, axis: Node | None = None, *, ddof: Node | None = None
    ) -> Node | None:
        if axis is not None:
            return self.call(library.along_axis, library.REDUCTIONS[name], a, axis, ddof or 0)
        return None if ddof is None else self.call(library.REDUCTIONS[name], a, ddof)

    def _outer(self, ufunc: np.ufunc, a: Node, b: Node) -> Node:
        return self.call(ufunc, self.call(np.expand_dims, a, -1), b)

    def _accumulate(self, ufunc: np.ufunc, a: Node) -> Node:
        return self.call(library.accumulate, ufunc, a)

    def _choice(self, rng: Node, a: Node, size: Node, replace: Node | None = None) -> Node | None:
        replaces = replace is None or (isinstance(replace, ast.Constant) and replace.value is True)
        return self.call(library.choice, rng, a, size) if replaces else None

    def _integers(self, rng: Node, high: Node, *, size: Node | None = None) -> Node:
        """Rewrites `rng.integers` with both its ends, as Numba needs."""
        return ast.Call(
            ast.Attribute(rng, "integers", ast.Load()),
            [ast.Constant(0), high, size or ast.Constant(None)],
            [],
        )

    def _brentq(
        self,
        f: Node,
        a: Node,
        b: Node,
        args: Node = NOTHING,
        xtol: Any = 2e-12,
        rtol: Any = 4 * sys.float_info.epsilon,
        maxiter: Any = 100,
    ) -> Node:
        return self.call(solvers.brentq, f, a, b, args, xtol, rtol, maxiter)

    def _minimize_scalar(
        self,
        fun: Node,
        *,
        bounds: Node,
        args: Node = NOTHING,
        method: Node | None = None,
        tol: Any = 1e-5,
        options: Node | None = None,
    ) -> Node | None:
        if method is not None and str(getattr(method, "value", "")).lower() != "bounded":
            return None
        settings = {"xatol": tol, "maxiter": 500}
        if isinstance(options, ast.Dict):
            settings |= zip([getattr(key, "value", "") for key in options.keys], options.values, strict=True)
        if len(settings) > 2 or not isinstance(options, ast.Dict | None):
            return None
        return self.call(solvers.minimize_bounded, fun, bounds, args, *settings.values())
