"""Sums and counts over the pairs in each row: in tiles of bounded size, or traced into loops."""

from collections.abc import Callable, Iterator

from gpustat.arrays import Array, Device

# Fixed, so that the order of summation never depends on the batch or the device.
PAIRS_PER_TILE = 2**16
# Past this, counting descents by merging beats visiting every pair in a kernel.
MAX_TRACED_DESCENTS = 3_000


def _add_tiles(
    device: Device,
    y: Array,
    total: int,
    places: Callable[[Array], list[Array]],
    tile_sum: Callable[[slice, list[Array]], Array],
) -> Array:
    """Adds tile_sum(rows, places(items)) over tiles of the items 0 .. total - 1."""
    step = max(1, device.block // max(1, min(total, PAIRS_PER_TILE)))
    totals = device.xp.zeros_like(y[:, 0])
    for first in range(0, total, PAIRS_PER_TILE):
        tile = places(device.arange(first, min(first + PAIRS_PER_TILE, total)))
        for start in range(0, y.shape[0], step):
            rows = slice(start, min(start + step, y.shape[0]))
            totals[rows] += tile_sum(rows, tile)
    return totals


def _add_pairs(device: Device, y: Array, tile_sum: Callable[[slice, list[Array]], Array]) -> Array:
    xp, n = device.xp, y.shape[-1]

    def places(pair: Array) -> list[Array]:
        # Pair p joins i = p mod n with the one p // n + 1 places further round a circle.
        one, other = pair % n, (pair % n + pair // n + 1) % n
        return [xp.minimum(one, other), xp.maximum(one, other)]

    return _add_tiles(device, y, n * (n - 1) // 2, places, tile_sum)


def _taken(device: Device, y: Array, rows: slice, tile: list[Array]) -> list[Array]:
    return [device.xp.take(y[rows, :], places, axis=1) for places in tile]


def along_axes(device: Device, y: Array, count: int) -> list[Array]:
    """The sample y along each of `count` traced axes, the last axis first."""
    shape = (y.shape[0], *[y.shape[-1]] * count)
    spots = (
        [slice(None) if axis == own else None for axis in reversed(range(count))] for own in range(count)
    )
    return [device.xp.broadcast_to(y[(slice(None), *spot)], shape) for spot in spots]


def weighted(device: Device, values: Array, masses: list[Array]) -> Array:
    """The values times their masses. A term with no mass is 0, even where its value is infinite."""
    if not masses:
        return values
    product = masses[0]
    for mass in masses[1:]:
        product = product * mass
    return device.xp.where(product > 0, values * product, 0.0)


def sum_over_pairs(
    device: Device, y: Array, term: Callable[[Array, Array], Array], mass: Array | None = None
) -> Array:
    """The sum of term(y_i, y_j) * mass_i * mass_j over i < j."""
    if device.traces:
        values = weighted(
            device, term(*along_axes(device, y, 2)), [] if mass is None else along_axes(device, mass, 2)
        )
        return device.row_sums(values.sum_earlier())

    def tile_sum(rows: slice, tile: list[Array]) -> Array:
        masses = [] if mass is None else _taken(device, mass, rows, tile)
        return device.row_sums(weighted(device, term(*_taken(device, y, rows, tile)), masses))

    return _add_pairs(device, y, tile_sum)


def sum_on_diagonal(
    device: Device, y: Array, term: Callable[[Array, Array], Array], mass: Array | None = None
) -> Array:
    return device.row_sums(weighted(device, term(y, y), [] if mass is None else [mass, mass]))


def sum_over_triples(
    device: Device, y: Array, term: Callable[..., Array], mass: Array | None, distinct: bool
) -> Array:
    """The sum of a term over all n^3 triples, or over those of three different observations."""
    xp, n = device.xp, y.shape[-1]

    def terms(arguments: list[Array], masses: list[Array], places: list[Array]) -> Array:
        values, (i, j, k) = weighted(device, term(*arguments), masses), places
        return xp.where((i != j) & (j != k) & (i != k), values, 0.0) if distinct else values

    if device.traces:
        masses = [] if mass is None else along_axes(device, mass, 3)
        places = along_axes(device, xp.zeros_like(y) + device.arange(0, n), 3)
        return xp.sum(terms(along_axes(device, y, 3), masses, places), axis=(1, 2, 3))

    def tile_sum(rows: slice, tile: list[Array]) -> Array:
        masses = [] if mass is None else _taken(device, mass, rows, tile)
        return device.row_sums(terms(_taken(device, y, rows, tile), masses, tile))

    return _add_tiles(device, y, n**3, lambda item: [item % n, item // n % n, item // (n * n)], tile_sum)


def integrate(
    device: Device, y: Array, nodes: Array, weights: Array, integrand: Callable[[Array, Array], Array]
) -> Array:
    """The weighted sum of integrand(y, t) over the nodes t, given as host arrays.

    The integrand gets y of shape (rows, 1, n) and t of shape (nodes, 1), and reduces the last axis.
    """
    nodes, weights = device.upload(nodes), device.upload(weights)
    if device.traces:
        return device.row_sums(integrand(y[:, None, :], nodes[:, None]) * weights)

    def parts() -> Iterator[Array]:
        for k in range(nodes.shape[0]):
            yield integrand(y[:, None, :], nodes[k : k + 1][:, None])[:, 0] * weights[k]

    return sum(parts())


def counts_above(device: Device, ordered: Array, queries: Array) -> Array:
    """How many values of its own sorted row are larger than each query."""
    if device.traces:
        return queries.counts_above(ordered, earlier=False)
    xp = device.xp
    return xp.astype(device.count_below(-xp.flip(ordered, axis=-1), -queries), xp.float64)


def count_above_pairs(
    device: Device,
    ordered: Array,
    y: Array,
    query: Callable[[Array, Array], Array],
    weights: Array | None = None,
) -> Array:
    """The sum over i < j of weights[j] times the number of sorted values above query(y_i, y_j)."""
    xp = device.xp
    if device.traces:
        counts = query(*along_axes(device, y, 2)).counts_above(ordered, earlier=True).sum_earlier()
        return device.row_sums(counts if weights is None else counts * weights)

    def tile_sum(rows: slice, tile: list[Array]) -> Array:
        queries = query(*_taken(device, y, rows, tile))
        if weights is not None:
            return device.row_sums(
                counts_above(device, ordered[rows, :], queries) * xp.take(weights, tile[1])
            )
        # Sorting the many queries costs less than searching for each.
        below = device.count_below(xp.sort(queries, axis=-1), ordered[rows, :])
        return xp.astype(xp.sum(below, axis=-1), xp.float64)

    return _add_pairs(device, y, tile_sum)


def count_descents(device: Device, values: Array, margin: Array) -> Array:
    """The pairs i < j with values[i] > values[j] + margin. Array code counts them by merging."""
    xp = device.xp
    rows, n = values.shape
    if device.traces:
        if n > MAX_TRACED_DESCENTS:
            raise NotImplementedError("array code is faster at this n")
        return device.row_sums((values[:, None, :] > (values + margin)[:, :, None]).sum_earlier())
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
