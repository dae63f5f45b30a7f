"""Why no plan keeps a risk: the places that lack stand-off, and the limits that hold the corrections back."""

from collections.abc import Iterator, Sequence

import numpy as np

from rpo_opt.core.errors import shown
from rpo_opt.missions.tour.constraints import rules_of
from rpo_opt.missions.tour.constraints.risk import GuardedTour
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.risk.guidance import Guided
from rpo_opt.missions.tour.risk.thrusters import FIRING_RULES
from rpo_opt.missions.tour.rules import TOLERANCE
from rpo_opt.missions.tour.verify.replay import TourReplay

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


def cramped(tour: GuardedTour, replay: TourReplay) -> list[tuple[float, str]]:
    """Each start, visit and end of the plan that lies within a margin: by how many metres, and in words."""
    grid = Grid(tour)
    rules, places, found = rules_of(grid), [], []
    for vehicle in tour.vehicles:
        places.append((f"The start of {shown(vehicle.name)}", 0, np.array(vehicle.state)))
        if vehicle.end_state:
            places.append(
                (
                    f"The end of {shown(vehicle.name)}",
                    grid.steps,
                    replay.paths[vehicle.name].states(tour.duration),
                )
            )
    for stay in replay.stays:
        step = round(stay.visit.start / grid.step)
        places.append((f"The visit to {shown(stay.target.name)}", step, stay.point.states(stay.visit.start)))
    for who, step, state in places:
        row = np.pad(state, (0, 3))[None]
        for rule in (*(rule for rule in rules.avoid if rule.name == "keep_out"), *rules.standing):
            if rule.name == "keep_out":
                at, point = (step, 0) if step < grid.steps else (step - 1, -1)
                offset = state[:3] - rule.centers[at, point, point]
                short, cause = (rule.required[at, point] - rule.normals @ offset).min(), "is too near"
            else:
                short, cause = rule.depths(row, step).max(), "has a free drift that passes too near"
            if short > TOLERANCE * grid.length:
                words = f"{who} {cause} keep_out[{rule.zone}]: it needs {short:.3g} m more stand-off."
                found.append((float(short), words))
    return found
