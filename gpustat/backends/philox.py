"""Uniforms from Philox4x64-10 (Salmon, Moraes, Dror and Shaw 2011), in array code."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpustat.arrays import Array, Device

_MULTIPLIERS = 0xD2E7470EE14C6C93, 0xCA5A826395121157
_KEY_STEPS = 0x9E3779B97F4A7C15, 0xBB67AE8584CAA73B
_LOW = 0xFFFFFFFF


class Blocks(NamedTuple):
    """`size` consecutive blocks of four words, after the first `first` of a substream."""

    seed: int
    stream: int
    substream: int
    n: int
    first: int
    size: int


def bit_generator(blocks: Blocks) -> "np.random.Philox":
    return np.random.Philox(
        key=np.array([blocks.seed, blocks.stream], dtype=np.uint64),
        counter=np.array([blocks.first, blocks.substream, blocks.n, 0], dtype=np.uint64),
    )


def numpy_uniforms(blocks: Blocks) -> Array:
    """Odd multiples of 2^-53, so never 0 or 1."""
    words = bit_generator(blocks).random_raw(4 * blocks.size)
    words >>= 12
    words |= 0x3FF0000000000000
    uniforms = words.view(np.float64)
    uniforms -= 1 - 2.0**-53
    return uniforms


def portable_uniforms(device: Device, blocks: Blocks) -> Array:
    """The same numbers from any array library."""
    xp = device.xp
    c0 = xp.astype(device.arange(0, blocks.size), xp.uint64) + (blocks.first + 1)
    c1, c2, c3 = (xp.full_like(c0, word) for word in (blocks.substream, blocks.n, 0))
    for round_ in range(10):
        key0, key1 = (
            _word(device, key + round_ * step)
            for key, step in zip((blocks.seed, blocks.stream), _KEY_STEPS, strict=True)
        )
        high0, low0 = _multiply_wide(device, _MULTIPLIERS[0], c0)
        high1, low1 = _multiply_wide(device, _MULTIPLIERS[1], c2)
        c0, c1, c2, c3 = high1 ^ c1 ^ key0, low1, high0 ^ c3 ^ key1, low0
    words = xp.reshape(xp.stack([c0, c1, c2, c3], axis=1), (-1,))
    return (xp.astype(words >> 12, xp.float64) + 0.5) * 2.0**-52


@lru_cache(maxsize=256)
def _word(device: Device, value: int) -> Array:
    """As an array, because libraries differ on a Python int that does not fit in int64."""
    return device.upload(np.array([value % 2**64], dtype=np.uint64))


def _multiply_wide(device: Device, multiplier: int, x: Array) -> tuple[Array, Array]:
    x_low, x_high, m_low, m_high = x & _LOW, x >> 32, multiplier & _LOW, multiplier >> 32
    cross = x_high * m_low + ((x_low * m_low) >> 32)
    middle = x_low * m_high + (cross & _LOW)
    return x_high * m_high + (cross >> 32) + (middle >> 32), x * _word(device, multiplier)
