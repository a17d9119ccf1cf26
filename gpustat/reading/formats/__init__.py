"""Open each kind of file or frame, and find the table in it. source.py chooses among them."""
