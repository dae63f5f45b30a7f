"""Room for rounding in a time."""

# As a fraction of a step.
TIME_TOLERANCE = 1e-6
