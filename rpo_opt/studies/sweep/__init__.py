"""Sweeps over a mission's keys."""
