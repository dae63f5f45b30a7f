"""Cluster flight: on-off manoeuvres that keep modules together."""
