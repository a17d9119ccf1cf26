"""Run simulations in pieces, and reduce each piece to a summary that merges exactly."""
