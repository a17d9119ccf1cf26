"""Finding a GPU, and the `cupy` back end: array code on it."""

import ctypes
import re
import sys
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from gpustat.arrays import HOST, Device
from gpustat.backends.base import LIVE_ARRAYS, Backend, Unavailable
from gpustat.backends.uniforms import Blocks, philox_words

# Before it, a sort that runs out of memory returns wrong values with no error (cupy/cupy#9894).
LEAST_CUPY = (14, 1)
# CUDA 13 compiles for nothing older.
LEAST_CAPABILITY_OF_CUDA_13 = (7, 5)
# Numbers of cudaDeviceAttr.
SHARED_BYTES, MULTIPROCESSORS, CAPABILITY_MAJOR, CAPABILITY_MINOR = 8, 16, 75, 76


class Card(NamedTuple):
    name: str
    capability: tuple[int, int]
    multiprocessors: int
    shared_bytes: int  # for one block
    driver: int  # the latest CUDA version that it serves, as in 12040


def install_advice(card: Card | None = None) -> str:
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
    """Raises Unavailable, without starting CUDA. Importing CuPy is slow, so this comes first."""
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


def count_gpus() -> int:
    """0 if none can be used."""
    try:
        return int(import_cupy()[0].cuda.runtime.getDeviceCount())
    except Exception:  # opening the back end says why
        return 0


def _describe_card(runtime: Any) -> Card:
    device = runtime.getDevice()
    major, minor, multiprocessors, shared = (
        runtime.deviceGetAttribute(attribute, device)
        for attribute in (CAPABILITY_MAJOR, CAPABILITY_MINOR, MULTIPROCESSORS, SHARED_BYTES)
    )
    name = runtime.getDeviceProperties(device)["name"].decode()
    return Card(name, (major, minor), multiprocessors, shared, runtime.driverGetVersion())


class CupyBackend(Backend):
    on_gpu = True

    def __init__(self, name: str = "cupy") -> None:
        card = None
        try:
            self.cupy, xp = import_cupy()
            self.card = card = _describe_card(self.cupy.cuda.runtime)
            self._check_versions()
            free, _ = self.cupy.cuda.runtime.memGetInfo()
            pool = self.cupy.get_default_memory_pool()
            free += pool.free_bytes()
            if pool.get_limit():
                free = min(free, pool.get_limit() - pool.used_bytes())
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
            raise Unavailable(reason, fix, broken="NoDevice" not in reason) from error

    def _check_versions(self) -> None:
        version = self.cupy.__version__
        if tuple(map(int, re.findall(r"\d+", version)[:2])) < LEAST_CUPY:
            reason = f"CuPy {version} can sort wrongly when memory runs out, so 14.1 or later is needed"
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
