"""Give a command its options, from the table in gpustat/options.py. Values stay text: the jobs check them."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from gpustat.options import OPTIONS

VARIANT = "form=invariant estimator=v"
RUN = "seed stream backend=auto threads batch"
Command = Callable[..., None]


def takes(*groups: str, **helps: str) -> Callable[[Command], Command]:
    """Adds options by name, or as name=default. The command receives in **options those that have a value.

    `helps` replaces an option's help, and so makes it one that takes a single value.
    """

    def decorate(command: Command) -> Command:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind is not p.VAR_KEYWORD]
        added = [_parameter(*item.partition("=")[::2], helps) for group in groups for item in group.split()]

        def run(**values: Any) -> None:
            command(**{name: value for name, value in values.items() if value is not None})

        run.__name__, run.__doc__ = command.__name__, command.__doc__
        run.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
        return run

    return decorate


def _parameter(name: str, default: str, helps: dict[str, str]) -> inspect.Parameter:
    option, flag = OPTIONS[name], "--" + name.replace("_", "-")
    kind: Any = Path | None if option.python_type == "path" else str | None
    about, value = helps.get(name, option.help), default or None
    if option.metavar is None:
        kind, flag = bool | None, flag + "/--no-combined" * (name == "combined")
    elif option.repeats and name not in helps:
        kind, value = list[str] | None, None
        about += f" Default: {default}." if default else " Repeat it for more."
    annotation = Annotated[kind, typer.Option(flag, help=about, metavar=option.metavar)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=value, annotation=annotation)
