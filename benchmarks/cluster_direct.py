"""The direct method on `cluster_three`: a cold solve, the estimate, and warm solves from noisy states."""

import time
from pathlib import Path

import numpy as np

import rpo_opt as rpo
from rpo_opt.core.options import Options
from rpo_opt.missions.cluster import direct
from rpo_opt.missions.cluster.motion import fly
from rpo_opt.missions.cluster.problem import Problem
from rpo_opt.solvers.watch import Watch


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def main():
    problem = Problem.of(rpo.load(Path(__file__).parents[1] / "models" / "cluster_three.toml"))
    watch, random = Watch(Options()), np.random.default_rng(0)
    direct.estimate(problem)
    manoeuvre, cold = timed(direct.solve, problem, watch)
    print(f"cold: {1e3 * manoeuvre.propellant(problem).mean():.2f} g a module in {cold:.2f} s")
    estimate, seconds = timed(direct.estimate, problem)
    print(f"estimate: {1e3 * estimate / problem.count:.2f} g in {seconds / cold:.2f} of that time")
    flight, results = fly(problem, manoeuvre), []
    for node in np.linspace(0, 0.9 * len(flight.times), 30).astype(int):
        now, states = flight.times[node], flight.states[:, node]
        noise = random.normal(size=(problem.count, 6)) * np.repeat([5, 0.01], 3)
        rest = problem.restarted(states[:, :6] + noise, states[:, 6], problem.duration - now)
        results.append(timed(direct.solve, rest, watch, manoeuvre.after(now)))
    found, median = sum(each is not None for each, _ in results), np.median([each for _, each in results])
    print(f"warm: {found} of {len(results)} solved, in a median {median / cold:.2f} of that time")


if __name__ == "__main__":
    main()
