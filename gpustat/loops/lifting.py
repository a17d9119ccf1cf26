"""Lambda lifting: turns the functions inside a function into functions of their own.

Numba has no generators inside an expression, and cannot pass a closure to a solver. So each local function,
lambda and comprehension becomes a top-level function, whose first arguments are the variables that it read
from outside. Where one is passed as a value, that value is the pair (function, those variables).
"""

from __future__ import annotations

import ast
import itertools
from collections import Counter
from collections.abc import Iterator

from gpustat.loops.source import Unsupported, as_definition, parse_definition

CALL_VALUE = "call__value"  # the name under which the compiled code expects library.call_value
# A comprehension becomes a loop. For each thing that may be done with it: its start, and its step.
LOOPS = {
    "sum": ("0", "result__ += item__"),
    "any": ("False", "if item__: return True"),
    "all": ("True", "if not item__: return False"),
    "list": ("[]", "result__.append(item__)"),
}


def lifted(definition: ast.FunctionDef) -> list[ast.FunctionDef]:
    """The function itself, and then those that were inside it."""
    scopes = list(_Scope(definition, None, itertools.count()).with_inner_scopes())
    outer_variables = {scope: sorted(scope.outer_variables(set())) for scope in scopes}
    for scope in scopes:
        _Renamer(scope, outer_variables).rewrite()
    return [scope.definition for scope in scopes]


class _Scope:
    """A function's syntax tree, with the inner functions that have been taken out of it."""

    def __init__(self, definition: ast.FunctionDef, parent: _Scope | None, numbers: Iterator[int]) -> None:
        self.definition, self.parent, self.numbers = definition, parent, numbers
        self.number = next(numbers)
        self.name = definition.name if parent is None else f"{definition.name}__function{self.number}"
        self.functions: dict[str, _Scope] = {}
        extractor = _Extractor(self)
        definition.body = [extractor.visit(statement) for statement in definition.body]
        self.variables = {argument.arg for argument in definition.args.args}
        self.variables |= {node.id for node in self._names() if isinstance(node.ctx, ast.Store)}
        if not self.variables.isdisjoint(self.functions):
            raise Unsupported(definition.lineno)

    def add_function(self, definition: ast.FunctionDef) -> None:
        defaults_vary = not all(isinstance(value, ast.Constant) for value in definition.args.defaults)
        if definition.name in self.functions or definition.decorator_list or defaults_vary:
            raise Unsupported(definition.lineno)
        self.functions[definition.name] = _Scope(definition, self, self.numbers)

    def with_inner_scopes(self) -> Iterator[_Scope]:
        yield self
        for function in self.functions.values():
            yield from function.with_inner_scopes()

    def _names(self) -> list[ast.Name]:
        return [
            node for part in self.definition.body for node in ast.walk(part) if isinstance(node, ast.Name)
        ]

    def owner_of(self, name: str) -> _Scope | None:
        """The scope that defines a name, as seen from this one. A global has none."""
        if name in self.variables or name in self.functions:
            return self
        return self.parent.owner_of(name) if self.parent else None

    def unique(self, variable: str) -> str:
        """A name for one of its variables that no other scope's can hide."""
        return variable if self.parent is None else f"{variable}__{self.number}"

    def outer_variables(self, seen: set[_Scope]) -> set[str]:
        """The variables of enclosing scopes that it reads, itself or through the functions that it names."""
        found = set()
        for node in self._names():
            if (owner := self.owner_of(node.id)) is None:
                continue
            if node.id in owner.variables:
                found.add(owner.unique(node.id))
            elif (function := owner.functions[node.id]) not in seen:
                found |= function.outer_variables(seen | {self})
        return found - set(map(self.unique, self.variables))


class _Extractor(ast.NodeTransformer):
    """Takes the functions out of one scope's statements, and leaves their names."""

    def __init__(self, scope: _Scope) -> None:
        self.scope = scope
        names = (node for node in ast.walk(scope.definition) if isinstance(node, ast.Name))
        self.assignments = Counter(node.id for node in names if isinstance(node.ctx, ast.Store))

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.stmt:
        self.scope.add_function(node)
        return ast.copy_location(ast.Pass(), node)

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        match node:
            case ast.Assign([ast.Name(name)], ast.Lambda() as function) if self.assignments[name] == 1:
                return self.visit_FunctionDef(as_definition(function, name))
        return self.generic_visit(node)

    def visit_Lambda(self, node: ast.Lambda) -> ast.expr:
        name = f"lambda__{next(self.scope.numbers)}"
        self.scope.add_function(as_definition(node, name))
        return ast.copy_location(ast.Name(name, ast.Load()), node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(ast.Name(name), [ast.GeneratorExp() | ast.ListComp() as items], []) if (
                name in LOOPS
            ):
                if not self.assignments[name]:
                    return self._as_loop(items, name)
        return self.generic_visit(node)

    def visit_ListComp(self, node: ast.ListComp) -> ast.expr:
        return self._as_loop(node, "list")

    def visit_GeneratorExp(self, node: ast.GeneratorExp) -> ast.expr:
        return self._as_loop(node, "list")

    def _as_loop(self, items: ast.GeneratorExp | ast.ListComp, use: str) -> ast.expr:
        """A call of a new function, which loops over the items."""
        name, (start, step) = f"loop__{next(self.scope.numbers)}", LOOPS[use]
        text = f"def {name}():\n result__ = {start}\n item__ = 0\n {step}\n return result__"
        definition = parse_definition(text, items)
        first, assignment, take, last = definition.body
        assert isinstance(assignment, ast.Assign)
        _rename_loop_variables(items, name)
        assignment.value = items.elt
        body: list[ast.stmt] = [assignment, take]
        for clause in reversed(items.generators):
            for condition in reversed(clause.ifs):
                body = [ast.copy_location(ast.If(condition, body, []), items)]
            body = [ast.copy_location(ast.For(clause.target, clause.iter, body, []), items)]
        definition.body = [first, *body, last]
        self.scope.add_function(definition)
        return ast.copy_location(ast.Call(ast.Name(name, ast.Load()), [], []), items)


def _rename_loop_variables(items: ast.GeneratorExp | ast.ListComp, suffix: str) -> None:
    """Gives a comprehension's variables names of their own.

    In `f(x) for x in x`, the last x is the one from outside. Once this is written as a loop, the two must
    differ.
    """
    targets = (node for clause in items.generators for node in ast.walk(clause.target))
    names = {node.id for node in targets if isinstance(node, ast.Name)}
    outside = set(ast.walk(items.generators[0].iter))
    for node in set(ast.walk(items)) - outside:
        if isinstance(node, ast.Name) and node.id in names:
            node.id += f"__{suffix}"
        elif isinstance(node, ast.arg) and node.arg in names:
            node.arg += f"__{suffix}"


class _Renamer(ast.NodeTransformer):
    """Makes one scope stand alone: it takes its outer variables as arguments, and passes on others'."""

    def __init__(self, scope: _Scope, outer_variables: dict[_Scope, list[str]]) -> None:
        self.scope, self.outer_variables = scope, outer_variables

    def rewrite(self) -> None:
        scope, definition = self.scope, self.scope.definition
        own = [scope.unique(argument.arg) for argument in definition.args.args]
        definition.name = scope.name
        definition.args.args = [ast.arg(name) for name in [*self.outer_variables[scope], *own]]
        definition.body = [self.visit(statement) for statement in definition.body]

    def _function(self, node: ast.expr) -> _Scope | None:
        if isinstance(node, ast.Name) and (owner := self.scope.owner_of(node.id)):
            return owner.functions.get(node.id)
        return None

    def _passed_to(self, function: _Scope) -> list[ast.expr]:
        return [ast.Name(name, ast.Load()) for name in self.outer_variables[function]]

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if function := self._function(node):
            pair = ast.Name(function.name, ast.Load()), ast.Tuple(self._passed_to(function), ast.Load())
            return ast.copy_location(ast.Tuple(list(pair), ast.Load()), node)
        if owner := self.scope.owner_of(node.id):
            node.id = owner.unique(node.id)
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        called = node.func
        function = self._function(called)
        is_variable = not function and isinstance(called, ast.Name) and self.scope.owner_of(called.id)
        self.generic_visit(node)
        if function:
            node.func, node.args = ast.Name(function.name, ast.Load()), self._passed_to(function) + node.args
            for keyword in node.keywords:
                keyword.arg = keyword.arg and function.unique(keyword.arg)
        elif is_variable:
            node.func, node.args = ast.Name(CALL_VALUE, ast.Load()), [node.func, *node.args]
        return node
