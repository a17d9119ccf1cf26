"""A table's cells: what each asks for, the fewest simulations that fill them, and their rows."""
