"""Fleet servicing: each method on the shipped missions. Arguments: the methods, by default both."""

import sys
import time

from measure import alone, figure, header, row, shipped

import rpo_opt as rpo


def run(name, method):
    mission, start = shipped(name), time.process_time()
    plan = rpo.solve(mission, method=method)
    served = sum(len(vehicle.visits) for vehicle in plan.vehicles)
    grams = 1e3 * plan.details.get("propellant", 0)
    figures = figure(plan.objective, ",.0f"), figure(plan.bound, ",.0f"), f"{grams:.1f}"
    return served, *figures, f"{time.process_time() - start:.0f}"


if __name__ == "__main__":
    header("Mission", "Method", "Sites", "Makespan (s)", "Bound (s)", "Propellant (g)", "CPU s", "Peak MB")
    for name in ("fleet_twelve", "fleet_twenty"):
        for method in sys.argv[1:] or rpo.FleetServicing.methods:
            cells, memory = alone(run, name, method)
            row(f"`{name}`", f"`{method}`", *cells, f"{memory:.0f}")
