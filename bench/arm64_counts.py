"""Instructions that the CPU kernel executes on arm64, counted under qemu. Emulated times would mean nothing.

It needs the `compiler` extra and qemu-aarch64 (Debian: qemu-user). Each figure is the difference between a
run and one twice as long, so that starting up does not count.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import show

from gpustat.backends.cache import kernel_folder
from gpustat.backends.plan import make_plan
from gpustat.backends.sift import Interval, pack_intervals
from gpustat.backends.toolchains import FLAGS, FREESTANDING
from gpustat.distributions.censoring import parse_censoring
from gpustat.distributions.sampling import Sampling
from gpustat.planning.grids import Grid
from gpustat.stats.builtin.papers import odl

N, REPLICATIONS, SIFTED = 50, 16, 2048

# A program with no C library: it calls one entry point on `words`, with COUNT items for each argument.
PROGRAM = """
#define {part}
#include "cpu.cpp"
extern "C" void* memset(void* to, int byte, unsigned long size) {{
    while (size) ((volatile char*)to)[--size] = byte;
    return to;
}}
static const u64 words[] = {{{words}}};
static Real space[4096];
static double out[16384];
static unsigned counts[8];
extern "C" __attribute__((used)) void run(i64 arguments) {{
    const i64 count = {count} * arguments;
    asm volatile("" : : "r"(words), "r"(out), "r"(counts) : "memory");
    const u64* volatile given = words;
    {call};
    asm volatile("mov x0, 0; mov x8, 93; svc 0" : : "r"(out), "r"(counts) : "memory");
}}
asm(".globl _start\\n_start: ldr x0, [sp]\\nbl run");
"""
SIMULATE = "const Batch batch{{0, count, 0, 0, 0, 0, out, count}}; {entry}((const Plan*)given, &batch, space)"
# The edges follow the interval.
SIFT = "sift((const Interval*)given, 1, given + 5, out, count, counts, 0, 0, 0, 0)"


def instructions(headers: Path, part: str, words: np.ndarray, call: str, count: int) -> int:
    """For `count` items."""
    listed = ", ".join(f"{word}ull" for word in words.view(np.uint64))
    with tempfile.TemporaryDirectory() as folder:
        source, program, log = (Path(folder, name) for name in ("probe.cpp", "probe", "log"))
        source.write_text(PROGRAM.format(part=part, words=listed, call=call, count=count))
        target = (
            "-target",
            "aarch64-linux-musl",
            "-mcpu=neoverse_n1",
            "-static",
            "-nostdlib",
            "-fno-stack-protector",
        )
        zig = sys.executable, "-m", "ziglang", "cc", "-w"
        subprocess.run(
            [*zig, *target, *FREESTANDING, *FLAGS, f"-I{headers}", source, "-o", program], check=True
        )
        executed = []
        for arguments in ([], ["again"]):
            trace = "-singlestep", "-d", "exec,nochain", "-D", str(log)
            subprocess.run(["qemu-aarch64", *trace, program, *arguments], check=True)
            executed.append(log.read_bytes().count(b"\n"))
    return executed[1] - executed[0]


def for_a_draw(headers: Path, entry: str, censoring: str | None, stream: int) -> float:
    scheme = parse_censoring(censoring)
    [statistic] = Grid.of([odl], scheme, 1).statistics
    plan = make_plan(Sampling.null(N, scheme, stream), 1, statistic.preparation, {0: statistic.formula(N)}, 1)
    call = SIMULATE.format(entry=entry)
    return instructions(headers, entry.upper(), plan.words, call, REPLICATIONS) / (REPLICATIONS * N)


def main(headers: Path) -> None:
    rows = []
    for title, entry, censoring in (
        ("odl, float32", "simulate_screened", None),
        ("odl, float64", "simulate_complete", None),
        ("odl, uniform censoring (sorts)", "simulate_censored", "uniform:fraction=0.2"),
    ):
        rows.append([title, *(f"{for_a_draw(headers, entry, censoring, stream):.1f}" for stream in (1, 2))])
    head, edges = pack_intervals([Interval(0, 1, np.array([[1.0, 2.0]]), errors_row=1)], np.array([4]))
    interval = np.frombuffer(head.tobytes().ljust(40) + edges.astype(np.float32).tobytes().ljust(16))
    sifting = f"{instructions(headers, 'SIFT', interval, SIFT, SIFTED) / SIFTED:.1f}"
    rows.append(["sifting, for a float32 value", sifting, sifting])
    show(f"arm64 instructions a draw, n = {N}", ["work", "stream 1", "stream 2"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--kernels", type=Path, default=kernel_folder(), help="another checkout's, to compare"
    )
    main(parser.parse_args().kernels)
