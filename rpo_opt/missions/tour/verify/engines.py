"""The checks on what a vehicle's thrusters do, and on what that costs."""

import math
from itertools import pairwise

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.units import propellant
from rpo_opt.core.verdict import Check
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.verify.replay import TourReplay, VehicleReplay
from rpo_opt.verification.checks import (
    LEAST_DELTA_V_TOLERANCE,
    LIMIT_TOLERANCE,
    STEP_TOLERANCE,
    judge,
    judge_all,
    judge_objective,
    listing,
)

NORM_ORDERS = {"l1": 1, "l2": 2, "linf": np.inf}


def check_thrust_limit(replay: TourReplay) -> Check:
    """In its thrust norm, no vehicle's acceleration exceeds its limit, nor an impulse one step's worth."""
    mission = replay.mission
    faults, peaks = [], []
    for flight in replay.vehicles:
        vehicle, path = flight.vehicle, flight.path
        if (limit := vehicle.max_acceleration) is None:
            continue
        sizes = np.linalg.norm(path.accelerations, NORM_ORDERS[vehicle.thrust_norm], axis=1)
        peak = sizes.argmax()
        if mission.burns == "finite" or flight.plan.burns:
            peaks.append(f'"{vehicle.name}" peaks at {sizes[peak]:.4g} of {limit:g} m/s^2')
        if not sizes[peak] <= limit * (1 + LIMIT_TOLERANCE):
            faults.append(
                f'"{vehicle.name}" thrusts at {sizes[peak]:.7g} m/s^2 ({vehicle.thrust_norm}) at '
                f"{path.breakpoints[peak]:g} s, above its limit of {limit:g} m/s^2"
            )
        kicks, most = (
            np.linalg.norm(_kicks(flight), NORM_ORDERS[vehicle.thrust_norm], axis=1),
            limit * mission.step,
        )
        if mission.burns == "impulsive":
            peaks.append(f'"{vehicle.name}" has impulses of up to {kicks.max(initial=0):.4g} of {most:g} m/s')
        faults += [
            f'"{vehicle.name}" has an impulse of {kick:.7g} m/s ({vehicle.thrust_norm}) '
            f"at {impulse.time:g} s, above its limit of {most:g} m/s"
            for impulse, kick in zip(flight.plan.impulses, kicks, strict=True)
            if not kick <= most * (1 + LIMIT_TOLERANCE)
        ]
    return judge("thrust_limit", faults, listing(peaks) or "no vehicle has a limit")


def check_min_burn(replay: TourReplay) -> Check | None:
    """What one thruster gives in one step, or in one impulse, is nothing or at least `min_burn`."""
    findings = []
    for flight in replay.vehicles:
        if (limit := flight.vehicle.min_burn) is None:
            continue
        times, amounts = given_by_thrusters(replay.mission, flight)
        amounts[amounts <= min(max(LIMIT_TOLERANCE * limit, LEAST_DELTA_V_TOLERANCE), limit / 2)] = np.inf
        smallest, time = amounts.min(), times[amounts.min(axis=1).argmin()]
        does = "never fires" if smallest == np.inf else f"fires as little as {smallest:.7g} m/s at {time:g} s"
        text = f'"{flight.vehicle.name}" {does}, and its minimum is {limit:g} m/s'
        findings.append((smallest - limit * (1 - LIMIT_TOLERANCE), text))
    return judge_all("min_burn", findings) if findings else None


def check_no_burn(replay: TourReplay) -> Check | None:
    """Nothing fires strictly between the two times of a `no_burn` span."""
    findings, slack = [], STEP_TOLERANCE * replay.mission.step
    for flight in replay.vehicles:
        for start, end in flight.vehicle.no_burn:
            opens, closes = start + slack, end - slack
            given = sum(
                math.hypot(*each.delta_v) for each in flight.plan.impulses if opens < each.time < closes
            )
            for burn in flight.plan.burns:
                given += math.hypot(*burn.acceleration) * max(
                    min(burn.end, closes) - max(burn.start, opens), 0
                )
            does = f"fires {given:.4g} m/s" if given else "does not fire"
            text = f'"{flight.vehicle.name}" {does} between {start:.10g} s and {end:.10g} s'
            findings.append((LEAST_DELTA_V_TOLERANCE - given, text))
    return judge_all("no_burn", findings) if findings else None


def check_max_burns(replay: TourReplay) -> Check | None:
    """Outside its stays, a vehicle has no more steps and impulses with thrust than `max_burns`."""
    findings = []
    for flight in replay.vehicles:
        if (limit := flight.vehicle.max_burns) is not None:
            count = len(counted_firings(replay.mission, flight))
            findings.append((limit - count + 0.0, f'"{flight.vehicle.name}" has {count} of {limit} firings'))
    return judge_all("max_burns", findings) if findings else None


def check_min_coast(replay: TourReplay) -> Check | None:
    """Outside its stays, each step or impulse with thrust begins at least `min_coast` after the last ends."""
    findings = []
    for flight in replay.vehicles:
        if (limit := flight.vehicle.min_coast) is None:
            continue
        coasts = [
            (start - end, end) for (_, end), (start, _) in pairwise(counted_firings(replay.mission, flight))
        ]
        shortest, time = min(coasts, default=(math.inf, 0.0))
        does = f"coasts as little as {shortest:.10g} s from {time:.10g} s" if coasts else "never fires twice"
        text = f'"{flight.vehicle.name}" {does}, and its minimum is {limit:.10g} s'
        findings.append((shortest - limit + min(STEP_TOLERANCE * replay.mission.step, limit / 2), text))
    return judge_all("min_coast", findings) if findings else None


def check_delta_v_budget(replay: TourReplay) -> Check | None:
    """No vehicle spends more than its budget."""
    findings = []
    for flight in replay.vehicles:
        if (budget := flight.vehicle.delta_v_budget) is not None:
            spent = _spent(flight)
            text = f'"{flight.vehicle.name}" spends {spent:.7g} of {budget:.7g} m/s'
            findings.append((budget * (1 + LIMIT_TOLERANCE) + LEAST_DELTA_V_TOLERANCE - spent, text))
    return judge_all("delta_v_budget", findings) if findings else None


def check_propellant(replay: TourReplay) -> Check | None:
    """Any propellant stated is what the rocket equation gives for the Δv flown."""
    faults, uses = [], []
    for flight in replay.vehicles:
        vehicle, stated = flight.vehicle, flight.plan.propellant
        if vehicle.mass and vehicle.isp:
            burnt = propellant(vehicle.mass, vehicle.isp, _spent(flight))
            uses.append(f'"{vehicle.name}" burns {burnt:.8g} kg')
            noise = propellant(vehicle.mass, vehicle.isp, LEAST_DELTA_V_TOLERANCE)
            if stated is not None and not math.isclose(burnt, stated, rel_tol=LIMIT_TOLERANCE, abs_tol=noise):
                faults.append(f"{uses[-1]}, not the {stated:.8g} kg stated")
        elif stated is not None:
            faults.append(f'"{vehicle.name}" states {stated:.8g} kg of propellant, but has no mass and isp')
    return judge("propellant", faults, listing(uses)) if faults or uses else None


def check_objective(replay: TourReplay) -> Check:
    """The plan's objective is the one flown, and its bound and status agree with that."""
    mission, spending = replay.mission, [(flight.plan, _spent(flight), None) for flight in replay.vehicles]
    flown, words = sum(spent for _, spent, _ in spending), "the burns cost"
    ends = {visit.target: visit.end for flight in replay.vehicles for visit in flight.plan.visits}
    if mission.minimize == "time":
        flown, words = max(ends.values(), default=0.0), "the last stay ends at"
    elif lost := [each.reward for each in mission.targets if each.reward and each.name not in ends]:
        flown, words = flown + sum(lost), "the burns and the lost rewards come to"
    return judge_objective(replay.plan, flown, words, spending)


def counted_firings(mission: Tour, flight: VehicleReplay) -> list[tuple[float, float]]:
    """The start and end of each impulse, and of each step with thrust outside the stays, in order."""
    times, amounts = given_by_thrusters(mission, flight)
    firings = []
    for number in np.flatnonzero(~(amounts.sum(axis=1) <= LEAST_DELTA_V_TOLERANCE)).tolist():
        start = float(times[number])
        if number >= mission.steps:
            firings.append((start, start))
        elif not any(visit.start < start + mission.step / 2 < visit.end for visit in flight.plan.visits):
            firings.append((start, start + mission.step))
    return sorted(firings)


def _kicks(flight: VehicleReplay) -> Floats:
    return np.reshape([impulse.delta_v for impulse in flight.plan.impulses], (-1, 3))


def _by_thruster(flight: VehicleReplay, vectors: Floats) -> Floats:
    """Each thruster's share (count, thrusters) of vectors (count, 3)."""
    shares: Floats = (
        np.abs(vectors)
        if flight.vehicle.fuel_norm == "l1"
        else np.linalg.norm(vectors, axis=1, keepdims=True)
    )
    return shares


def _spent(flight: VehicleReplay) -> float:
    burnt = flight.path.durations @ _by_thruster(flight, flight.path.accelerations)
    return float(burnt.sum() + _by_thruster(flight, _kicks(flight)).sum())


def given_by_thrusters(mission: Tour, flight: VehicleReplay) -> tuple[Floats, Floats]:
    """The time of each step and each impulse, and the Δv (count, thrusters) that it takes."""
    path, grid = flight.path, np.linspace(0, mission.duration, mission.steps + 1)
    edges = np.union1d(path.breakpoints, grid)
    pieces = np.searchsorted(path.breakpoints, edges[:-1], side="right") - 1
    parts = _by_thruster(flight, path.accelerations[pieces]) * np.diff(edges)[:, None]
    steps = np.add.reduceat(parts, np.searchsorted(edges, grid[:-1]))
    times = np.append(grid[:-1], [impulse.time for impulse in flight.plan.impulses])
    return times, np.vstack([steps, _by_thruster(flight, _kicks(flight))])
