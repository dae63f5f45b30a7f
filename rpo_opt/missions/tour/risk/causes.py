"""Why no plan keeps a risk: the places that lack stand-off, and the limits that hold the corrections back."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import shown
from rpo_opt.core.plan import VehiclePlan
from rpo_opt.missions.tour.constraints import rules_of
from rpo_opt.missions.tour.constraints.keep_out import zone_centers
from rpo_opt.missions.tour.constraints.risk import GuardedTour
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.risk.guidance import Guided
from rpo_opt.missions.tour.risk.planes import separating_planes
from rpo_opt.missions.tour.risk.thrusters import FIRING_RULES
from rpo_opt.missions.tour.rule_forms import Avoid
from rpo_opt.missions.tour.rules import TOLERANCE, Rules
from rpo_opt.missions.tour.verify.replay import TourReplay, corrected_for
from rpo_opt.missions.tour.verify.zones import outside_corridors, zone_applies

MOST_PLACES = 3


def causes(flights: Sequence[Guided], sigmas: float) -> list[str]:
    """Sentences, given the plain plan under each response time that its thrust can bear."""
    if not flights:
        return ["The corrections need more than half of max_acceleration, however gentle they are."]
    places = min((cramped(flight.guarded(sigmas), flight.replay) for flight in flights), key=_worst)
    sentences = [words for _, words in sorted(places, reverse=True)[:MOST_PLACES]]
    return [
        *sentences,
        *_short_budgets(min(flights, key=lambda each: each.correction_cost)),
        *_held_back(flights[0]),
    ]


def _worst(places: list[tuple[float, str]]) -> float:
    return max((metres for metres, _ in places), default=0.0)


def _short_budgets(flight: Guided) -> Iterator[str]:
    for part in flight.plan.vehicles:
        if (lack := (part.delta_v or 0.0) - flight.budgets.get(part.name, np.inf)) > 0:
            yield f"The delta_v_budget of {shown(part.name)} is about {lack:.3g} m/s short at 99%."


def _held_back(flight: Guided) -> Iterator[str]:
    for vehicle, part in zip(flight.mission.vehicles, flight.plan.vehicles, strict=True):
        keys = [key for key in FIRING_RULES if getattr(vehicle, key) not in (None, ())]
        share = sum(any(row) for each in part.guidance for row in each.gain) / (3 * flight.mission.steps)
        if keys and share < 1:
            yield (
                f"Under its {' and '.join(keys)}, {shown(vehicle.name)} may give only {share:.0%} of the "
                "usual corrections."
            )


class _Place(NamedTuple):
    """A state that a vehicle must have at a grid time. Unless it `stops`, only the position is fixed."""

    words: str
    part: VehiclePlan
    step: int
    state: Floats
    stops: bool = True


def cramped(tour: GuardedTour, replay: TourReplay, *, visits: bool = True) -> list[tuple[float, str]]:
    """Each start, end and visit of the plan that lies within a margin: by how many metres, and in words."""
    grid, starts, ends, stays = Grid(tour), [], [], []
    for flight in replay.vehicles:
        vehicle, name = flight.vehicle, shown(flight.vehicle.name)
        starts.append(_Place(f"The start of {name}", flight.plan, 0, np.array(vehicle.state)))
        if vehicle.end_state:
            state = flight.path.states(tour.duration)
            ends.append(_Place(f"The end of {name}", flight.plan, grid.steps, state, vehicle.stops_at_end))
    for flight, visit, target, point in replay.stays if visits else ():
        step, state = round(visit.start / grid.step), point.states(visit.start)
        stays.append(_Place(f"The visit to {shown(target.name)}", flight.plan, step, state, target.stop))
    rules = rules_of(grid)
    found = [each for place in starts + ends + stays for each in _near_zones(tour, rules, place)]
    for one, other in (*combinations(starts, 2), *combinations(ends, 2)):
        if rules.separation:
            words = f"{one.words} is too near that of {shown(other.part.name)} for min_separation"
            found.append((_shortfall(rules.separation, one.step, one.state - other.state), words))
    return [
        (short, f"{words}: it needs {short:.3g} m more stand-off.")
        for short, words in found
        if short > TOLERANCE * grid.length
    ]


def _near_zones(tour: GuardedTour, rules: Rules, place: _Place) -> Iterator[tuple[float, str]]:
    time = np.array([place.step * tour.step])
    for rule in rules.avoid:
        if rule.name == "keep_out" and zone_applies(tour, rule.zone, place.part, time)[0]:
            short, zone = _shortfall(rule, place.step, place.state), tour.keep_out[rule.zone]
            if zone.shape in ("sphere", "ellipsoid") and not corrected_for(tour):
                # The plan is refined onto the true shape, which may leave more room than its planes.
                point = place.state[:3] - zone_centers(rules.grid, zone, time)
                _, heights, margins = separating_planes(zone, point, tour.reserve.spreads(time)[:, :3, :3])
                short = min(short, float((margins - heights).min()))
            yield short, f"{place.words} is too near keep_out[{rule.zone}]"
    for rule in rules.standing if place.stops else ():
        if outside_corridors(tour, rule.zone, place.part, time)[0]:
            short = float(rule.depths(np.pad(place.state, (0, 3))[None], place.step).max())
            yield short, f"{place.words} has a free drift that passes too near keep_out[{rule.zone}]"


def _shortfall(rule: Avoid, step: int, state: Floats) -> float:
    """How far within the rule's margins a state lies at a grid time."""
    at, point = (step, 0) if step < len(rule.maps) else (step - 1, -1)
    return float(
        (rule.required[at, point] - rule.normals @ (state[:3] - rule.centers[at, point, point])).min()
    )
