"""The default method against the plain genetic algorithm, which gets ten times its processor time."""

import sys
import time

from measure import figure, header, row, shipped

import rpo_opt as rpo
from rpo_opt.core.options import Options
from rpo_opt.missions.observation import solve as methods
from rpo_opt.solvers import watch

HANDICAP = 10
# So many generations that only the time limit ends the genetic algorithm.
ENDLESS = 1e6


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def main():
    # Other work on the machine must not eat into either method's time.
    watch.time = type("Clock", (), {"perf_counter": time.process_time})
    rpo.solve(shipped("observation_lit"), time_limit=1e-3)
    header("Mission", "Method", "CPU time (s)", "Status", "Cost", "Burns")
    for name in sys.argv[1:] or ("observation_lit", "observation_backlit"):
        mission = shipped(name)
        default, seconds = timed(rpo.solve, mission)
        plain = timed(methods.solve, mission, Options("genetic", time_limit=HANDICAP * seconds), ENDLESS)
        for plan, spent in ((default, seconds), plain):
            burns = sum(len(vehicle.impulses) for vehicle in plan.vehicles)
            row(f"`{name}`", plan.method, f"{spent:.1f}", plan.status, figure(plan.objective, ".1f"), burns)


if __name__ == "__main__":
    main()
