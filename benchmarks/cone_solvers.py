"""The Big-M model of rendezvous_small, by outer approximation and on SCIP."""

import time

from measure import alone, figure, header, row, shipped

import rpo_opt as rpo


def run(solver):
    start = time.process_time()
    plan = rpo.solve(shipped("rendezvous_small"), method="big-m", solver=solver, time_limit=150)
    return plan.status, plan.objective, plan.bound, time.process_time() - start


if __name__ == "__main__":
    header("Solver", "Status", "Δv, m/s", "Bound", "CPU, s", "MB")
    for solver in ("highs", "scip"):
        (status, objective, bound, seconds), memory = alone(run, solver)
        row(solver, status, figure(objective, ".6f"), figure(bound, ".6f"), f"{seconds:.1f}", f"{memory:.0f}")
