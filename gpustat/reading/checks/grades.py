"""How much a check's finding weighs. Plain text is a suspicion."""


class Sure(str):
    """The reading is surely wrong, so it is refused whatever the user has named."""


class Slight(str):
    """The reading is more often right than wrong, so this is only a warning."""
