"""The indirect method against the direct one, on the shipped cluster and on seeded random ones."""

import sys
import time
from pathlib import Path

import numpy as np

import rpo_opt as rpo
from rpo_opt.core.options import Options
from rpo_opt.missions.cluster import direct, indirect
from rpo_opt.missions.cluster import solve as methods
from rpo_opt.missions.cluster.indirect.primer import conditions
from rpo_opt.missions.cluster.plans import plan_of
from rpo_opt.missions.cluster.problem import Problem
from rpo_opt.solvers.watch import Watch


def scattered(seed: int) -> rpo.Cluster:
    """Two to five unlike modules, for one to three orbits. Every third cluster lies in one plane."""
    random, flat = np.random.default_rng(seed), seed % 3 == 2
    tilt = random.uniform(20, 100)
    vehicles = [
        {
            "name": f"module-{k}",
            "orbit": {
                "semi_major_axis": 7e6 + 1e3 * random.normal(),
                "eccentricity": 0.002 + 2e-4 * random.normal(),
                "inclination": f"{tilt + (0 if flat else 0.01 * random.normal())} deg",
                "true_anomaly": f"{40 + 0.05 * random.normal()} deg",
            },
            "mass": 8 + 0.002 * random.normal(),
            "thrust": 10 ** random.uniform(-1.7, -0.7),
            "isp": random.uniform(60, 80),
            "area": 0.1,
            "time_shift": 0.3 * k,
            "raan_shift": f"{0 if flat else 0.005 * k} deg",
        }
        for k in range(random.integers(2, 6))
    ]
    goal = {"semi_major_axis": 7e6, "eccentricity": 0.002, "inclination": f"{tilt} deg"}
    duration = random.uniform(5800, 17400)
    return rpo.Cluster(
        duration=duration, density=1e-13, reference=goal if seed % 2 else None, vehicles=vehicles
    )


def compare(name: str, mission: rpo.Cluster) -> None:
    """Print each method's propellant, CPU time, replay and worst module's conditions."""
    problem, manoeuvre = Problem.of(mission), None
    methods.prepare(problem)
    indirect.prepare(problem)
    for method in ("direct", "indirect"):
        start, watch = time.process_time(), Watch(Options())
        manoeuvre = indirect.refine(problem, manoeuvre, watch) if manoeuvre else direct.solve(problem, watch)
        row = f"{name:14}{problem.count} {method:9}{time.process_time() - start:5.1f} s"
        if manoeuvre is None:
            print(row, "no manoeuvre", flush=True)
            return
        plan, found = plan_of(mission, manoeuvre, method), conditions(problem, manoeuvre)
        print(
            f"{row}{1e3 * plan.objective:10.3f} g  replay {plan.verify().ok}"
            f"  agreement {min(own.agreement for own in found):.2%}"
            f"  angle {np.degrees(np.nanmax(np.concatenate([own.angles for own in found]))):.2f} deg"
            f"  waste {max(own.waste for own in found):.3%}",
            flush=True,
        )


if __name__ == "__main__":
    compare("cluster_three", rpo.load(Path(__file__).parents[1] / "models" / "cluster_three.toml"))
    for number in map(int, sys.argv[1:] or range(6)):
        compare(f"seed {number}", scattered(number))
