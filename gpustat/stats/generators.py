"""The random generators that a test gets, if it takes `rng`: one for each replication.

A generator is named by a *key* of three words: the seed, the role and the replication. The keys of a batch
are an array with a row for each sample, so they can be sliced and reordered along with the samples.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Keys: TypeAlias = NDArray[np.uint64]


def generator_keys(seed: int, role: int, first: int, count: int) -> Keys:
    keys = np.empty((count, 3), dtype=np.uint64)
    keys[:, 0], keys[:, 1], keys[:, 2] = seed, role, np.arange(first, first + count)
    return keys


def generators(keys: Keys) -> Iterator["np.random.Generator"]:
    """Yields the NumPy generator for each key. Each is valid only until the next is taken.

    Setting one generator's state costs far less than making a new one.
    """
    bits = np.random.Philox(0)
    generator, state = np.random.Generator(bits), bits.state
    for key in keys:
        # The counter's third word is 0. For the samples it is n, so the two never overlap.
        state["state"] = {"key": key[:2], "counter": np.array([0, key[2], 0, 0], dtype=np.uint64)}
        bits.state = state
        yield generator
