"""Help in groups, and hints for the slips that people make on a command line."""

import shlex
from typing import Any

from typer.core import TyperCommand, TyperGroup

from gpustat.errors import printable
from gpustat.options import HEADINGS


def examples(*lines: str) -> str:
    """An epilog. Its backspace keeps the lines from being joined."""
    heading = "Example:" if len(lines) == 1 else "Examples:"
    return "\n".join(["\b", heading, *(f"  gpustat {line}" for line in lines)])


class Command(TyperCommand):
    """A command whose help lists its options under headings, and which explains any stray argument."""

    allow_extra_args = True  # so that `invoke` can say what to do with them

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[Any]] = {heading: [] for heading in ("Arguments", *HEADINGS.values(), "Other")}
        for parameter in self.get_params(ctx):
            heading = HEADINGS.get(str(parameter.name), "Other")
            if record := parameter.get_help_record(ctx):
                groups["Arguments" if parameter.param_type_name == "argument" else heading].append(record)
        for heading, records in groups.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)

    def invoke(self, ctx: Any) -> Any:
        if ctx.args:
            ctx.fail(
                f"Got unexpected extra arguments ({printable(' '.join(ctx.args))}). Write a list with commas "
                "and no spaces, as in --n 10,20,30, and put quotes around a name that has a space."
            )
        return super().invoke(ctx)


class Commands(TyperGroup):
    """The group of all commands, which suggests the one that a mistyped name may mean."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if "." in args[0] and not args[0].startswith("-"):  # a file's name
            command = "study run" if args[0].endswith(".toml") else "test"
            name = printable(shlex.quote(args[0]))
            ctx.fail(f"No such command {name}. For a file, write: gpustat {command} {name}")
        return super().resolve_command(ctx, args)
