"""What a check finds, and how much that weighs."""

from typing import Literal, NamedTuple

Grade = Literal["sure", "suspect", "slight"]


class Finding(NamedTuple):
    """A sign that a table may be misread. Its text names the cause, and the options that settle it.

    Its grade says how much it weighs:
    sure: the reading is wrong, so it is refused whatever the user has named.
    suspect: it is refused, unless the user has named both the time and the status. Then it is a warning.
    slight: the reading is more often right than wrong, so this is only a warning.
    """

    text: str
    grade: Grade = "suspect"
