"""From a user's file, frame or arrays to checked `Lifetimes`.

A table goes through four steps, which reader.py calls in turn:

1. `formats/` opens it, and gives a `Table`. Each of its columns is loaded and typed when first used.
2. `roles/` finds which column holds the times, which the status, and so on.
3. `checks/` refuses a table that may well mean something else.
4. extract.py turns the chosen columns into numbers.
"""
