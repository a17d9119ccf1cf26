"""The sum of a kernel over all n^2 pairs, by its expansion wherever that is faster."""

from collections.abc import Callable
from functools import lru_cache, partial

from gpustat.arrays import HOST, Array, Device
from gpustat.stats.expansion import REACH, Expansion, Kernel, find_expansion
from gpustat.stats.pairs import along_axes, sum_on_diagonal, sum_over_pairs, weighted

# Up to here array code visits every pair, and so gives the true sum that backends/audit.py compares with.
MOST_FOR_TRUE_SUM = 1024
# No expansion is faster than the pairs of a smaller sample, so none is sought.
LEAST_EXPANDED = 16

# kernel(left, right, xp, a), the same either way round.
BuiltInKernel = Callable[..., Array]


def choose_expansion(device: Device, n: int, find: Callable[[], Expansion | None]) -> Expansion | None:
    """The kernel's expansion from `find`, or None if samples of this size are better summed pair by pair."""
    if n < LEAST_EXPANDED or not (device.traces or n > MOST_FOR_TRUE_SUM):
        return None
    expansion = find()
    return expansion if expansion and n >= expansion.terms else None


@lru_cache(maxsize=256)
def built_in_expansion(kernel: BuiltInKernel, a: float) -> Expansion | None:
    return find_expansion(partial(kernel, xp=HOST.xp, a=a))


def symmetric_sum(device: Device, y: Array, kernel: BuiltInKernel, a: float) -> Array:
    term = partial(kernel, xp=device.xp, a=a)
    if expansion := choose_expansion(device, y.shape[-1], partial(built_in_expansion, kernel, a)):
        return sum_by_expansion(device, y, None, term, expansion)
    return 2 * sum_over_pairs(device, y, term) + sum_on_diagonal(device, y, term)


def sum_by_expansion(
    device: Device, y: Array, mass: Array | None, term: Kernel, expansion: Expansion
) -> Array:
    """The sum of term(y_i, y_j) * mass_i * mass_j over all i and j, for a symmetric term."""
    xp = device.xp
    is_far = y.beyond(REACH) if device.traces else xp.astype(y > REACH, xp.float64)
    weight = 1.0 if mass is None else mass
    near, far = weight * (1 - is_far), weight * is_far
    # A far value's pair with a near one counts both ways round. With a far one, each way comes up in turn.
    partner = 2 * near + far

    if device.traces:
        terms = weighted(device, term(*along_axes(device, y, 2)), [partner[:, None, :], far[:, :, None]])
        of_far = device.row_sums(xp.sum(terms, axis=-1).only_if(is_far)).only_if(device.row_sums(is_far))
        return y.expanded_sum(near, expansion) + of_far

    of_far = xp.zeros_like(y[:, 0])
    for j in device.download(xp.nonzero(xp.any(is_far > 0, axis=0))[0]).tolist():
        values = term(y, xp.broadcast_to(y[:, j : j + 1], y.shape))
        of_far += device.row_sums(weighted(device, values, [partner, far[:, j : j + 1]]))
    return _quadratic_form(device, expansion.position(y), near, expansion) + of_far


def _quadratic_form(device: Device, position: Array, weight: Array, expansion: Expansion) -> Array:
    """The sum of a smooth kernel over all pairs, from its expansion. kernels/routines.h has it as
    expanded_sum.
    """
    sums = []
    previous, current = weight * position, weight  # T_-1 is T_1
    for _ in range(expansion.terms):
        sums.append(device.row_sums(current))
        previous, current = current, 2 * position * current - previous
    moments = device.xp.stack(sums, axis=-1)
    rows = [device.row_sums(moments * device.upload(row)) for row in expansion.coefficients]
    return device.row_sums(moments * device.xp.stack(rows, axis=-1))
