"""Solving a strong model that a user has edited, with what `legs` knows. docs/tour-model.md explains it."""
