"""Samples from uniforms, in array code. kernels/draw.h is the fused twin."""

from collections.abc import Callable

import numpy as np

from gpustat.arrays import Array, Device
from gpustat.backends.philox import Blocks, bit_generator
from gpustat.laws.sampling import CENSORING_TIMES, LIFETIMES, SAMPLER_BLOCKS, Sampling
from gpustat.stats.moments import Samples

# A user's sampler fills fixed blocks, so that a replication does not depend on the batch.
DRAWS_PER_SAMPLER_BLOCK = 2**13


class ArraySampler:
    """Draws any run of replications of one sampling."""

    def __init__(
        self, device: Device, uniforms: Callable[[Blocks], Array], sampling: Sampling, seed: int
    ) -> None:
        self.device, self.source, self.sampling, self.seed = device, uniforms, sampling, seed
        tables = sampling.law.transform.table, sampling.censoring.table if sampling.censoring else None
        self.law_table, self.censoring_table = (None if t is None else device.upload(t) for t in tables)

    def __call__(self, first: int, count: int) -> Samples:
        xp, censoring = self.device.xp, self.sampling.censoring
        if (share := self.sampling.competing_share) is not None:
            return self._competing(share, first, count)
        x = self._lifetimes(first, count)
        if censoring is None:
            return Samples(x)
        if censoring.kind in ("type1", "type2"):
            x = xp.sort(x, axis=-1)
            if censoring.kind == "type1":
                failed = x <= censoring.value
                return Samples(xp.where(failed, x, censoring.value), xp.astype(failed, xp.float64))
            r = int(censoring.value)
            events = xp.zeros_like(x)
            events[:, :r] = 1.0
            return Samples(xp.minimum(x, x[:, r - 1 : r]), events)
        limit = self._censoring_times(first, count)
        failed = x <= limit
        times = xp.minimum(x, limit)
        # Failures come first at a tie.
        order = xp.argsort(xp.where(failed, times, times * (1 + 2.0**-52)), axis=-1)
        events = xp.astype(xp.take_along_axis(failed, order, axis=-1), xp.float64)
        return Samples(xp.take_along_axis(times, order, axis=-1), events)

    def _uniforms(self, substream: int, first: int, count: int) -> Array:
        n = self.sampling.n
        each = (n + 3) // 4
        flat = self.source(Blocks(self.seed, self.sampling.stream, substream, n, first * each, count * each))
        return self.device.xp.reshape(flat, (count, 4 * each))[:, :n]

    def _lifetimes(self, first: int, count: int) -> Array:
        law, n = self.sampling.law, self.sampling.n
        if law.sampler is None:
            hazard = self.device.xp.log(self._uniforms(LIFETIMES, first, count))
            hazard *= -1.0
            return law.transform.apply(self.device, hazard, law.scale, self.law_table)
        rows = max(1, DRAWS_PER_SAMPLER_BLOCK // n)
        parts = []
        for block in range(first // rows, (first + count - 1) // rows + 1):
            start = Blocks(self.seed, self.sampling.stream, SAMPLER_BLOCKS + block, n, 0, 0)
            parts.append(law.sample(np.random.Generator(bit_generator(start)), (rows, n)))
        return self.device.upload(np.concatenate(parts)[first % rows :][:count])

    def _censoring_times(self, first: int, count: int) -> Array:
        xp, censoring = self.device.xp, self.sampling.censoring
        assert censoring is not None
        u = self._uniforms(CENSORING_TIMES, first, count)
        if self.censoring_table is None:
            return u * censoring.value if censoring.kind == "uniform" else xp.log(u) * (-1 / censoring.value)
        size = self.censoring_table.shape[0] // 2
        index = xp.searchsorted(self.censoring_table[:size], xp.reshape(u, (-1,)))
        return xp.reshape(xp.take(self.censoring_table[size:], index), u.shape)

    def _competing(self, share: float, first: int, count: int) -> Samples:
        xp, n = self.device.xp, self.sampling.n
        u = self._uniforms(LIFETIMES, first, count)
        # The smaller of the two is u / share where u < share, and (1 - u) / (1 - share) elsewhere.
        rescaled = xp.minimum(u * (1 / share), (1 - u) * (1 / (1 - share)))
        gaps = xp.log(xp.minimum(rescaled, xp.full_like(u[:1, :1], 1 - 2.0**-53)))
        gaps *= (share - 1) * self.sampling.law.scale / self.device.arange(n, 0, -1, real=True)
        return Samples(xp.cumulative_sum(gaps, axis=-1), xp.astype(u >= share, xp.float64))
