"""What is simulated: lifetime laws and censoring."""
