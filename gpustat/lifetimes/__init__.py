"""A data set once it is read: its sample, its rounding and its estimates."""
