"""Finding a GPU, and the `cupy` back end: array code on it."""

import ctypes
import re
import sys
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np

from gpustat.arrays import HOST, Array, Device
from gpustat.backends.base import LIVE_ARRAYS, Backend, Simulator, Unavailable
from gpustat.backends.card import Card, describe_card
from gpustat.backends.uniforms import Blocks, philox_words
from gpustat.distributions.sampling import Sampling
from gpustat.notices import note
from gpustat.stats.statistic import Statistic

LEAST_CUPY = (14, 0)
# Before it, a sort that runs out of memory returns wrong values with no error (cupy/cupy#9894).
CUPY_THAT_SORTS_SAFELY = (14, 1)
# CUDA 13 compiles for nothing older.
LEAST_CAPABILITY_OF_CUDA_13 = (7, 5)


def install_advice(card: Card | None = None) -> str:
    """How to install the CuPy that suits this card, or any card if it is not known."""
    if card is None:
        return (
            'in the gpustat checkout, run pip install ".[cuda13]"; or ".[cuda12]" for a CUDA 12 driver, and '
            "for a card of compute capability below 7.5, such as a V100 or P100 "
            "(nvidia-smi --query-gpu=compute_cap --format=csv shows it)"
        )
    old_card = card.capability < LEAST_CAPABILITY_OF_CUDA_13
    extra, other = ("12", "13") if old_card or card.driver < 13000 else ("13", "12")
    major, minor = card.capability
    reason = f"compute capability {major}.{minor} and a CUDA {card.driver // 1000} driver"
    return (
        f'for {reason}, run pip uninstall cupy-cuda{other}x, then pip install ".[cuda{extra}]" '
        "in the gpustat checkout"
    )


def check_installed() -> None:
    """Raises Unavailable if CuPy or the driver is missing. It does not import CuPy, which is slow."""
    if "cupy" not in sys.modules and find_spec("cupy") is None:
        raise Unavailable("CuPy is not installed", install_advice())
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        raise Unavailable(
            "no NVIDIA driver", "install the driver for your GPU; nvidia-smi should list it"
        ) from None


def import_cupy() -> tuple[Any, Any]:
    """CuPy and its array-API namespace."""
    check_installed()
    import array_api_compat.cupy
    import cupy

    return cupy, array_api_compat.cupy


def read_card() -> Card | None:
    """Starts CUDA, and describes the GPU. None if that fails; opening the back end then says why."""
    try:
        return describe_card(import_cupy()[0].cuda.runtime)
    except Exception:
        return None


def count_gpus() -> int:
    """The number of GPUs that can be used, which may be 0."""
    try:
        return int(import_cupy()[0].cuda.runtime.getDeviceCount())
    except Exception:  # opening the back end says why
        return 0


class _SortingOnHost:
    """CuPy's array-API namespace, with NumPy's sorts in place of its own."""

    def __init__(self, xp: Any, download: Callable[[Array], Any]) -> None:
        self._xp, self._download = xp, download

    def __getattr__(self, name: str) -> Any:
        return getattr(self._xp, name)

    def sort(self, x: Array, axis: int = -1) -> Array:
        return self._xp.asarray(np.sort(self._download(x), axis=axis))

    def argsort(self, x: Array, axis: int = -1) -> Array:
        return self._xp.asarray(np.argsort(self._download(x), axis=axis, kind="stable"))


class CupyBackend(Backend):
    """The `cupy` back end, which runs the array code on a GPU. The `cuda` back end builds on it."""

    on_gpu = True

    def __init__(self, name: str = "cupy") -> None:
        card = None
        try:
            self.cupy, xp = import_cupy()
            self.card = card = describe_card(self.cupy.cuda.runtime)
            self._check_versions()
            free, _ = self.cupy.cuda.runtime.memGetInfo()
            pool = self.cupy.get_default_memory_pool()
            free += pool.free_bytes()
            if pool.get_limit():
                free = min(free, pool.get_limit() - pool.used_bytes())
            if not self.sorts_safely:
                xp = _SortingOnHost(xp, self.cupy.asnumpy)
            block = max(1, min(2**24, free // (16 * LIVE_ARRAYS)))
            device = Device(xp, self.cupy.asnumpy, block, numpy_stand_in=self.cupy)
            super().__init__(name, device, card.name, free // 2, piece_work=1e8 * card.multiprocessors)
            self.piece_values = max(1, min(2**25, self.memory // 64))
            self.trial_launch()
        except Unavailable:
            raise
        except Exception as error:  # CuPy reports a broken installation in many ways
            reason = f"a trial launch failed ({type(error).__name__}: {str(error).strip()[:200]})"
            fix = f"check nvidia-smi; then {install_advice(card)}"
            raise Unavailable(reason, fix, broken="NoDevice" not in str(error)) from error

    @property
    def cupy_version(self) -> tuple[int, ...]:
        return tuple(map(int, re.findall(r"\d+", self.cupy.__version__)[:2]))

    @property
    def sorts_safely(self) -> bool:
        return self.cupy_version >= CUPY_THAT_SORTS_SAFELY

    def simulator(self, sampling: Sampling, statistics: Sequence[Statistic], seed: int) -> Simulator:
        if not self.sorts_safely:
            self._keep_from_faulty_sort([s for s in statistics if not self.fuses(s, sampling.n)])
        return super().simulator(sampling, statistics, seed)

    def _keep_from_faulty_sort(self, as_array_code: Sequence[Statistic]) -> None:
        """Sends users' array tests to NumPy, on a CuPy whose sort can go wrong.

        Our own array code sorts through `xp`, which then sorts on the host. A user's could reach CuPy's sort
        in other ways, as by a median.
        """
        message = (
            f"CuPy {self.cupy.__version__} can sort wrongly when memory runs out, so array code sorts on "
            "the CPU, and your own runs there. CuPy 14.1 would be faster"
        )
        for statistic in as_array_code:
            note(message)
            if statistic.test.is_users_array_code:
                self.left_to_numpy[statistic.test] = message

    def _check_versions(self) -> None:
        if self.cupy_version < LEAST_CUPY:
            reason = f"CuPy {self.cupy.__version__} is too old: 14.0 or later is needed"
            raise Unavailable(reason, install_advice(self.card), broken=True)
        if (
            self.card.capability < LEAST_CAPABILITY_OF_CUDA_13
            and self.cupy.cuda.runtime.runtimeGetVersion() >= 13000
        ):
            reason = f"this CuPy is for CUDA 13, which cannot compile for the {self.card.name}"
            raise Unavailable(reason, install_advice(self.card), broken=True)

    def trial_launch(self) -> None:
        blocks = Blocks(seed=2**63 + 1, role=1, substream=0, n=2, first=2**33, size=3)
        if not np.array_equal(
            self.device.download(philox_words(self.device, blocks)), philox_words(HOST, blocks)
        ):
            raise Unavailable(
                "the GPU's random numbers differ from NumPy's", "please report this as a bug", broken=True
            )

    def release_memory(self, values: int) -> None:
        self.cupy.get_default_memory_pool().free_all_blocks()
        super().release_memory(values)
