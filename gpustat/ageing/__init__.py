"""Which ageing classes a distribution is in, by a numerical check of their definitions."""
