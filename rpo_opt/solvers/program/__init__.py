"""A model in matrix form, and what can be done with that form alone."""
