"""A GPU as its driver describes it, and estimates of its speed.

The estimates come from counts of machine instructions. No card has timed them.
"""

from typing import Any, NamedTuple

from gpustat.backends.occupancy import Limits, published_limits

# Numbers of cudaDeviceAttr.
MULTIPROCESSORS, CAPABILITY_MAJOR, CAPABILITY_MINOR = 16, 75, 76
WATCHDOG, FLOAT64_RATIO = 17, 87
LIMIT_ATTRIBUTES = {
    "threads": 39,
    "blocks": 106,
    "registers": 82,
    "shared_bytes": 81,
    "shared_bytes_a_block": 8,
    "reserved_bytes_a_block": 111,
}
SLOWEST_FLOAT64_RATIO = 64  # which is assumed if the driver gives none
# What one float64 unit, and one multiprocessor in float32, is worth in CPU cores. The second is a quarter of
# the counted ceiling, as a simulation of the screening kernel took that much longer than its count.
CORES_IN_A_FLOAT64_UNIT, CORES_IN_A_SCREENING_MULTIPROCESSOR = 0.18, 1.0


class Card(NamedTuple):
    """The properties of a GPU that decide how it is used."""

    name: str
    capability: tuple[int, int]
    multiprocessors: int
    limits: Limits  # of each multiprocessor
    driver: int  # the latest CUDA version that it serves, as in 12040
    float64_ratio: int  # how many times slower float64 is than float32
    has_watchdog: bool  # whether it drives a display, so that the system stops a long launch

    @property
    def float64_units(self) -> float:
        """The float64 operations that one multiprocessor starts in a clock: 2 on a T4, and 32 on an A100."""
        float32_units = 128 if self.capability >= (8, 6) or self.capability == (6, 1) else 64
        return float32_units / self.float64_ratio

    def worth_in_cores(self, screened: bool) -> float:
        """How many CPU cores it would take to match this card, in float32 or in float64."""
        if screened:
            return CORES_IN_A_SCREENING_MULTIPROCESSOR * self.multiprocessors
        return CORES_IN_A_FLOAT64_UNIT * self.float64_units * self.multiprocessors

    def __str__(self) -> str:
        return (
            f"{self.name}, compute capability {self.capability[0]}.{self.capability[1]}, "
            f"{self.multiprocessors} multiprocessors, float64 at 1/{self.float64_ratio}, "
            f"{'a' if self.has_watchdog else 'no'} watchdog, "
            f"driver for CUDA {self.driver // 1000}.{self.driver % 1000 // 10}"
        )


def describe_card(runtime: Any) -> Card:
    """The current GPU. `runtime` is CuPy's module of the CUDA runtime."""
    device = runtime.getDevice()

    def attribute(number: int) -> int:
        return int(runtime.deviceGetAttribute(number, device))

    capability = attribute(CAPABILITY_MAJOR), attribute(CAPABILITY_MINOR)
    reported = {name: limit for name, number in LIMIT_ATTRIBUTES.items() if (limit := attribute(number))}
    return Card(
        name=runtime.getDeviceProperties(device)["name"].decode(),
        capability=capability,
        multiprocessors=attribute(MULTIPROCESSORS),
        limits=published_limits(capability)._replace(**reported),
        driver=runtime.driverGetVersion(),
        float64_ratio=attribute(FLOAT64_RATIO) or SLOWEST_FLOAT64_RATIO,
        has_watchdog=bool(attribute(WATCHDOG)),
    )
