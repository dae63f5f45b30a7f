"""Twenty seeded transfers round a sphere: the package against successive convexification in CVXPY.

python benchmarks/round_a_sphere.py

The script starts from a straight line, and keeps outside the sphere at four instants of each step. The
package keeps outside at every instant, proves a bound and replays its plan. Times are of the processor, with
both already loaded, and each is the least of three runs.
"""

import time

import cvxpy as cp
import numpy as np

import rpo_opt as rpo
from rpo_opt.dynamics import hcw

TRANSFERS, SAMPLES, MOST_ROUNDS, LEAST_GAIN, REPEATS = 20, 4, 50, 1e-4, 3


def transfer(seed):
    """From one side of a sphere to the other, so that the straight line passes through it."""
    rng = np.random.default_rng(seed)
    radius, way = rng.uniform(80, 170), rng.normal(size=3) * (0.6, 1, 0.4)
    way *= radius / np.linalg.norm(way)
    start, end = (side * rng.uniform(1.3, 1.9) * way + rng.normal(size=3) * 0.1 * radius for side in (-1, 1))
    vehicle = {"name": "v", "position": start.tolist(), "end": {"position": end.tolist()}}
    return rpo.Tour(
        duration=1200,
        step=30,
        orbit={"semi_major_axis": "6778 km"},
        vehicles=[vehicle | {"max_acceleration": 0.005, "fuel_norm": "l2", "thrust_norm": "l2"}],
        keep_out=[{"shape": "sphere", "radius": radius}],
    )


def convexified(tour):
    """The Δv at which successive convexification settles."""
    (vehicle,), (zone,), steps, rate = tour.vehicles, tour.keep_out, tour.steps, tour.orbit.rate
    offsets = tour.step * np.arange(1, SAMPLES + 1) / SAMPLES
    drifts, pushes = hcw.transition(rate, offsets), hcw.thrust_response(rate, offsets) / tour.step
    states, burns = cp.Variable((steps + 1, 6)), cp.Variable((steps, 3))
    later = [states[:-1] @ drift.T + burns @ push.T for drift, push in zip(drifts, pushes, strict=True)]
    points, sizes = cp.vstack([each[:, :3] for each in later]), cp.norm(burns, axis=1)
    fixed = [states[0] == vehicle.state, states[-1] == vehicle.end_state, states[1:] == later[-1]]
    fixed.append(sizes <= vehicle.max_acceleration * tour.step)
    shares = (offsets[:, None] + tour.step * np.arange(steps)).reshape(-1, 1) / tour.duration
    path, cost = (1 - shares) * vehicle.position + shares * vehicle.end_state[:3], np.inf
    for _ in range(MOST_ROUNDS):
        normals = path / np.linalg.norm(path, axis=1, keepdims=True)
        inside = cp.pos(zone.radius - cp.sum(cp.multiply(normals, points), axis=1))
        problem = cp.Problem(cp.Minimize(cp.sum(sizes) + cp.sum(inside)), fixed)
        problem.solve(cp.CLARABEL)
        path, gain, cost = points.value, cost - problem.value, problem.value
        if gain < LEAST_GAIN * cost:
            break
    return cost


def timed(function, tour):
    seconds = []
    for _ in range(REPEATS):
        start, result = time.process_time(), function(tour)
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def main():
    rpo.solve(transfer(TRANSFERS))
    convexified(transfer(TRANSFERS))
    rows = []
    print("seed  ours (m/s)  CVXPY (m/s)  cost ratio  ours (s)  CVXPY (s)")
    for seed in range(TRANSFERS):
        (plan, ours), (cost, theirs) = (timed(each, transfer(seed)) for each in (rpo.solve, convexified))
        rows.append((plan.objective / cost, ours, theirs))
        print(
            f"{seed:4}  {plan.objective:10.5f}  {cost:11.5f}  {rows[-1][0]:10.4f}  {ours:8.2f}  {theirs:9.2f}"
        )
    ratios, ours, theirs = np.transpose(rows)
    print(f"Cost ratio: {ratios.min():.4f} to {ratios.max():.4f}.", end=" ")
    print(f"Time ratio: {ours.sum() / theirs.sum():.2f} in all, {(ours / theirs).max():.2f} at worst.")


if __name__ == "__main__":
    main()
