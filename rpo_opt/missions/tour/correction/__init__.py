"""A tour's plan under nonlinear gravity: what it misses by, and its correction."""
