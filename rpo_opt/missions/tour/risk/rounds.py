"""Plan a tour for a stated risk: find the guidance and the margins, and then the best plan within them.

Margins follow from a plan's covariance, and the plan from the margins. The two are settled on one schedule,
which is quick. A search of all schedules then proves the plan, or finds a better one to settle on.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from rpo_opt.core.errors import shown
from rpo_opt.core.plan import Plan, total_delta_v, withdrawn
from rpo_opt.missions.tour.constraints import rules_of
from rpo_opt.missions.tour.constraints.risk import GuardedTour
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.risk.guidance import (
    MOST_THRUST_SHARE,
    RESPONSES,
    USUAL_RESPONSE,
    Guided,
    described,
)
from rpo_opt.missions.tour.rules import TOLERANCE
from rpo_opt.missions.tour.verify.replay import TourReplay, corrected_for
from rpo_opt.solvers.watch import Watch

# The gaps that are enough for a first schedule, and for a plan on a schedule that is given.
ROUGH_GAP, PINNED_GAP = 0.05, 1e-3
# A stage that has found no plan takes the first that comes, within this share of the time left.
ANY_GAP, PERSISTING_SHARE = 1.0, 0.6
# The first margins suit a plan that grazes its hazards so many times.
USUAL_GRAZES = 6
# Margins aim at this share of the risk, and are settled once the chance lies between the second and the risk.
AIM, NEAR_ENOUGH = 0.85, 0.6
# A round widens the margins by at most so many standard deviations: a greater shortfall mostly means that
# the covariance has moved with the plan. Narrowing stops once it saves less than this share of the cost.
MOST_WIDENING, LEAST_SAVING = 0.6, 1e-4
# Gentler guidance misses its visits by more, so it is taken only if it saves this share of the cost.
GENTLER_SAVING = 0.01
SETTLING_ROUNDS, SEARCHES = 8, 2
# The shares of their sizes to which all errors are cut, in the search for advice.
CUTS = (0.7, 0.5, 0.3, 0.2, 0.1, 0.03, 0.01)

UNPROVED = (
    "The search for a cheaper plan within the margins used up its share of the time, "
    "or found only plans that break the risk."
)

# From a tour without errors to its plan. The flag asks for the reasons, if there can be none.
Search = Callable[[Tour, bool], Plan]


class Attempt(NamedTuple):
    """A guarded tour, and a plan of it under its guidance."""

    tour: GuardedTour
    flight: Guided

    @property
    def cost(self) -> tuple[float, float]:
        """The objective, with the corrections if it is a Δv; and then the Δv with them."""
        plan, extra = self.flight.plan, self.flight.correction_cost
        spent = total_delta_v(plan.vehicles)
        return (plan.objective or 0.0) + extra * (self.tour.minimize == "delta_v"), spent + extra


class RiskPlanner:
    """`search` works under the same watch."""

    def __init__(self, mission: Tour, search: Search, watch: Watch) -> None:
        assert mission.risk is not None
        self._mission, self._risk, self._search, self._watch = mission, mission.risk, search, watch
        self._usual_sigmas = -float(ndtri(self._risk / USUAL_GRAZES))

    def run(self) -> tuple[GuardedTour | None, Plan]:
        """The plan, or the reason that there is none; and the guarded tour that any plan solves."""
        plain = self._mission.model_copy(update={"errors": None, "risk": None})
        tour, plan = None, self._solved(plain, ROUGH_GAP, 0.25, explain=True, persist=True)
        if plan.found and (found := self._best(plan)):
            tour, plan = found
        elif plan.found:
            plan = withdrawn(plan, self._refusal(plan))
        return tour, plan.model_copy(update={"mission": self._mission, "solve_time": self._watch.elapsed})

    def _best(self, first: Plan) -> tuple[GuardedTour, Plan] | None:
        """The cheapest plan found that keeps the risk, with a bound on all plans within the same margins."""
        best, bound = self._settled(self._responsive(first)), None
        for searches_left in range(SEARCHES, 0, -1):
            if best is None or self._watch.stopped:
                break
            self._watch.report(best.flight.plan.objective or 0.0, 0.0)
            free = self._solved(best.tour, self._watch.gap, 0.8 / searches_left)
            bound = free.bound
            objective = best.flight.plan.objective or 0.0
            if free.objective is None or free.objective >= objective:
                break
            rival = Attempt(best.tour, Guided(self._mission, free, best.flight.response))
            if self._keeps(rival):
                best = rival
                break
            if searches_left == 1 or free.objective >= self._watch.cutoff(objective):
                break
            if not (settled := self._settled(rival)) or settled.cost >= best.cost:
                break
            best, bound = settled, None
        if best is None:
            return None
        plan = described(best.flight, best.tour.reserve.sigmas)
        if bound is not None:
            bound = min(bound, plan.objective or 0.0)
        status = self._watch.status(plan.objective, -math.inf if bound is None else bound)
        # The stages' own messages speak of their shares of the time.
        message = plan.message.replace(self._watch.reason, "").strip()
        if status == "feasible" and not corrected_for(self._mission):
            message = f"{self._watch.reason if self._watch.stopped else UNPROVED} {message}".strip()
        return best.tour, plan.model_copy(update={"status": status, "bound": bound, "message": message})

    def _refusal(self, first: Plan) -> str:
        """Which places lack room for the errors, and what stand-off or accuracy would be enough."""
        sentences = [f"No plan was found that keeps a risk of {self._risk:g}."]
        if self._watch.stopped:
            return f"{sentences[0]} {self._watch.reason}"
        flights = [Guided(self._mission, first, steps * self._mission.step) for steps in RESPONSES]
        able = [flight for flight in flights if max(flight.thrust_in_hand) <= MOST_THRUST_SHARE]
        if not able:
            sentences.append(
                "The corrections need more than half of max_acceleration, however gentle they are."
            )
        causes = min(
            (_cramped(flight.guarded(self._usual_sigmas), first) for flight in able), key=max, default=[]
        )
        sentences += [words for _, words in sorted(causes, reverse=True)[:3]]
        for cut in CUTS:
            if self._watch.stopped or self._mission.errors is None:
                break
            errors = self._mission.errors.model_copy(
                update={key: cut * size for key, size in self._mission.errors}
            )
            planner = RiskPlanner(
                self._mission.model_copy(update={"errors": errors}), self._search, self._watch
            )
            if planner._settled(planner._responsive(first)):
                sentences.append(f"Cutting every error to {cut:.0%} of its size is enough.")
                break
        return " ".join(filter(None, sentences))

    def _responsive(self, guide: Plan) -> Attempt | None:
        """The attempt whose response time costs least: quick guidance needs less margin, but burns more."""
        attempts: dict[int, Attempt | None] = {}

        def cost(index: int) -> tuple[float, float]:
            if index not in attempts and 0 <= index < len(RESPONSES) and not self._watch.stopped:
                flight = Guided(self._mission, guide, RESPONSES[index] * self._mission.step)
                able = max(flight.thrust_in_hand) <= MOST_THRUST_SHARE
                attempts[index] = self._attempt(flight.guarded(self._usual_sigmas), guide) if able else None
            return attempt.cost if (attempt := attempts.get(index)) else (math.inf, math.inf)

        usual = RESPONSES.index(USUAL_RESPONSE)
        nearest_first = sorted(range(len(RESPONSES)), key=lambda index: abs(index - usual))
        if (here := next((index for index in nearest_first if cost(index)[0] < math.inf), None)) is None:
            return None
        for way, worth in ((1, 1 - GENTLER_SAVING), (-1, 1.0)):
            while cost(here + way) < tuple(worth * each for each in cost(here)):
                here += way
        return attempts[here]

    def _settled(self, attempt: Attempt | None) -> Attempt | None:
        """Widen or narrow the margins until the chance of a breach is just under the risk."""
        best = None
        for round_ in range(SETTLING_ROUNDS):
            if attempt is None:
                break
            (tour, flight), sigmas = attempt, attempt.tour.reserve.sigmas
            if self._keeps(attempt):
                saves = best is None or attempt.cost < tuple((1 - LEAST_SAVING) * each for each in best.cost)
                best = attempt if best is None or attempt.cost < best.cost else best
                if not saves or flight.chance > NEAR_ENOUGH * self._risk or not sigmas:
                    break
            if self._watch.stopped:
                break
            # Later rounds aim ever lower, so that a plan that keeps changing is caught up with.
            aim = AIM * self._risk / 2 ** max(round_ - 3, 0)
            shortfall = float(ndtri(np.clip(flight.chance, 1e-15, 0.5)) - ndtri(aim))
            sigmas = max(sigmas + min(shortfall, MOST_WIDENING), 0.0)
            attempt = self._attempt(flight.guarded(sigmas, tour if round_ else None), flight.plan)
        return best

    def _keeps(self, attempt: Attempt) -> bool:
        """Whether the risk holds, and each budget has room for this plan's own corrections."""
        flight = attempt.flight
        spent = {part.name: part.delta_v or 0.0 for part in flight.plan.vehicles}
        affordable = all(spent[name] <= budget * (1 + 1e-3) for name, budget in flight.budgets.items())
        return affordable and flight.chance <= self._risk

    def _attempt(self, tour: GuardedTour, guide: Plan) -> Attempt | None:
        """A plan within the margins: on the guide's schedule if that has one."""
        plan = self._solved(pinned(tour, guide), PINNED_GAP, 0.1)
        if not plan.found and (tour.targets or plan.status == "no_solution"):
            plan = self._solved(tour, ROUGH_GAP, 0.2, persist=True)
        return Attempt(tour, Guided(self._mission, plan, tour.reserve.response)) if plan.found else None

    def _solved(
        self, tour: Tour, gap: float, share: float, *, explain: bool = False, persist: bool = False
    ) -> Plan:
        """Search for this share of the time left. With `persist`, go on for any plan if that finds none."""
        watch, asked = self._watch, self._watch.gap
        watch.gap = max(gap, asked)
        try:
            with watch.share(share * watch.remaining), watch.muted():
                plan = self._search(tour, explain)
        finally:
            watch.gap = asked
        if persist and plan.status == "no_solution" and not watch.stopped:
            return self._solved(tour, ANY_GAP, PERSISTING_SHARE, explain=explain)
        return plan


def pinned(tour: Tour, plan: Plan) -> Tour:
    """The tour with each of the plan's visits held to its vehicle and its time."""
    targets = {target.name: target for target in tour.targets}
    for part in plan.vehicles:
        for visit in part.visits:
            keys = {"window": (visit.start, visit.end), "vehicles": (part.name,)}
            targets[visit.target] = targets[visit.target].model_copy(update=keys)
    return tour.model_copy(update={"targets": tuple(targets.values())})


def _cramped(tour: GuardedTour, plan: Plan) -> list[tuple[float, str]]:
    """Each start, visit and end of the plan that lies within a margin: by how many metres, and in words."""
    grid, replay = Grid(tour), TourReplay(tour, plan)
    rules, places, found = rules_of(grid), [], [(0.0, "")]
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
    for vehicle, stated in zip(tour.vehicles, tour.reserve.stated.vehicles, strict=True):
        spent = next(part.delta_v or 0.0 for part in plan.vehicles if part.name == vehicle.name)
        if stated.delta_v_budget and (lack := spent - (vehicle.delta_v_budget or 0.0)) > 0:
            found.append(
                (1e-9, f"The delta_v_budget of {shown(vehicle.name)} is about {lack:.3g} m/s short at 99%.")
            )
    return found
