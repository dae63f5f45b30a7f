"""Monte Carlo flights of a plan under errors."""
