"""The ageing classes. Each is an inequality that must hold at all ages x and t, and all rates s > 0.

A user's own class is written in the same way.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpustat.ageing.life import Life
from gpustat.arrays import Floats


def ifr(life: Life, x: Floats, t: Floats) -> Any:
    """Increasing failure rate: the cumulative hazard is convex."""
    hazard = life.cumulative_hazard
    return hazard((x + t) / 2) <= (hazard(x) + hazard(t)) / 2


def ifra(life: Life, x: Floats, t: Floats) -> Any:
    """Increasing failure rate on average."""
    return life.cumulative_hazard(t) / t <= life.cumulative_hazard(t + x) / (t + x)


def nbu(life: Life, x: Floats, t: Floats) -> Any:
    """New better than used."""
    return life.survival(x + t) <= life.survival(x) * life.survival(t)


def dmrl(life: Life, x: Floats, t: Floats) -> Any:
    """Decreasing mean residual life."""

    def residual_life(age: Floats) -> Any:
        return life.mean * life.renewal(age) / life.survival(age)

    return residual_life(t + x) <= residual_life(t)


def nbue(life: Life, t: Floats) -> Any:
    """New better than used in expectation."""
    return life.renewal(t) <= life.survival(t)


def hnbue(life: Life, t: Floats) -> Any:
    """Harmonic new better than used in expectation."""
    return life.renewal(t) <= np.exp(-t / life.mean)


def laplace_class(life: Life, s: Floats) -> Any:
    """The class L: longer lived than the exponential of its mean, in the Laplace transform order."""
    return life.laplace(life.survival, s) >= life.mean / (1 + s * life.mean)


def rnbu_mgf(life: Life, t: Floats, s: Floats) -> Any:
    """Renewal new better than used, in the moment generating function order."""
    return life.laplace(life.renewal, -s, t) <= life.renewal(t) * life.laplace(life.renewal, -s)


def rnbul(life: Life, t: Floats, s: Floats) -> Any:
    """Renewal new better than used, in the Laplace transform order."""
    return life.laplace(life.renewal, s, t) <= life.renewal(t) * life.laplace(life.renewal, s)


def nrbu(life: Life, x: Floats, t: Floats) -> Any:
    """New renewal better than used."""
    return life.survival(x + t) / life.survival(x) <= life.renewal(t)


def odl(life: Life, s: Floats) -> Any:
    """Overall decreasing life, in the Laplace transform order."""
    return life.laplace(life.integral(life.renewal), s) <= life.mean * life.laplace(life.renewal, s)


def nbrul(life: Life, t: Floats, s: Floats) -> Any:
    """New better than renewal used, in the Laplace transform order."""
    return life.laplace(life.renewal, s, t) <= life.renewal(t) * life.laplace(life.survival, s)


CLASSES: dict[str, Callable[..., Any]] = {
    "IFR": ifr,
    "IFRA": ifra,
    "NBU": nbu,
    "DMRL": dmrl,
    "NBUE": nbue,
    "HNBUE": hnbue,
    "L": laplace_class,
    "RNBU-MGF": rnbu_mgf,
    "RNBUL": rnbul,
    "NRBU": nrbu,
    "ODL": odl,
    "NBRUL": nbrul,
}
