"""What the user has said about a table."""

from dataclasses import dataclass
from typing import Any

from gpustat.errors import GpustatError


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read_lifetimes`, checked. None is for what was left unsaid."""

    # For each role that the user has spoken of, such as "time" or "event": a column, or "none".
    columns: dict[str, Any]
    event_value: Any
    blank: str | None
    dates: str | None
    as_of: str | None
    where: Any
    block: bool
    drop_missing: bool
    decimal: str | None
    sheet: str | None
    encoding: str | None

    def __post_init__(self) -> None:
        named = set(self.named_columns)
        if self.block and (named or self.where is not None):
            raise GpustatError("--block reads every number as a time, so no column can be named with it.")
        if ("start" in named) != ("end" in named):
            raise GpustatError(
                "--start and --end go together. For an age at which observation began, use --entry."
            )
        if self.as_of is not None and "end" not in named:
            raise GpustatError(
                "--as-of is the end of the units that are still running: add --start and --end."
            )
        if {"start", "time"} <= named:
            raise GpustatError(
                "the time is either --time, or the span from --start to --end: give one or the other."
            )
        if "censored_counts" in named and ("count" not in named or named & {"event", "censored_times"}):
            raise GpustatError(
                "--censored-counts goes with --count, for the failures, and with no other status."
            )

    def settles(self, *roles: str) -> bool:
        """Whether the user has named the column of any of these roles, or said that there is none."""
        return not self.columns.keys().isdisjoint(roles)

    @property
    def names_time_and_status(self) -> bool:
        return self.settles("event") and self.settles("time", "start")

    @property
    def named_columns(self) -> dict[str, Any]:
        """The column that the user named for each role, leaving out those set to "none".

        There is always a time, so for that role "none" is a column's name.
        """
        return {role: name for role, name in self.columns.items() if role == "time" or not _is_none(name)}

    @property
    def names_a_column(self) -> bool:
        return bool(self.named_columns) or self.where is not None

    @property
    def needs_several_columns(self) -> bool:
        """Whether a line such as 12,5 must be two cells. With a decimal comma, --time alone allows one."""
        others = set(self.named_columns) - {"time"}
        return bool(others) or self.where is not None or (self.settles("time") and self.decimal != ",")


def _is_none(name: object) -> bool:
    return isinstance(name, str) and name.lower() == "none"
