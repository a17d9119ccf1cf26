"""A GPU as its driver describes it."""

from typing import Any, NamedTuple

from gpustat.backends.occupancy import Limits, published_limits

# Numbers of cudaDeviceAttr.
MULTIPROCESSORS, CAPABILITY_MAJOR, CAPABILITY_MINOR = 16, 75, 76
LIMIT_ATTRIBUTES = {
    "threads": 39,
    "blocks": 106,
    "registers": 82,
    "shared_bytes": 81,
    "shared_bytes_a_block": 8,
    "reserved_bytes_a_block": 111,
}


class Card(NamedTuple):
    name: str
    capability: tuple[int, int]
    multiprocessors: int
    limits: Limits  # of each multiprocessor
    driver: int  # the latest CUDA version that it serves, as in 12040


def describe_card(runtime: Any) -> Card:
    device = runtime.getDevice()
    major, minor, multiprocessors = (
        runtime.deviceGetAttribute(attribute, device)
        for attribute in (CAPABILITY_MAJOR, CAPABILITY_MINOR, MULTIPROCESSORS)
    )
    reported = {name: runtime.deviceGetAttribute(number, device) for name, number in LIMIT_ATTRIBUTES.items()}
    limits = published_limits((major, minor))._replace(
        **{name: limit for name, limit in reported.items() if limit}
    )
    name = runtime.getDeviceProperties(device)["name"].decode()
    return Card(name, (major, minor), multiprocessors, limits, runtime.driverGetVersion())
