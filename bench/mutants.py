"""The share of small faults that the three-minute suite notices.

Faults are sampled from every module of the package, and planted one at a time in a copy. For each, the
tests that reach its line are run. So the share is a lower bound: a test that reaches the line only in another
process, or through a cache, is not counted.
"""

import argparse
import ast
import math
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import NamedTuple

from coverage import CoverageData

ROOT = Path(__file__).parents[1]
PYTEST = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider"]
HANG_SECONDS = 40  # no test of the suite takes half as long
SWAPS: dict[type[ast.AST], type[ast.AST]] = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.And: ast.Or,
    ast.Or: ast.And,
    ast.Lt: ast.GtE,
    ast.LtE: ast.Gt,
    ast.Gt: ast.LtE,
    ast.GtE: ast.Lt,
    ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq,
}
TWINS = {"min": "max", "max": "min", "any": "all", "all": "any"}


class Mutant(NamedTuple):
    path: Path  # within the checkout
    node: ast.expr
    replacement: str

    def __str__(self) -> str:
        return f"{self.path}:{self.node.lineno}: {ast.unparse(self.node)[:70]} -> {self.replacement[:70]}"

    def source(self) -> bytes:
        lines = (ROOT / self.path).read_bytes().splitlines(keepends=True)
        node, last = self.node, self.node.end_lineno or 0
        before = b"".join(lines[: node.lineno - 1]) + lines[node.lineno - 1][: node.col_offset]
        after = lines[last - 1][node.end_col_offset :] + b"".join(lines[last:])
        return before + f"({self.replacement})".encode() + after


def with_a_slip(node: ast.expr) -> ast.expr | None:
    """Another operator, a lost sign or `not`, a number that is off by one, or min for max."""
    if isinstance(node, ast.BinOp | ast.BoolOp) and type(node.op) in SWAPS:
        return type(node)(**{**vars(node), "op": SWAPS[type(node.op)]()})
    if isinstance(node, ast.Compare) and type(node.ops[0]) in SWAPS:
        return ast.Compare(**{**vars(node), "ops": [SWAPS[type(node.ops[0])](), *node.ops[1:]]})
    if isinstance(node, ast.UnaryOp):
        return node.operand
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        return ast.Constant(not node.value if isinstance(node.value, bool) else node.value + 1)
    if isinstance(node, ast.Name) and node.id in TWINS:
        return ast.Name(TWINS[node.id])
    return None


def expressions(node: ast.AST) -> Iterator[ast.expr]:
    """Python 3.11 does not say where the parts of an f-string are, so those are left out."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.expr):
            yield child
        if not isinstance(child, ast.JoinedStr):
            yield from expressions(child)


def all_mutants() -> Iterator[Mutant]:
    for path in sorted((ROOT / "gpustat").rglob("*.py")):
        for node in expressions(ast.parse(path.read_bytes())):
            if slip := with_a_slip(node):
                yield Mutant(path.relative_to(ROOT), node, ast.unparse(slip))


def tests_that_reach(mutant: Mutant, reached: CoverageData) -> list[str]:
    """Those of the module's own folder first. Any test of the module may depend on a constant."""
    by_line = reached.contexts_by_lineno(str(ROOT / mutant.path))
    line = max((number for number in by_line if number <= mutant.node.lineno), default=0)
    contexts = set(by_line.get(line, ())) - {""} or {each for own in by_line.values() for each in own}
    # By function and not by case, as the name of a case may hold anything.
    tests = {context.partition("|")[0].partition("[")[0] for context in contexts if context}
    return sorted(tests, key=lambda test: (f"/{mutant.path.parts[1]}/" not in test, test))


def is_killed(copies: SimpleQueue[Path], seconds: float, mutant: Mutant, tests: list[str]) -> bool:
    """The copies of the checkout are used again, as each must compile its own kernels."""
    copy = copies.get()
    (copy / mutant.path).write_bytes(mutant.source())
    environment = {**os.environ, "PYTHONPATH": str(copy)}
    try:
        command = [*PYTEST, "-x", f"--timeout={HANG_SECONDS}", *tests]
        run = subprocess.run(command, cwd=copy, env=environment, capture_output=True, timeout=seconds)
        killed = run.returncode != 0
    except subprocess.TimeoutExpired:
        killed = False
    shutil.copyfile(ROOT / mutant.path, copy / mutant.path)
    copies.put(copy)
    print("killed  " if killed else "SURVIVED", mutant, flush=True)
    return killed


def share_killed(sample: list[Mutant], reached: CoverageData, seconds: float) -> float:
    tests = [tests_that_reach(mutant, reached) for mutant in sample]
    workers, copies = os.cpu_count() or 1, SimpleQueue[Path]()
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(workers) as pool:
        for worker in range(workers):
            copies.put(shutil.copytree(ROOT, Path(folder, str(worker)), ignore=shutil.ignore_patterns(".*")))
        return sum(pool.map(partial(is_killed, copies, seconds), sample, tests)) / len(sample)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=180, help="a mutant that lasts so long has survived")
    options = parser.parse_args()

    population = list(all_mutants())
    sample = random.Random(options.seed).sample(population, options.count)
    with tempfile.TemporaryDirectory() as folder:
        record = f"{folder}/coverage"
        tracing = ["-n", "2", "--cov=gpustat", "--cov-context=test", "--cov-report="]
        subprocess.run([*PYTEST, *tracing], cwd=ROOT, env={**os.environ, "COVERAGE_FILE": record}, check=True)
        reached = CoverageData(record)
        reached.read()
        share = share_killed(sample, reached, options.seconds)
    error = math.sqrt(share * (1 - share) / options.count)
    print(f"{share:.0%} killed (standard error {error:.0%}), of {options.count} among {len(population):,}")


if __name__ == "__main__":
    main()
