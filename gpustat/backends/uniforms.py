"""The random streams in array code. kernels/random.h is the fused twin."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpustat.arrays import Array, Device

_MULTIPLIERS = 0xD2E7470EE14C6C93, 0xCA5A826395121157
_KEY_STEPS = 0x9E3779B97F4A7C15, 0xBB67AE8584CAA73B
_LOW = 0xFFFFFFFF
SEGMENT = 64  # draws from one seeding of SFC64


class Blocks(NamedTuple):
    """A run of Philox's output.

    It is `size` blocks of four words, after the first `first` blocks of a substream.
    """

    seed: int
    role: int
    substream: int
    n: int
    first: int
    size: int
    last_word: int = 0  # of the counter


def bit_generator(blocks: Blocks) -> "np.random.Philox":
    return np.random.Philox(
        key=np.array([blocks.seed, blocks.role], dtype=np.uint64),
        counter=np.array([blocks.first, blocks.substream, blocks.n, blocks.last_word], dtype=np.uint64),
    )


def draw_uniforms(device: Device, replications: Blocks, stream: int) -> Array:
    """A row of n for each replication. Odd multiples of 2^-53, so never 0 or 1."""
    xp, n, count = device.xp, replications.n, replications.size
    if stream == 1:
        each = (n + 3) // 4
        words = philox_words(
            device, replications._replace(first=replications.first * each, size=count * each)
        )
    else:
        words = _sfc64_words(device, replications)
    if xp is np:
        words >>= 12
        words |= 0x3FF0000000000000
        uniforms = words.view(np.float64)
        uniforms -= 1 - 2.0**-53
    else:
        uniforms = (xp.astype(words >> 12, xp.float64) + 0.5) * 2.0**-52
    return xp.reshape(uniforms, (count, -1))[:, :n]


def philox_words(device: Device, blocks: Blocks) -> Array:
    """Philox4x64-10 (Salmon, Moraes, Dror and Shaw 2011), a block a row."""
    if device.xp is np:
        return bit_generator(blocks).random_raw((blocks.size, 4))
    counters = device.xp.astype(device.arange(0, blocks.size), device.xp.uint64) + (blocks.first + 1)
    return device.xp.stack(
        _philox(device, blocks, counters, device.xp.full_like(counters, blocks.last_word)), axis=1
    )


def _philox(device: Device, blocks: Blocks, c0: Array, c3: Array) -> list[Array]:
    c1, c2 = (device.xp.full_like(c0, word) for word in (blocks.substream, blocks.n))
    for round_ in range(10):
        key0, key1 = (
            _word(device, key + round_ * step)
            for key, step in zip((blocks.seed, blocks.role), _KEY_STEPS, strict=True)
        )
        high0, low0 = _multiply_wide(device, _MULTIPLIERS[0], c0)
        high1, low1 = _multiply_wide(device, _MULTIPLIERS[1], c2)
        c0, c1, c2, c3 = high1 ^ c1 ^ key0, low1, high0 ^ c3 ^ key1, low0
    return [c0, c1, c2, c3]


def _sfc64_words(device: Device, replications: Blocks) -> Array:
    """Doty-Humphrey's SFC64, stepped for every segment of every replication at once."""
    xp = device.xp
    a, b, c = _sfc64_seeds(device, replications)
    words = []
    for counter in range(1, min(replications.n, SEGMENT) + 1):
        # The word is a + b + counter. Then a = b ^ (b >> 11), b = 9c, and c = (c rotated by 24) + the word.
        # Most steps work in place, since new arrays would cost more than the arithmetic.
        word = a
        word += b
        word += counter
        words.append(word)
        a = b >> 11
        a ^= b
        b = c * 9
        rotated = c >> 40
        c <<= 24
        c |= rotated
        c += word
    # A row for each word is quick to write, and one transposition is quicker than many strided copies.
    return xp.reshape(xp.stack(words).T, (-1,))


def _sfc64_seeds(device: Device, replications: Blocks) -> list[Array]:
    """The first three words of a Philox block, for each segment of each replication."""
    xp, segments = device.xp, -(-replications.n // SEGMENT)
    if xp is np and segments < replications.size:  # NumPy's own Philox is far faster, but costs to start
        blocks = [philox_words(device, replications._replace(last_word=k + 1)) for k in range(segments)]
        return list(np.stack(blocks, axis=1).reshape(-1, 4).T[:3].copy())
    item = xp.astype(device.arange(0, replications.size * segments), xp.uint64)
    return _philox(device, replications, item // segments + (replications.first + 1), item % segments + 1)[:3]


@lru_cache(maxsize=256)
def _word(device: Device, value: int) -> Array:
    """A 64-bit word as an array. Array libraries differ on a Python int that does not fit in int64."""
    return device.upload(np.array([value % 2**64], dtype=np.uint64))


def _multiply_wide(device: Device, multiplier: int, x: Array) -> tuple[Array, Array]:
    x_low, x_high, m_low, m_high = x & _LOW, x >> 32, multiplier & _LOW, multiplier >> 32
    cross = x_high * m_low + ((x_low * m_low) >> 32)
    middle = x_low * m_high + (cross & _LOW)
    return x_high * m_high + (cross >> 32) + (middle >> 32), x * _word(device, multiplier)
