"""Turn a test's array code into a routine for the kernel, by running it once on arrays that only record."""
