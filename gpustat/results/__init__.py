"""Results, and the formats and figures that they are written in."""
