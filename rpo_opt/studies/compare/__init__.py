"""Comparisons of methods and solvers."""
