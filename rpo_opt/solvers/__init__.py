"""Solver back ends and search tools that know nothing of any one mission."""
