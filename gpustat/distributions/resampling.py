"""Resamplers: nulls that are drawn from the alternative's own samples, as a bootstrap test draws them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpustat import usercode
from gpustat.arrays import HOST, Flags, Floats


@dataclass(frozen=True)
class Resampler:
    """A function resample(rng, times, events), before it is joined to an alternative."""

    function: Callable[..., Any]
    label: str
    key: str = ""  # changes with its file, if it has one


def is_resampler(value: object) -> bool:
    """Whether a user's function is a resampler. That needs three arguments, and a sampler two."""
    required = usercode.required_arguments(value) if callable(value) else []
    return len(required) == 3 and required[0] not in usercode.TIME_ARGUMENTS


def bootstrap(rng: "np.random.Generator", times: Floats, events: Flags) -> tuple[Floats, Flags]:
    """Exponential lifetimes of each sample's fitted mean, censored by the Kaplan-Meier estimate of its
    censoring. What that estimate leaves over is never censored.
    """
    mean_life = times.sum(axis=1) / np.maximum(events.sum(axis=1), 1)
    lives = rng.exponential(size=times.shape) * mean_life[:, None]
    if events.all():
        return lives, events
    at_risk = np.arange(times.shape[1], 0, -1)
    censored_by = 1 - np.cumprod(1 - ~events / at_risk, axis=1)
    places = HOST.count_below(censored_by, 1 - rng.random(times.shape))
    limits = np.take_along_axis(np.pad(times, ((0, 0), (0, 1)), constant_values=np.inf), places, axis=1)
    return np.minimum(lives, limits), lives <= limits


BOOTSTRAP = Resampler(bootstrap, "bootstrap")
