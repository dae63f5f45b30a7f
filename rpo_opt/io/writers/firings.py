"""A vehicle's manoeuvres as one list in which none overlap, each with the mass that it uses."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.units import propellant
from rpo_opt.io.writers.sampling import switches
from rpo_opt.verification.scenario import Engine, Ephemeris, Scenario


class Firing(NamedTuple):
    """An "impulse" or "burn" in RTN, or a "thrust" or "dump" in inertial axes. Masses are 0 if unknown."""

    kind: str
    start: float
    end: float
    delta_v: Floats
    mass: float
    used: float


def firings(flown: Scenario, flight: Ephemeris) -> Iterator[Firing]:
    """In the order flown. Burns that overlap are added, and any burn is cut at an impulse."""
    part, engine = flight.part, flight.engine or Engine(0.0, 1.0)
    edges, mass = switches(flown, flight).tolist(), engine.mass
    for start, end in zip(edges, [*edges[1:], math.inf], strict=True):
        for impulse in part.impulses:
            if min(max(impulse.time, 0), flown.duration) == start and any(impulse.delta_v):
                used = propellant(
                    mass, engine.isp, float(np.linalg.norm(impulse.delta_v, engine.impulse_norm))
                )
                yield Firing("impulse", start, start, np.array(impulse.delta_v), mass, used)
                mass -= used
        if end < math.inf and (firing := _between(flight, engine, start, end, mass)):
            yield firing
            mass -= firing.used


def _between(flight: Ephemeris, engine: Engine, start: float, end: float, mass: float) -> Firing | None:
    burns = [burn for burn in flight.part.burns if burn.start <= start < burn.end]
    dumping = any(dump.start <= start < dump.end for dump in flight.part.dumps)
    thrust = next((burn.thrust for burn in burns if burn.thrust), None)
    if thrust or dumping:
        flow = engine.burn_flow * bool(thrust) + engine.dump_flow * dumping
        used = flow * (end - start)
        delta_v = np.array(thrust or (0.0, 0.0, 0.0)) * -math.log1p(-used / mass) / flow
        return Firing("thrust" if thrust else "dump", start, end, delta_v, mass, used)
    delta_v = np.reshape([burn.acceleration for burn in burns], (-1, 3)).sum(axis=0) * (end - start)
    used = propellant(mass, engine.isp, float(np.linalg.norm(delta_v, engine.burn_norm)))
    return Firing("burn", start, end, delta_v, mass, used) if delta_v.any() else None
