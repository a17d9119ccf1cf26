"""What is simulated: lifetime distributions and censoring."""
