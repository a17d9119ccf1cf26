"""Find which column holds what, where the user has not said."""
