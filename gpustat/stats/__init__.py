"""The tests: how they are declared, and how a declaration becomes a number."""
