"""Observation orbits: image a satellite from all sides, close by and well lit (Verstraete, 2017)."""
