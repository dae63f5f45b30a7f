"""Studies that run many solves."""
