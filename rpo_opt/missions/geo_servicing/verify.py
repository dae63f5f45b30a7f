"""The replay of a campaign. It walks the visits in exact fractions, and shares no table with the methods."""

import math
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from itertools import zip_longest
from typing import Any, NamedTuple

from rpo_opt.core.errors import shown
from rpo_opt.core.plan import Plan, Visit
from rpo_opt.core.verdict import Check, Verdict
from rpo_opt.missions.geo_servicing.mission import BELT_SPEED, DAY, GeoServicing
from rpo_opt.verification.checks import TIME_TOLERANCE, judge, judge_objective

DELTA_V_TOLERANCE = 1e-6  # m/s
VALUE_TOLERANCE = 1e-9  # of the fees and penalties together


class Stop(NamedTuple):
    """One visit as the rules have it, in SI. `chance` and `delta_v` count all that came before.

    `rate` and `turning` are the drift rate and the plane change's Δv of the transfer that leads to it.
    """

    name: str
    start: float
    end: float
    longitude: float
    leaves_from: float
    chance: float
    fee: float
    penalty: float
    delta_v: float
    rate: float | None
    turning: float


def _nearest(value: float) -> int:
    """The nearest whole number, halves upward, once the noise of radians is gone."""
    return math.floor(Fraction(f"{value:.9f}") + Fraction(1, 2))


def _plane_change(one: tuple[float, float], other: tuple[float, float]) -> float:
    """The Δv between two planes, each an inclination and a node: 2 v sin(θ / 2), by the law of haversines."""
    across = math.sin(one[0]) * math.sin(other[0]) * math.sin((one[1] - other[1]) / 2) ** 2
    return 2 * BELT_SPEED * math.sqrt(math.sin((one[0] - other[0]) / 2) ** 2 + across)


def walk(mission: GeoServicing, visits: Sequence[Visit], rates: Sequence[float | None] = ()) -> list[Stop]:
    """What follows from the order of these visits. Only completed work keeps its own times.

    `rates` gives the drift rate that leads to each visit. Where it gives none, the slowest is taken.
    """
    terms, resume, history = mission._terms(), mission.resume, mission._completed
    clock, place, spent, plane = 0.0, mission.start_longitude, 0.0, (0.0, 0.0)
    if resume:
        clock, place, spent, plane = (
            resume.time,
            resume.longitude,
            resume.delta_v,
            (resume.inclination, resume.raan),
        )
    stops, chance = [], 1.0
    for index, (visit, chosen) in enumerate(zip_longest(visits, rates)):
        client, rate, turning = terms[visit.target], None, 0.0
        after = client.longitude + client.moves_by
        if index < len(history):
            start, end = history[index].start, history[index].end
        else:
            if (
                resume
                and resume.arrival is not None
                and (index, visit.target) == (len(history), resume.heading)
            ):
                clock = resume.arrival
            elif place is not None:
                if degrees := _nearest(abs(math.degrees(math.remainder(client.longitude - place, math.tau)))):
                    rate = chosen or mission._rates[0]
                    clock += DAY * _nearest(degrees / (math.degrees(rate) * DAY))
                    spent += mission._transfer_cost * (rate / mission.drift_rate)
                if mission.plane_changes:
                    turning = _plane_change(plane, (client.inclination, client.raan))
            start, end = clock, clock + client.duration
            clock, place, plane = end, after, (client.inclination, client.raan)
            spent += turning + client.delta_v
        chance *= client.success
        fee, penalty = client.fee / (2 - chance), client.penalty_per_day * max(end - client.deadline, 0) / DAY
        stops.append(
            Stop(
                visit.target, start, end, client.longitude, after, chance, fee, penalty, spent, rate, turning
            )
        )
    return stops


def stops_of(mission: GeoServicing, plan: Plan) -> list[Stop]:
    """The plan's stops; none if it is not a campaign of this mission."""
    return walk(mission, plan.vehicles[0].visits, _stated_rates(plan)) if _form(mission, plan).ok else []


def _stated_rates(plan: Plan) -> Any:
    return plan.details.get("drift_rates", [])


def verify(mission: GeoServicing, plan: Plan) -> Verdict:
    """Recompute every time, the Δv and the value from the order and the drift rates alone."""
    if not (form := _form(mission, plan)).ok:
        return Verdict((form,))
    visits = plan.vehicles[0].visits
    stops = stops_of(mission, plan)
    mistimed = [
        f"{shown(stop.name)} runs from {stop.start:.10g} s to {stop.end:.10g} s, "
        f"not {visit.start:.10g} s to {visit.end:.10g} s"
        for stop, visit in zip(stops, visits, strict=True)
        if not max(abs(stop.start - visit.start), abs(stop.end - visit.end)) <= TIME_TOLERANCE * stop.end
    ]
    timing = judge("timing", mistimed, f"done on day {stops[-1].end / DAY:g}")
    return Verdict(
        (form, _choice(mission, visits), timing, _delta_v(mission, plan, stops), _value(plan, stops))
    )


def _form(mission: GeoServicing, plan: Plan) -> Check:
    if not plan.found or len(plan.vehicles) != 1 or not plan.vehicles[0].visits:
        return Check("servicer", False, "a campaign is one servicer with at least one visit")
    servicer, known = plan.vehicles[0], {client.name for client in mission.clients}
    faults = [f"{shown(each.target)} is no client" for each in servicer.visits if each.target not in known]
    if servicer.impulses or servicer.burns:
        faults.append("a campaign has no impulses or burns, since its transfers follow a rule")
    if not isinstance(rates := _stated_rates(plan), list) or len(rates) not in (0, len(servicer.visits)):
        faults.append("drift_rates does not list one rate for each visit")
    elif any(rate not in (None, *mission._rates) for rate in rates):
        faults.append("a transfer drifts at a rate that the mission does not offer")
    return judge("servicer", faults, "one servicer, and every visit is to a client")


def _choice(mission: GeoServicing, visits: Sequence[Visit]) -> Check:
    names, done = [visit.target for visit in visits], [visit.target for visit in mission._completed]
    faults = [f"{shown(name)} is served {count} times" for name, count in Counter(names).items() if count > 1]
    faults += [
        f"the contract with {shown(name)} is not kept" for name in mission.contracts if name not in names
    ]
    if not mission.visits <= len(names) <= mission.visits + mission.extra_visits:
        faults.append(f"{len(names)} visits, where the mission asks for {mission.visits}")
    if names[: len(done)] != done:
        faults.append("the completed visits are changed")
    return judge("visits", faults, f"{len(names)} different clients")


def _delta_v(mission: GeoServicing, plan: Plan, stops: list[Stop]) -> Check:
    spent, stated, budget, faults = stops[-1].delta_v, plan.vehicles[0].delta_v, mission.delta_v_budget, []
    if budget is not None and spent > budget + DELTA_V_TOLERANCE:
        faults.append(f"{spent:.8g} m/s is over the budget of {budget:.8g} m/s")
    if stated is not None and abs(stated - spent) > DELTA_V_TOLERANCE:
        faults.append(f"the visits take {spent:.8g} m/s, not {stated:.8g} m/s")
    return judge(
        "delta_v_budget", faults, f"{spent:.6g} m/s" + ("" if budget is None else f" of {budget:g} m/s")
    )


def _value(plan: Plan, stops: list[Stop]) -> Check:
    fees, penalties = sum(stop.fee for stop in stops), sum(stop.penalty for stop in stops)
    slack = VALUE_TOLERANCE * (fees + penalties + 1)
    return judge_objective(plan, fees - penalties, "the visits are worth", slack=slack, share=0)
