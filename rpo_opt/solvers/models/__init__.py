"""A mission's Pyomo or CVXPY model in the user's hands: solving, exporting and importing it."""
