"""Compiles a test of one sample, or of one pair, with Numba. Only a job that needs it imports this."""
