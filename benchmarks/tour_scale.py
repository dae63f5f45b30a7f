"""Time and memory of `legs` against targets, vehicles and steps, on seeded clouds of drifting objects."""

import numpy as np
from measure import alone, figure, header, row, shipped

import rpo_opt as rpo

GAP, SECONDS = 0.005, 60
# Targets, vehicles and steps. The first is the base of the ratios.
SIZES = [(10, 4, 120), *((t, 4, 120) for t in (5, 20, 30, 40))]
SIZES += [(10, v, 120) for v in (1, 2, 8)] + [(10, 4, steps) for steps in (300, 600, 1200)]


def cloud(targets, vehicles, steps):
    positions = np.random.default_rng(0).uniform(-1, 1, (targets, 3)) * (400, 3000, 300)
    starts = np.linspace(-4000, 4000, vehicles)
    return rpo.Tour(
        duration=14400,
        step=14400 / steps,
        orbit={"semi_major_axis": "42164 km"},
        vehicles=[{"name": f"v{i}", "position": (0, y, 0)} for i, y in enumerate(starts.tolist())],
        targets=[
            {"name": f"t{i}", "position": p, "motion": "drifting"} for i, p in enumerate(positions.tolist())
        ],
    )


def main():
    alone(rpo.solve, shipped("rendezvous_one"))
    header("Mission", "Targets", "Vehicles", "Steps", "Δv, m/s", "Gap", "Time, s", "Ratio", "Memory, MB")
    base = None
    for name, mission in [
        *(("cloud", cloud(*size)) for size in SIZES),
        ("`rendezvous_twenty`", shipped("rendezvous_twenty")),
    ]:
        plan, memory = alone(rpo.solve, mission, gap=GAP, time_limit=SECONDS)
        base = base or plan.solve_time
        size = len(mission.targets), len(mission.vehicles), mission.steps
        figures = figure(plan.objective, ".4f"), figure(plan.gap, ".2%")
        row(name, *size, *figures, f"{plan.solve_time:.1f}", f"{plan.solve_time / base:.1f}", f"{memory:.0f}")


if __name__ == "__main__":
    main()
