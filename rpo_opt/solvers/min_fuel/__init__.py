"""The solver of one leg: the least fuel that reaches a state and keeps the rules."""
