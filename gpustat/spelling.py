"""An option's two spellings: `--event-value 2` in a command, and `event_value=2` in Python.

Messages are written with flags. An error that is raised in Python spells them as arguments when it is shown.
"""

import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from gpustat.options import OPTIONS

# The words with which our messages go on after a flag that has no value, as in "leave --exact out".
# Any other word after a flag is its value. tests/test_spelling.py lists the values that this leaves.
CONNECTIVES = frozenset(
    """a and are ask could does for go goes holds is joins must needs or out starts to as would""".split()
)
_FLAG = re.compile(
    r"""`[^`]*`                                # a whole command, which stays as it is
    | (?<!\w)'[^']*'                           # and so does a user's own text
    | (?<![\w-])--(?P<name>[a-z]+(?:-[a-z]+)*)
      (?P<rest>\ (?P<value>'[^']*'|[.,](?=\ |$)|[^\s'`)]*[^\s'`).,;:]))?
    """,
    re.VERBOSE,
)
_ARGUMENT_NAMES = {"class": "ageing_class", "plot": "plot()"}  # where they are not just the flag's own

_is_a_command: ContextVar[bool] = ContextVar("is a command", default=False)


@contextmanager
def spelling_as_flags() -> Iterator[None]:
    """Makes errors keep their flags, for as long as it lasts. Every command runs within it."""
    token = _is_a_command.set(True)
    try:
        yield
    finally:
        _is_a_command.reset(token)


def for_the_caller(message: str) -> str:
    """A message with its options spelled as its reader would write them."""
    return message if _is_a_command.get() else _FLAG.sub(_as_argument, message)


def _as_argument(found: re.Match[str]) -> str:
    flag, rest, value = found["name"], found["rest"] or "", found["value"]
    if flag is None:
        return found[0]
    name = _ARGUMENT_NAMES.get(flag, flag.replace("-", "_"))
    if name not in OPTIONS and flag not in _ARGUMENT_NAMES:  # a flag of pip's, say
        return found[0]
    if name in OPTIONS and OPTIONS[name].python_type == "bool":
        return f"{name}=True{rest}"
    if value is None or value in CONNECTIVES:
        return f"`{name}`{rest}"
    return f"{name}={_as_python(value)}"


def _as_python(value: str) -> str:
    """A flag's value as Python: a number or a placeholder such as COL as it is, and anything else quoted."""
    if re.fullmatch(r"\d{1,3}(,\d{3})+", value):
        return value.replace(",", "_")
    if re.fullmatch(r"(0|[1-9]\d*)(\.\d+)?(e-?\d+)?|V|COL|DATE", value):
        return value
    return repr(shlex.split(value)[0] if value.startswith("'") else value)
