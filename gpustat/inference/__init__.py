"""One data set: its statistics, the null that they are set against, and the verdict."""
