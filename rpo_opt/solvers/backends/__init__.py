"""The solvers: HiGHS, ECOS, Clarabel, SCIP, and those that Pyomo or CVXPY can reach."""
