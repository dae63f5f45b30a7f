"""Relative and inertial orbital motion."""
