"""A user's data: from a file or a Python object to checked lifetimes."""
