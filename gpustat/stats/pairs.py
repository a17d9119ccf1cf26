"""Sums and counts over the pairs in each row, in bounded memory."""

from collections.abc import Callable

from gpustat.arrays import Array, Device

# Fixed, so that the order of summation never depends on the batch or the device.
PAIRS_PER_TILE = 2**16


def sum_over_pairs(device: Device, y: Array, tile_total: Callable[[Array, Array, Array], Array]) -> Array:
    """Add up `tile_total(rows, left, right)` over tiles that hold each unordered pair once."""
    xp = device.xp
    count, n = y.shape
    pairs = n * (n - 1) // 2
    step = max(1, device.block // min(pairs, PAIRS_PER_TILE))
    totals = xp.zeros_like(y[:, 0])
    for first in range(0, pairs, PAIRS_PER_TILE):
        # Pair p joins i = p mod n with the one p // n + 1 places further round a circle.
        pair = device.arange(first, min(first + PAIRS_PER_TILE, pairs))
        left = pair % n
        right = (left + pair // n + 1) % n
        for start in range(0, count, step):
            part = slice(start, min(start + step, count))
            rows = y[part, :]
            totals[part] += tile_total(rows, xp.take(rows, left, axis=1), xp.take(rows, right, axis=1))
    return totals


def symmetric_sum(device: Device, y: Array, kernel: Callable[[Array, Array], Array]) -> Array:
    """The sum of a symmetric kernel over all n^2 pairs."""
    off_diagonal = sum_over_pairs(device, y, lambda _, left, right: device.row_sums(kernel(left, right)))
    return 2 * off_diagonal + device.row_sums(kernel(y, y))


def count_descents(device: Device, values: Array, margin: Array) -> Array:
    """The pairs i < j with values[i] > values[j] + margin, by a bottom-up merge count."""
    xp = device.xp
    rows, n = values.shape
    size = 1 << (n - 1).bit_length()
    padding = xp.full((rows, size - n), xp.inf, dtype=xp.float64, device=device.handle)
    # Negated, a descent is an earlier value below a later one, which is what count_below finds.
    earlier = -xp.concat([values, padding], axis=1)
    later = earlier - margin
    total = xp.zeros_like(values[:, 0])
    for level in range((n - 1).bit_length()):
        half = 1 << level
        ordered = xp.sort(xp.reshape(earlier, (-1, 2 * half))[:, :half], axis=-1)
        found = device.count_below(ordered, xp.reshape(later, (-1, 2 * half))[:, half:])
        total += xp.astype(xp.sum(xp.reshape(found, (rows, -1)), axis=-1), xp.float64)
    return total
