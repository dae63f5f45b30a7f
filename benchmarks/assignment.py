"""The assignment methods by communication range, after John Sabu (2021), and by size.

Usage: python benchmarks/assignment.py [range | size]
"""

import sys
import time

import numpy as np
from measure import alone, header, row
from scipy.spatial.distance import cdist

import rpo_opt as rpo
from rpo_opt.assignment import METHODS, assign, range_graph
from rpo_opt.dynamics import linear
from rpo_opt.missions.assembly.approach import next_waypoints
from rpo_opt.missions.assembly.mirror import Mirror

ORBIT = rpo.Orbit(semi_major_axis="7275 km", eccentricity=0.05)
TIMES = np.linspace(0, 4000, 11)
RANGES = {"high": 10_000, "medium": 1000, "low": 250}
SEEDS = 20
CENTRAL = ("hungarian", "highs")


def scattering(rings, seed):
    """Starts in a cube 6 km wide, and the slots of a mirror."""
    slots = Mirror(rings=rings, segment_aperture=1.32, curvature_radius=15.88, expansion=10).slots.positions
    return np.random.default_rng(seed).uniform(-3000, 3000, slots.shape), slots


def approach(method, radius, seed):
    """Fly the glideslope from rest, assigning by distance at every pulse."""
    positions, slots = scattering(2, seed)
    tasks, path = np.arange(len(slots)), [positions]
    rounds = messages = apart = 0
    for pulse in range(len(TIMES) - 1):
        costs, graph = cdist(path[-1], slots), range_graph(path[-1], radius)
        connected = len(assign(costs, "greedy", graph, max_rounds=1).groups) == 1
        apart += not connected
        # As in the thesis, the auction keeps its assignment until the graph is connected.
        if connected or method != "auction":
            start = tasks if method in ("greedy", "hybrid") else None
            result = assign(costs, method, None if method in CENTRAL else graph, start=start)
            tasks, rounds, messages = result.tasks, rounds + result.rounds, messages + result.messages
        path.append(next_waypoints(TIMES[pulse:], path[-1], slots[tasks]))
    length = np.linalg.norm(np.diff(path, axis=0), axis=2).sum()
    return length, delta_v(path), apart, rounds, messages, len(set(tasks)) < len(tasks)


def delta_v(path):
    velocities, total = np.zeros_like(path[0]), 0.0
    for coast, here, there in zip(
        linear.transition(ORBIT, TIMES[:-1], TIMES[1:]), path, path[1:], strict=False
    ):
        leaving = np.linalg.solve(coast[:3, 3:], (there - here @ coast[:3, :3].T).T).T
        total += np.linalg.norm(leaving - velocities, axis=1).sum()
        velocities = np.hstack([here, leaving]) @ coast[3:].T
    return total + np.linalg.norm(velocities, axis=1).sum()


def by_range():
    best = np.mean([approach("hungarian", 1, seed) for seed in range(SEEDS)], axis=0)
    print(f"Central optimum: {best[0]:.0f} m, {best[1]:.1f} m/s\n")
    titles = (
        "Extra path (m)",
        "Extra Δv (m/s)",
        "Pulses disconnected",
        "Rounds",
        "Messages",
        "Ends in conflict",
    )
    header("Range", "Method", *titles)
    for name, radius in RANGES.items():
        for method in ("auction", "greedy", "hybrid", "local-hungarian"):
            mean = np.mean([approach(method, radius, seed) for seed in range(SEEDS)], axis=0)
            extra = (f"{mean[0] - best[0]:z.0f}", f"{mean[1] - best[1]:z.2f}")
            talk = (f"{mean[2]:.1f}", f"{mean[3]:.0f}", f"{mean[4]:.0f}")
            row(name, method, *extra, *talk, f"{mean[5] * SEEDS:.0f} of {SEEDS}")


def timed(method):
    """CPU seconds at each size, on a graph with about 20 neighbours an agent at the largest."""
    assign(np.eye(2), method)
    seconds = []
    for rings in (2, 5, 8, 12):
        positions, slots = scattering(rings, 0)
        costs = cdist(positions, slots)
        graph = None if method in CENTRAL else range_graph(positions, 1400 * (468 / len(slots)) ** (1 / 3))
        began = time.process_time()
        result = assign(costs, method, graph)
        seconds.append(time.process_time() - began)
        if len(result.groups) > 1:
            raise RuntimeError(result.message)
    return seconds, result, result.cost - assign(costs).cost


def by_size():
    header("Method", "18", "90", "216", "468", "Ratio", "Peak MB", "Rounds", "Excess (m)", "Conflicts")
    reference = None
    for method in METHODS:
        (seconds, result, excess), memory = alone(timed, method)
        reference = reference or seconds[-1]
        times = (f"{1000 * each:.1f}" for each in seconds)
        cost = "" if result.conflicts else f"{excess:z.2f}"
        figures = (
            f"{seconds[-1] / reference:.1f}",
            f"{memory:.0f}",
            result.rounds,
            cost,
            len(result.conflicts),
        )
        row(method, *times, *figures)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("range", "size"):
        {"range": by_range, "size": by_size}[part]()
        print()
