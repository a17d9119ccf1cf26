"""The data sets that the five papers print."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from gpustat import parsing
from gpustat.lifetimes.sample import Lifetimes
from gpustat.reading.names import unit_in
from gpustat.reading.reader import read_lifetimes

DATA_FOLDER = Path(__file__).resolve().parents[1] / "data"

# What each holds, and whom the papers credit for it.
DATASETS = {
    "air_conditioning": ("days between failures of an aircraft's air conditioning", "Keating et al."),
    "covid_italy": ("daily COVID-19 death rates, Italy, 2020", "Almongy et al."),
    "covid_netherlands": ("daily COVID-19 death rates, the Netherlands, 2020", "EL-Sagheer et al."),
    "customer_arrivals": ("times between the arrivals of customers", "Grubbs 1971"),
    "leukemia_kotz": ("years survived after a diagnosis of leukaemia", "Kotz & Johnson"),
    "leukemia_saudi": ("days survived by leukaemia patients, Saudi Arabia", "Abouammoh et al. 1994"),
    "melanoma": ("survival of melanoma patients; censored", "Susarla & Van Ryzin 1978"),
    "transplant_allogeneic": (
        "months free of leukaemia after a donor's marrow; censored",
        "Ghitany & Al-Awadhi",
    ),
    "transplant_autologous": (
        "months free of leukaemia after their own marrow; censored",
        "Ghitany & Al-Awadhi",
    ),
}


def is_dataset(name: str) -> bool:
    return name.replace("-", "_").lower() in DATASETS


def read_dataset(name: str, **options: Any) -> Lifetimes:
    """Reads a data set that comes with gpustat. The options are those of `read_lifetimes`."""
    name = parsing.choice(name.replace("-", "_") if isinstance(name, str) else name, "data set", DATASETS)
    data = read_lifetimes(DATA_FOLDER / "lifetimes" / f"{name}.csv", **options)
    summary, origin = DATASETS[name]
    notes = [f"data set {name}: {summary} ({origin})"]
    # How the file was read is of interest only if the user had a say in it.
    if any(value is not None and value is not False for value in options.values()):
        notes += data.notes[1:]
    return replace(data, notes=notes, name=name, time_name=None, time_unit=unit_in(summary.split()[0]))


def load_dataset(name: str) -> Lifetimes:
    """Load one of the data sets that come with gpustat.

    Parameters
    ----------
    name : str
        The data set's name. `gpustat.catalogue()` lists them.

    Returns
    -------
    Lifetimes
        Its times and events.

    Raises
    ------
    GpustatError
        If there is no data set of that name.

    See Also
    --------
    read_lifetimes : Read a file of your own.

    Examples
    --------
    >>> melanoma = load_dataset("melanoma")
    >>> melanoma.n, melanoma.events_count
    (81, 46)
    """
    return read_dataset(name)
