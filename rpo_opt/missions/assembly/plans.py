"""Turn the legs of a flight into each segment's impulses, burns and visit."""

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.plan import Burn, Impulse, VehiclePlan, Visit
from rpo_opt.missions.assembly.legs import Leg


def manoeuvres(velocities: Floats, legs: list[Leg]) -> tuple[Floats, Floats]:
    """The times and impulses (times, segments, 3) that fly the legs from these velocities, and then stop."""
    times, impulses = [], []
    for leg in legs:
        times += [leg.start, (leg.start + leg.end) / 2]
        impulses += [leg.states[:, 3:] - velocities, leg.kicks]
        velocities = leg.arrivals[:, 3:]
    return np.array([*times, legs[-1].end]), np.array([*impulses, -velocities])


def delta_v(velocities: Floats, legs: list[Leg]) -> Floats:
    """Each segment's Δv over the legs, with one steerable thruster."""
    burnt = sum(np.linalg.norm(leg.thrusts, axis=-1) * (leg.end - leg.start) for leg in legs)
    total: Floats = np.linalg.norm(manoeuvres(velocities, legs)[1], axis=-1).sum(axis=0) + burnt
    return total


def vehicle_plans(
    names: list[str], visits: list[list[Visit]], velocities: Floats, legs: list[Leg]
) -> list[VehiclePlan]:
    """What each segment does. A large mirror has 10⁵ manoeuvres, so they skip the reader of units."""
    times, impulses = manoeuvres(velocities, legs)
    thrusts, spent = np.array([leg.thrusts for leg in legs]), delta_v(velocities, legs)
    return [
        VehiclePlan(
            name=name,
            impulses=tuple(
                Impulse.model_construct(time=time, delta_v=tuple(impulse))
                for time, impulse in zip(times.tolist(), impulses[:, index].tolist(), strict=True)
                if any(impulse)
            ),
            burns=tuple(
                Burn.model_construct(start=leg.start, end=leg.end, acceleration=tuple(thrust))
                for leg, thrust in zip(legs, thrusts[:, index].tolist(), strict=True)
                if any(thrust)
            ),
            visits=tuple(visits[index]),
            delta_v=float(spent[index]),
        )
        for index, name in enumerate(names)
    ]
