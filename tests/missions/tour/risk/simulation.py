"""Closed-loop flights about a circular orbit, by code that shares nothing with the package."""

import numpy as np
from scipy.linalg import expm

# In each step. With far fewer, flights cut a box's edge unseen.
SAMPLES = 50


def hill(rate, time):
    """The state transition matrix, and the response to a constant acceleration."""
    system = np.zeros((9, 9))
    system[:6, 3:] = np.eye(6)
    system[3, 0], system[3, 4], system[4, 3], system[5, 2] = 3 * rate**2, 2 * rate, -2 * rate, -(rate**2)
    return np.split(expm(system * time)[:6], [6], axis=1)


def flights(plan, runs, seed=0):
    """Each vehicle's positions, states after each grid time's impulses, Δv, and states before."""
    random = np.random.default_rng(seed)
    return [fly(plan.mission, each, plan.vehicles[each.name], runs, random) for each in plan.mission.vehicles]


def fly(mission, vehicle, part, runs, random):
    errors, step, order = mission.errors, mission.step, 1 if vehicle.fuel_norm == "l1" else 2
    inside = [hill(mission.orbit.rate, step * (k + 1) / SAMPLES) for k in range(SAMPLES)]
    carry, push = inside[-1]

    def draw():
        return random.normal(1, errors.thrust, (runs, 1)), random.normal(0, errors.pointing, (runs, 3))

    def fired(wanted, size, turn):
        return size * (wanted + np.cross(turn, wanted))

    def scatter(wanted):
        along = np.outer(wanted, wanted)
        return errors.thrust**2 * along + errors.pointing**2 * (wanted @ wanted * np.eye(3) - along)

    spread = np.repeat([errors.position, errors.velocity], 3)
    planned, covariance = np.array(vehicle.state), np.diag(spread**2)
    true, estimate = planned + spread * random.normal(size=(runs, 6)), np.tile(planned, (runs, 1))
    gains = {round(each.time / step): np.array(each.gain) for each in part.guidance}
    positions, earlier, states, spent, engine = [], [], [], np.zeros(runs), None
    for k in range(mission.steps + 1):
        noise = errors.fix + errors.fix_per_range * np.linalg.norm(planned[:3])
        weight = covariance[:, :3] @ np.linalg.inv(covariance[:3, :3] + noise**2 * np.eye(3))
        estimate += (true[:, :3] + random.normal(0, noise, (runs, 3)) - estimate[:, :3]) @ weight.T
        covariance = covariance - weight @ covariance[:3]
        earlier.append(true.copy())
        kicks = [np.array(each.delta_v) for each in part.impulses if round(each.time / step) == k]
        for command in ([(planned - estimate) @ gains[k].T] if k in gains else []) + kicks:
            size, turn = draw()
            true[:, 3:] += fired(command, size, turn) + random.normal(0, errors.impulse, (runs, 3))
            estimate[:, 3:] += command
            covariance[3:, 3:] += errors.impulse**2 * np.eye(3)
            spent += size[:, 0] * np.linalg.norm(command, order, axis=-1)
        for kick in kicks:
            planned[3:] += kick
            covariance[3:, 3:] += scatter(kick)
        thrust = sum(
            (np.array(b.acceleration) for b in part.burns if b.start <= (k + 0.5) * step < b.end), np.zeros(3)
        )
        if thrust.any() and engine is None:
            true[:, 3:] += random.normal(0, errors.impulse, (runs, 3))
            covariance[3:, 3:] += errors.impulse**2 * np.eye(3)
        engine = (engine or draw()) if thrust.any() else None
        states.append(true.copy())
        if k == mission.steps:
            return np.array(positions), np.array(states), spent, np.array(earlier)
        pushed = random.normal(0, errors.acceleration, (runs, 3))
        if engine:
            pushed += fired(thrust, *engine)
            spent += engine[0][:, 0] * np.linalg.norm(thrust, order) * step
        positions += [true @ a[:3].T + pushed @ b[:3].T for a, b in inside]
        true, estimate = true @ carry.T + pushed @ push.T, estimate @ carry.T + push @ thrust
        planned = carry @ planned + push @ thrust
        covariance = (
            carry @ covariance @ carry.T
            + push @ (scatter(thrust) + errors.acceleration**2 * np.eye(3)) @ push.T
        )


def breaches(plan, flown):
    """Whether each run enters a fixed zone, on its path or a free drift, or nears another vehicle."""
    mission, broken = plan.mission, np.zeros(len(flown[0][2]), bool)
    horizon = mission.passive_safety or 0
    drifts = [hill(mission.orbit.rate, time)[0][:3] for time in np.linspace(0, horizon, round(horizon / 30))]
    for index, (positions, states, _, earlier) in enumerate(flown):
        for points in (positions, *(each @ drift.T for each in (states, earlier) for drift in drifts)):
            for zone in mission.keep_out:
                offsets = points - zone.center
                inside = (
                    (np.abs(offsets) < zone.half_widths).all(-1)
                    if zone.shape == "box"
                    else (offsets**2).sum(-1) < zone.radius**2
                )
                broken |= inside.any(axis=0)
        for others, *_ in flown[:index] if mission.min_separation else ():
            broken |= (np.linalg.norm(positions - others, axis=-1) < mission.min_separation).any(axis=0)
    return broken
