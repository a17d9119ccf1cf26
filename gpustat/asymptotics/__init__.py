"""Large-sample theory: a statistic's normal limit, and its efficiency along a family of distributions."""
