"""Option values, whether they come as command-line text, from a study file or from Python."""

import itertools
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

from gpustat.errors import GpustatError, unknown

MAX_N = 1_000_000
MAX_REPS = 10**12
MAX_SIZES = 10_000
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"


def listed(value: Any) -> list[Any]:
    """An argument that may be one value or several, as a list."""
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        return [value]
    return list(value)


def comma_separated(value: Any, what: str) -> list[Any]:
    items = [p for item in listed(value) for p in (item.split(",") if isinstance(item, str) else [item])]
    if not items:
        raise GpustatError(f"{what} is empty: give at least one value.")
    return items


def specifications(value: Any, folder: Path) -> list[Any]:
    """The tests or distributions in one value or several, with lists and ranges written out.

    "odl:s=1:2:1,rnbu-mgf:s=2,lam=0.1" has three. Files are looked for in `folder`.
    """
    found = []
    for item in listed(value):
        if not isinstance(item, str):
            found.append(item)
            continue
        for text in _split_at_names(item, folder):
            found += expand_ranges(text)
    return found


def _split_at_names(text: str, folder: Path) -> list[str]:
    """A comma starts a new item, unless a parameter follows it or it is in the name of a file."""
    path, suffix, _ = text.partition(".py")
    in_path = suffix and "," in path and os.path.isfile(folder / os.path.expanduser(path + suffix))
    kept_whole = len(path) if in_path else 0
    first, *pieces = text[kept_whole:].split(",")
    items = [text[:kept_whole] + first]
    for piece in pieces:
        is_parameter = re.match(rf"\s*(\w+\s*=|{_NUMBER}\s*(:|$))", piece)
        if is_parameter and ":" in items[-1]:
            items[-1] += "," + piece
        else:
            items.append(piece)
    return items


def number(value: Any, what: str) -> float:
    try:
        parsed = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        parsed = math.nan
    if not math.isfinite(parsed):
        raise GpustatError(f"{what} must be a finite number, not {value!r}.")
    return parsed


def whole(value: Any, what: str, least: int, most: int) -> int:
    """A whole number, also when written as 1e6."""
    digits = isinstance(value, str) and value.strip().isdecimal() and len(value) < 100
    exact = digits or (isinstance(value, Integral) and not isinstance(value, bool))
    parsed = int(value) if exact else number(value, what)
    if parsed != int(parsed):
        raise GpustatError(f"{what} must be a whole number, not {value}.")
    if not least <= parsed <= most:
        raise GpustatError(f"{what} must be at least {least:,} and at most {most:,}, not {value}.")
    return int(parsed)


def int_if_whole(value: Any) -> Any:
    """A whole float as an int, and anything else as it is. R's 2 arrives as 2.0."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def probability(value: Any, what: str) -> float:
    parsed = number(value, what)
    if not 0 < parsed < 1:
        hint = f" For {parsed:g}%, write {parsed / 100:g}." if 1 < parsed < 100 else ""
        raise GpustatError(f"{what} must lie strictly between 0 and 1, not {value}.{hint}")
    return parsed


def probabilities(value: Any, what: str) -> list[float]:
    return list(dict.fromkeys(probability(item, what) for item in comma_separated(value, what)))


def replications(value: Any) -> int:
    if isinstance(value, str) and re.fullmatch(r"\d{1,3}(,\d{3})+", value.strip()):  # as we print it
        value = value.replace(",", "")
    return whole(value, "reps", 1, MAX_REPS)


def sample_sizes(value: Any) -> list[int]:
    """Sizes such as "5:50:5,59". A range includes its end."""
    sizes: list[int] = []
    for item in comma_separated(value, "n"):
        parts = item.split(":") if isinstance(item, str) else [item]
        bounds = [whole(part, "n", 2, MAX_N) for part in parts[:2]]
        if len(parts) > 3 or bounds[0] > bounds[-1]:
            raise GpustatError(f"n = {item} is not a range: write first:last:step, as in 5:50:5.")
        step = whole(parts[2], "the step of n", 1, MAX_N) if len(parts) == 3 else 1
        sizes += range(bounds[0], bounds[-1] + 1, step)
        if len(sizes) > MAX_SIZES:
            raise GpustatError(f"n lists more than {MAX_SIZES:,} sizes: use a larger step.")
    return list(dict.fromkeys(sizes))


def choice(value: Any, what: str, choices: Iterable[str]) -> str:
    known = list(choices)
    if not isinstance(value, str) or value.strip().lower() not in known:
        raise unknown(what, value, known)
    return value.strip().lower()


def parameters(text: str, owner: str, names: Sequence[str]) -> dict[str, float]:
    """The part after the colon in "rnbu-mgf:s=5,lam=0.1". A bare first value takes the first name."""
    if text.strip() and not names:
        raise GpustatError(f"{owner} takes no parameters, but was given {text!r}.")
    values: dict[str, float] = {}
    for position, item in enumerate(text.split(",") if text.strip() else []):
        name, equals, value = (part.strip() for part in item.rpartition("="))
        if not equals and position > 0:
            raise GpustatError(f"{owner}: write {item!r} as name=value; the names are {', '.join(names)}.")
        name = name if equals else names[0]
        if name not in names:
            raise unknown(f"parameter of {owner}", name, names)
        if name in values:
            raise GpustatError(f"{owner}: {name} is given twice.")
        values[name] = number(value, f"{name} of {owner}")
    return values


def spelled(values: Mapping[str, float]) -> str:
    """The inverse of `parameters`, with no digit lost."""
    return ",".join(f"{name}={float(value)!r}".removesuffix(".0") for name, value in values.items())


def expand_ranges(spec: str) -> list[str]:
    """The texts that a range stands for, as "odl:s=0.5:3:0.5" stands for six. A range includes its end."""
    if spec.count(":") < 2:
        return [spec]
    from decimal import Decimal

    pieces = re.split(rf"(?<=[:=])({_NUMBER}(?::{_NUMBER})+)(?=,|$)", spec.strip())
    choices = [[piece] for piece in pieces]
    for place in range(1, len(pieces), 2):
        first, last, step, *extra = (*map(Decimal, pieces[place].split(":")), Decimal(1))
        if len(extra) > 1 or step <= 0 or first > last:
            raise GpustatError(
                f"{spec}: {pieces[place]} is not a range: write first:last:step, as in 1:3:0.5."
            )
        count = int((last - first) / step) + 1
        if count * math.prod(map(len, choices)) > MAX_SIZES:
            raise GpustatError(f"{spec} lists more than {MAX_SIZES:,} values: use a larger step.")
        choices[place] = [f"{(first + k * step).normalize():f}" for k in range(count)]
    return ["".join(parts) for parts in itertools.product(*choices)]
