"""Plan a campaign afresh when clients appear in mid-mission."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from rpo_opt.core.data import is_list
from rpo_opt.core.errors import InputError, located, shown
from rpo_opt.core.plan import Plan
from rpo_opt.core.units import to_si
from rpo_opt.missions.geo_servicing.mission import Client, GeoServicing
from rpo_opt.missions.geo_servicing.verify import stops_of

Newcomer = Client | Mapping[str, Any]


def replan(plan: Plan, clients: Newcomer | Iterable[Newcomer], *, time: float | str) -> GeoServicing:
    """The mission to solve when new clients appear at `time`, while a campaign's plan is being flown.

    Completed work stays fixed, and an operation in hand is finished. Every client of the plan stays in it.
    Each newcomer is added only if that pays, and its grace period starts at `time`.
    """
    mission: Any = plan.mission
    if not plan.verify().ok:
        raise InputError("the plan fails its replay, so it cannot have been flown. See plan.verify().")
    with located("time"):
        now = to_si(time, "time")
        known = max(client.appears for client in mission.clients)
        if now < known:
            raise InputError(
                f"{shown(time)} is before {known:.10g} s, when the plan was made. Give a later one."
            )
    listed: Any = clients if is_list(clients) else [clients]
    newcomers = [{"appears": now} | _keys(client) for client in listed]
    visits = plan.vehicles[0].visits
    contracts = [visit.target for visit in visits]
    keys: dict[str, Any] = mission.model_dump() | {
        # Clients that the plan passed over must not take the places that are opened for newcomers.
        "clients": [*(client for client in mission.clients if client.name in contracts), *newcomers],
        "visits": len(visits),
        "extra_visits": len(newcomers),
        "contracts": contracts,
        "resume": _standing(mission, plan, now),
    }
    return GeoServicing(**keys)


def _keys(client: object) -> dict[str, Any]:
    if isinstance(client, Client):
        return client.model_dump(exclude_defaults=True)
    if not isinstance(client, Mapping):
        raise InputError(f"clients: expected a Client or its keys, not {shown(client)}.")
    return dict(client)


def _standing(mission: GeoServicing, plan: Plan, now: float) -> dict[str, Any]:
    """The keys of `resume` at this time."""
    visits, before = plan.vehicles[0].visits, mission.resume
    stops, old = stops_of(mission, plan), len(mission._completed)
    done = max(sum(stop.start < now for stop in stops), old)
    if done > old:
        last = stops[done - 1]
        left, place, spent = last.end, last.leaves_from, last.delta_v
    elif before:
        left, place, spent = before.time, before.longitude, before.delta_v
    else:
        first = stops[0].longitude if mission.start_longitude is None else mission.start_longitude
        left, place, spent = 0.0, first, 0.0
    keys: dict[str, Any] = {"time": max(now, left), "completed": visits[:done], "delta_v": spent}
    # The servicer is in the plane of the client that it last left, or of the one that it is heading for.
    clients = {client.name: client for client in mission.clients}
    plane = clients[stops[done - 1].name] if done > old else before
    if plane is None and mission.start_longitude is None:
        plane = clients[stops[0].name]
    if done < len(stops) and now > left:
        plane = clients[stops[done].name]
        ahead = stops[done]
        place += math.remainder(ahead.longitude - place, math.tau) * (now - left) / (ahead.start - left)
        paid = ahead.delta_v - mission._terms()[ahead.name].delta_v
        keys |= {"heading": ahead.name, "arrival": ahead.start, "delta_v": max(paid, 0.0)}
    elif before and done == old and now <= left:
        keys |= {"heading": before.heading, "arrival": before.arrival}
    if plane:
        keys |= {"inclination": f"{plane.inclination!r} rad", "raan": f"{plane.raan!r} rad"}
    return keys | {"longitude": f"{place % math.tau!r} rad"}
