"""A lifetime distribution as a map from unit exponentials, in a form that every back end can run.

If H is the cumulative hazard and E is unit exponential, the lifetime is H^-1(E). A distribution with no
cheap inverse is tabulated once, so each draw costs one uniform and no rejection loop.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpustat.arrays import Array, Device, Floats

# As in kernels/draw.h. The table spans ln E for every uniform that the generator can return.
SMALLEST_LIFETIME, LEAST_HAZARD, MOST_HAZARD = 1e-300, 2.0**-53, 37.0
TABLE_START, TABLE_DENSITY, TABLE_TERMS = -37.0, 16.0, 8
TABLE_ROWS = 651


@dataclass(frozen=True, eq=False)
class Transform:
    """The function that turns a unit exponential into a lifetime: the inverse of the cumulative hazard."""

    kind: str = "identity"  # identity, power, linear_hazard or table
    shape: float = 0.0
    table: Floats | None = None

    def apply(self, device: Device, hazard: Array, scale: float, table: Array | None = None) -> Array:
        """Lifetimes at these cumulative hazards. `table` is this one's, already on the device."""
        xp = device.xp
        if self.kind == "identity":
            return hazard if scale == 1 else hazard * scale
        if self.kind == "linear_hazard":
            return hazard / (0.5 + xp.sqrt(0.25 + 0.5 * self.shape * hazard)) * scale
        if self.kind == "power":
            logs = xp.log(hazard) * self.shape
        else:
            logs = interpolate(device, self.table if table is None else table, xp.log(hazard))
        lifetimes = xp.exp(logs) * scale
        return xp.where(lifetimes < SMALLEST_LIFETIME, SMALLEST_LIFETIME, lifetimes)


def interpolate(device: Device, table: Array, t: Array) -> Array:
    xp = device.xp
    position = xp.reshape((t - TABLE_START) * TABLE_DENSITY, (-1,))
    nearest = xp.round(position)
    offset, row = position - nearest, xp.astype(nearest, xp.int64) * TABLE_TERMS
    total = xp.take(table, row)
    for term in range(1, TABLE_TERMS):
        total = total * offset + xp.take(table[term:], row)
    return xp.reshape(total, t.shape)


def table_hazards(offsets: Floats) -> Floats:
    """The cumulative hazards at these offsets within each row of a table."""
    return np.exp(TABLE_START + (np.arange(TABLE_ROWS)[:, None] + offsets) / TABLE_DENSITY)


def tabulate(log_lifetime: Callable[[Floats], Floats]) -> Transform:
    """Interpolate ln H^-1(E) at the Chebyshev points of each row."""
    offsets = 0.5 * np.cos(np.pi * (np.arange(TABLE_TERMS) + 0.5) / TABLE_TERMS)
    values = log_lifetime(table_hazards(offsets))
    level = values[:, :1]  # fitting the small differences keeps the last digits
    coefficients = np.linalg.solve(np.vander(offsets), (values - level).T).T.astype(np.float64)
    coefficients[:, -1:] += level
    return Transform("table", table=coefficients.ravel())
