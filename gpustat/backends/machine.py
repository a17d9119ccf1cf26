"""The cores and the memory that this process may use, within any limits that a container sets."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

CGROUPS = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")


def usable_cores() -> int:
    """The number of cores that this process may use. A quota of CPU time, as in CI, can lower it."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, math.ceil(min(cores, cpu_quota())))


@cache
def cpu_quota() -> float:
    """The smallest quota of any Linux control group that holds this process, in cores. It may be infinite."""
    quota = math.inf
    for folder in _control_groups():
        # Version 2 of control groups has both numbers in one file, and version 1 has a file for each.
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # no limit is written as "max", or as -1
                allowed, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                if allowed > 0 and period > 0:
                    quota = min(quota, allowed / period)
    return quota


def _control_groups() -> Iterator[Path]:
    """The folders that may hold a quota: that of this process's own group, and all those above it."""
    lines = ["0::/"]
    with suppress(OSError):
        lines += OWN_CGROUPS.read_text().splitlines()
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            own = Path(path.lstrip("/"))
            root = CGROUPS / "cpu" if controllers else CGROUPS
            yield from (root / folder for folder in (own, *own.parents))


def host_memory() -> int:
    """The bytes that a run may plan on: a quarter of the machine's memory, or of the container's."""
    try:
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):
        total = 2**32
    with suppress(OSError, ValueError):
        total = min(total, int((CGROUPS / "memory.max").read_text()))
    return total // 4
