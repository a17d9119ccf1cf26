"""The times may be those for which units were out of service, and not their lives."""

from gpustat.reading.checks.finding import Finding
from gpustat.reading.roles.interpretation import Interpretation


def times_to_repair(reading: Interpretation) -> Finding | None:
    """Warns of times that are named as downtime.

    It does not refuse them, as they may be what the user means.
    """
    if not (reading.time and reading.time.names_repair_time):
        return None
    return Finding(
        f"{reading.time.title} looks like a time to repair, and not a life. To test how long the units last, "
        "give the time for which each ran before it failed. If that is what this column holds, rename it.",
        "slight",
    )
