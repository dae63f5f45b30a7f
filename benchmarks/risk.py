"""What a stated risk costs: `risk = 0.001`, beside the plain optimum and beside zones that are simply grown.

The grown zones get the same guidance, and the least growth, to 2%, at which the same covariance bound holds.
A second table times re-plans. `risk.py [TOUR ... | replan]` gives only those rows, or only that table.
"""

import sys
import time

import numpy as np
from measure import header, row, shipped

import rpo_opt as rpo
from rpo_opt.missions.tour.risk.guidance import Guided
from rpo_opt.verification.monte_carlo import Trial

GAP, RISK, FLIGHTS = 1e-3, 1e-3, 10_000
ERRORS = {
    "position": 0.1,
    "velocity": 1e-3,
    "thrust": 0.01,
    "pointing": "0.5 deg",
    "fix": 0.1,
    "acceleration": 1e-6,
}
LOW = {"orbit": {"altitude": "500 km"}, "burns": "impulsive", "errors": ERRORS, "risk": RISK}
# Only zones that are grown until they nearly touch a viewpoint take this long.
GROWN_SECONDS = 5
THESIS = ("inspection_one_sampled", "inspection_two_sampled", "rendezvous_one", "rendezvous_two")
OFF = [1, -1, 0.5, 1e-3, 0, 0]
RING = [[36, 8, 10], [-5, 38, -12], [-34, -6, 16], [6, -20, -33]]
TOURS = {
    "views round a sphere": LOW
    | {
        "duration": 7200,
        "step": 60,
        "vehicles": [{"name": "inspector", "position": [0, -250, 0]}],
        "targets": [{"name": f"view-{i}", "position": point} for i, point in enumerate(RING)],
        "keep_out": [{"shape": "sphere", "radius": 30}],
    },
    "safe views": LOW
    | {
        "duration": 9000,
        "step": 200,
        "passive_safety": 5700,
        "vehicles": [{"name": "inspector", "position": [0, -250, 0], "fuel_norm": "l2"}],
        "targets": [
            {"name": f"view-{i}", "position": [side * 45, -side * 10, 30]} for i, side in enumerate((1, -1))
        ],
        "keep_out": [{"shape": "sphere", "radius": 25}],
    },
    "past a box": LOW
    | {
        "duration": 3000,
        "step": 100,
        "burns": "finite",
        "vehicles": [{"name": "chaser", "position": [0, -120, 5], "end": {"position": [0, 120, 0]}}],
        "keep_out": [{"half_widths": [40, 25, 40], "center": [-50, 0, 0]}],
    },
    "two that cross": LOW
    | {
        "duration": 2400,
        "step": 100,
        "min_separation": 30,
        "vehicles": [
            {"name": name, "position": [0, 0, side], "end": {"position": [0, 0, -side]}}
            for name, side in (("north", 70), ("south", -70))
        ],
    },
}


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def grown(plain, metres):
    zones = [
        zone.model_copy(update={"radius": zone.radius + metres})
        if zone.shape == "sphere"
        else zone.model_copy(update={"half_widths": tuple(each + metres for each in zone.half_widths)})
        for zone in plain.keep_out
    ]
    return plain.replace(
        keep_out=zones, min_separation=plain.min_separation and plain.min_separation + metres
    )


def least_growth(mission, plain, response):
    """The growth in metres and the Δv; None if every growth that keeps the risk leaves no plan."""
    low, high, best = 0.0, 0.12 * plain.length_scale, None
    for _ in range(20):
        metres = (low + high) / 2
        try:
            plan = rpo.solve(grown(plain, metres), gap=GAP, time_limit=GROWN_SECONDS)
        except rpo.InputError:
            plan = None
        if plan and plan.found and Guided(mission, plan, response).chance > RISK:
            low = metres
        else:
            high, best = metres, (metres, plan.objective) if plan and plan.found else best
        if high - low < 0.02 * high:
            break
    return best


def replans():
    """The slowest of three re-plans of each of the thesis's tours, from states that are a metre off."""
    header("Tour", "First solve (s)", "Slowest re-plan (s)")
    for name in THESIS:
        plan, first = timed(rpo.solve, shipped(name))
        seconds = []
        for share in (0.1, 0.33, 0.66):
            now = round(plan.mission.steps * share) * plan.mission.step
            states = {
                each.name: plan.states([now - 1e-6], vehicle=each.name)[0] + OFF for each in plan.vehicles
            }
            rest, planning = timed(rpo.replan, plan, time=now, states=states)
            again, solving = timed(rpo.solve, rest)
            assert again.status == "optimal", again.message
            seconds.append(planning + solving)
        row(name, f"{first:.2f}", f"{max(seconds):.2f}")


def main(names):
    missions = {name: rpo.Tour(**keys) for name, keys in TOURS.items()} | {
        "station_approach": shipped("station_approach")
    }
    header(
        "Tour",
        "Plain (m/s)",
        "At the risk",
        "At 99%",
        "Grown zones",
        "Time (s), ratio",
        "Breaches",
        "Flights (s)",
    )
    for name, mission in missions.items():
        if names and name not in names:
            continue
        plain = mission.replace(errors=None, risk=None)
        rpo.solve(plain, gap=0.5)
        optimum, quick = timed(rpo.solve, plain, gap=GAP)
        plan, slow = timed(rpo.solve, mission, gap=GAP)
        trial = Trial(plan)
        sample, flying = timed(trial.fly, mission.errors, np.random.default_rng(1), FLIGHTS)
        rival = least_growth(mission, plain, plan.details["response_time"])
        row(
            name,
            f"{optimum.objective:.5f}",
            f"{plan.objective:.5f}",
            f"{np.quantile(sample.delta_v.sum(axis=1), 0.99):.4f}",
            "none keeps it" if rival is None else f"{rival[1]:.5f} ({rival[0]:.2f} m)",
            f"{slow:.1f}, {slow / quick:.0f}",
            int((sample.clearances < -trial.course.tolerance).any(axis=1).sum()),
            f"{flying:.1f}",
        )


if __name__ == "__main__":
    if sys.argv[1:] != ["replan"]:
        main(sys.argv[1:])
    if sys.argv[1:] in ([], ["replan"]):
        replans()
