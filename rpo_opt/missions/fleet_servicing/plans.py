"""Turn what each servicer does into a plan.

An impulse costs its length (l2, one steerable engine: Plantenga, 2023, section 3.7.1). A hold costs the sum
of its components (l1, a thruster pair per axis: section 3.8).
"""

import math
from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import JsonValue

from rpo_opt.core.plan import Burn, Impulse, Plan, Status, Vector, VehiclePlan, Visit
from rpo_opt.dynamics import hcw
from rpo_opt.missions.fleet_servicing.mission import FleetServicing, Servicer, Site
from rpo_opt.missions.fleet_servicing.transfers import holding_delta_v


class Itinerary(NamedTuple):
    """What one servicer does. Whenever it does not hold, it drifts.

    `impulses` are (time, Δv), in the order flown. `holds` are (start, end, position), and must cover the
    visits; one that ends at `math.inf` lasts until the plan ends. `visits` are (site's name, start, end).
    `leaves` is the time of the impulse with which it reaches its `end` or begins its safe drift.
    """

    impulses: Sequence[tuple[float, ArrayLike]] = ()
    holds: Sequence[tuple[float, float, ArrayLike]] = ()
    visits: Sequence[tuple[str, float, float]] = ()
    leaves: float | None = None


def assemble(
    mission: FleetServicing,
    itineraries: Sequence[Itinerary],
    method: str,
    solve_time: float = 0.0,
    *,
    status: Status = "feasible",
    bound: float | None = None,
    message: str = "",
    details: dict[str, JsonValue] | None = None,
) -> Plan:
    """The plan for one itinerary per servicer, cut off when the last has finished or left.

    `details` are added to the kind's own. With no visit at all, the status is `no_solution`.
    """
    makespan = float(max((end for each in itineraries for _, _, end in each.visits), default=0.0))
    end = max([makespan, *(each.leaves for each in itineraries if each.leaves)])
    parts = [_part(mission, *pair, end) for pair in zip(mission.vehicles, itineraries, strict=True)]
    served = {visit.target for part in parts for visit in part.visits}
    if not served:
        return no_plan(mission, method, solve_time, message)
    burnt = sum(part.propellant or 0.0 for part in parts)
    own: dict[str, JsonValue] = {
        "value": sum(site.value for site in mission.targets if site.name in served),
        "makespan": makespan,
        "propellant": burnt,
        "unserved": {
            s.name: why_unserved(mission, s, parts) for s in mission.targets if s.name not in served
        },
    }
    return Plan(
        mission=mission,
        status=status,
        objective=makespan if mission.minimize == "makespan" else burnt,
        bound=bound,
        method=method,
        solve_time=solve_time,
        message=message,
        vehicles=tuple(parts),
        details=own | (details or {}),
    )


def no_plan(mission: FleetServicing, method: str, solve_time: float = 0.0, message: str = "") -> Plan:
    """The answer when no site is served: `infeasible` if it is certain that none can be."""
    barred = {site.name: ruled_out(mission, site) for site in mission.targets}
    reasons: dict[str, JsonValue] = {
        name: why or "no way to serve it was found" for name, why in barred.items()
    }
    if certain := all(barred.values()):
        message = "No site can be served."
    return Plan(
        mission=mission,
        status="infeasible" if certain else "no_solution",
        method=method,
        solve_time=solve_time,
        message=message
        or "No way to serve any site was found. Lengthen the duration, add propellant, or loosen a limit.",
        details={"unserved": reasons},
    )


def spent(impulses: Iterable[Impulse], burns: Iterable[Burn]) -> float:
    """The Δv of one servicer's manoeuvres, in m/s."""
    held = sum(sum(map(abs, burn.acceleration)) * (burn.end - burn.start) for burn in burns)
    return held + sum(math.hypot(*impulse.delta_v) for impulse in impulses)


def ruled_out(mission: FleetServicing, site: Site) -> str:
    """Why no plan at all can serve the site; empty if that is not certain."""
    able = [vehicle for vehicle in mission.vehicles if site.task in vehicle.tools]
    if (quickest := min(vehicle.tools[site.task] for vehicle in able)) > mission.duration:
        return f"its task takes {quickest:.6g} s, and the duration is {mission.duration:.6g} s"
    needs = [
        (vehicle.burnt(_service_delta_v(mission, vehicle, site)), vehicle.propellant)
        for vehicle in able
        if vehicle.tools[site.task] <= mission.duration
    ]
    if all(need > min(tank, mission.propellant_budget or math.inf) for need, tank in needs):
        limit = "propellant_budget" if any(need <= tank for need, tank in needs) else "the tanks"
        return f"holding there alone takes {min(needs)[0]:.4g} kg, beyond {limit}"
    return ""


def serves_all(mission: FleetServicing, served: Container[str]) -> bool:
    """Whether the sites of these names are all that any plan can serve."""
    return all(site.name in served or ruled_out(mission, site) for site in mission.targets)


def why_unserved(mission: FleetServicing, site: Site, parts: Sequence[VehiclePlan]) -> str:
    """What rules the site out, or else what this plan leaves to the servicers that have its tool."""
    if certain := ruled_out(mission, site):
        return certain
    budget = (mission.propellant_budget or math.inf) - sum(part.propellant or 0.0 for part in parts)
    able = [pair for pair in zip(mission.vehicles, parts, strict=True) if site.task in pair[0].tools]
    spare = [mission.duration - max((visit.end for visit in part.visits), default=0.0) for _, part in able]
    timely = [
        (time - vehicle.tools[site.task], vehicle.propellant - (part.propellant or 0.0))
        for time, (vehicle, part) in zip(spare, able, strict=True)
        if time > vehicle.tools[site.task]
    ]
    if not timely:
        return (
            f"no time: servicers with its tool have at most {max(spare):.6g} s left, too little for the task"
        )
    time, tank = max(timely)
    left = (
        f"{max(min(tank, budget), 0.0):.3g} kg left in {'propellant_budget' if budget < tank else 'its tank'}"
    )
    return (
        f"no safe transfer was found: the freest servicer with its tool has {time:.6g} s to fly, and {left}"
    )


def _service_delta_v(mission: FleetServicing, vehicle: Servicer, site: Site) -> float:
    return holding_delta_v(mission.orbit.rate, site.position, vehicle.tools[site.task])


def _part(mission: FleetServicing, vehicle: Servicer, itinerary: Itinerary, until: float) -> VehiclePlan:
    impulses = [
        Impulse(time=float(time), delta_v=_vector(delta_v))
        for time, delta_v in sorted(itinerary.impulses, key=lambda impulse: impulse[0])
        # The replay finds the end state at the last impulse, so that one stays even if it is zero.
        if time <= until and (np.any(delta_v) or (vehicle.end and time == itinerary.leaves))
    ]
    burns = [
        Burn(
            start=float(start),
            end=float(min(end, until)),
            acceleration=_vector(hcw.holding_acceleration(mission.orbit.rate, position)),
        )
        for start, end, position in sorted(itinerary.holds, key=lambda hold: hold[0])
        if start < min(end, until)
    ]
    visits = [
        Visit(target=name, start=float(start), end=float(end))
        for name, start, end in sorted(itinerary.visits, key=lambda visit: visit[1])
    ]
    delta_v = spent(impulses, burns)
    return VehiclePlan(
        name=vehicle.name,
        impulses=tuple(impulses),
        burns=tuple(burns),
        visits=tuple(visits),
        delta_v=delta_v,
        propellant=vehicle.burnt(delta_v),
    )


def _vector(values: ArrayLike) -> Vector:
    x, y, z = np.asarray(values, dtype=float).tolist()
    return x, y, z
