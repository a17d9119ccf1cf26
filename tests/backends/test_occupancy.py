"""Launches are laid out by what a card can hold. The expected figures are worked by hand."""

import pytest

from gpustat.backends.occupancy import choose_layout, published_limits, resident_threads

T4, A100 = published_limits((7, 5)), published_limits((8, 0))


@pytest.mark.parametrize(
    ("limits", "registers", "block", "shared_bytes", "threads"),
    [
        (T4, 32, 128, 0, 1024),  # the most threads
        (T4, 32, 32, 0, 512),  # the most blocks
        (T4, 120, 128, 0, 512),  # a scheduler's 16,384 registers hold 4 warps of 3,840
        (T4, 97, 128, 0, 512),  # 97 count as 104
        (T4, 96, 128, 0, 640),
        (T4, 120, 32, 832, 64),  # 2 blocks of 26 KB in 64
        (T4, 120, 64, 832, 0),  # no block may have 52 KB
        (A100, 122, 32, 832, 192),  # 6 blocks of 27 KB in 164
    ],
)
def test_resident_threads(limits, registers, block, shared_bytes, threads):
    assert resident_threads(limits, registers, block, shared_bytes) == threads


@pytest.mark.parametrize(
    ("limits", "registers", "sample_bytes", "layout"),
    [
        (T4, 96, 4 * 52, (288, True)),  # screened, n = 50
        (T4, 120, 16 * 52, (512, False)),  # censored, n = 50
        (T4, 120, 16 * 12, (320, True)),
        (A100, 122, 16 * 32, (288, True)),
        (A100, 122, 0, (512, False)),
    ],
)
def test_samples_stay_on_chip_only_if_enough_threads_fit(limits, registers, sample_bytes, layout):
    found = choose_layout(limits, registers, sample_bytes)
    assert (found.resident_threads, found.on_chip) == layout
    assert resident_threads(limits, registers, found.block, sample_bytes * found.on_chip) == layout[0]


def test_a_card_that_is_not_listed_is_like_the_one_before():
    assert published_limits((10, 0)) == published_limits((9, 0))
