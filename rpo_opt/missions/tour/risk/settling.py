"""Find the guidance and the margins that keep a risk on one schedule.

Margins follow from a plan's covariance, and the plan from the margins, so the two are settled in rounds.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from rpo_opt.core.plan import Plan, total_delta_v
from rpo_opt.missions.tour.candidate import hinted
from rpo_opt.missions.tour.constraints import approximations
from rpo_opt.missions.tour.constraints.risk import GuardedTour
from rpo_opt.missions.tour.correction.finishing import on_true_shapes
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.risk.causes import causes, cramped
from rpo_opt.missions.tour.risk.guidance import RESPONSES, USUAL_RESPONSE, Guided
from rpo_opt.missions.tour.verify import enforce
from rpo_opt.missions.tour.verify.replay import corrected_for
from rpo_opt.solvers.watch import Watch

# The gaps that are enough for a first schedule, and for a plan on a schedule that is given.
ROUGH_GAP, PINNED_GAP = 0.05, 1e-3
# A stage that has found no plan takes the first that comes, within this share of the time left.
ANY_GAP, PERSISTING_SHARE = 1.0, 0.6
# The first margins suit a plan that grazes its hazards so many times.
USUAL_GRAZES = 6
# The plain plan is kept as it is, if it clears the margins by so many more standard deviations.
SPARE_SIGMAS = 1.0
# Margins aim at this share of the risk, and are settled once the chance lies between the second and the risk.
AIM, NEAR_ENOUGH = 0.99, 0.97
# A round widens the margins by at most so many standard deviations: a greater shortfall mostly means that
# the covariance has moved with the plan.
MOST_WIDENING = 0.6
# Narrowing stops once it saves less than this share of the cost, or of the gap, or has so often gone too far.
LEAST_SAVING, SAVING_PER_GAP, MOST_OVERSHOOTS = 1e-5, 0.01, 2
# Gentler guidance misses its visits by more, so it is taken only if it saves this share of the cost.
GENTLER_SAVING = 0.01
SETTLING_ROUNDS = 8
# The response times whose margins may fail to settle on the first schedule, before others are searched.
FIRST_TRIES = 3

# From a tour without errors to its plan. The flag asks for the reasons, if there can be none.
Search = Callable[[Tour, bool], Plan]


class Attempt(NamedTuple):
    """A guarded tour, and a plan of it under its guidance."""

    tour: GuardedTour
    flight: Guided

    @property
    def objective(self) -> float:
        """That of the plan, without its corrections."""
        return self.flight.plan.objective or 0.0

    @property
    def cost(self) -> tuple[float, float]:
        """The objective, with the corrections if it is a Δv; and then the Δv with them."""
        (objective, spent), extra = figures(self.flight.plan), self.flight.correction_cost
        return objective + extra * (self.tour.minimize == "delta_v"), spent + extra


class Settler:
    """Each `plain` argument is the best plan known of the tour without margins."""

    def __init__(self, mission: Tour, search: Search, watch: Watch) -> None:
        assert mission.risk is not None
        self._mission, self._risk, self._search, self._watch = mission, mission.risk, search, watch
        self._usual_sigmas = -float(ndtri(self._risk / USUAL_GRAZES))

    def first(self, plain: Plan, *, anywhere: bool = True) -> Attempt | None:
        """Any attempt that keeps the risk, with a response time as near the usual one as can be.

        Failing that on the plain plan's schedule, it looks on others if it may look `anywhere`.
        """
        flight = self._usually(plain)
        able, tried = [], 0
        for steps in sorted(RESPONSES, key=lambda steps: abs(math.log2(steps / USUAL_RESPONSE))):
            if self._watch.stopped or tried >= FIRST_TRIES or not flight(steps).able:
                continue
            able.append(flight(steps))
            tried += bool(attempt := self.attempted(flight(steps), self._usual_sigmas, plain))
            if best := self.settled(attempt, plain):
                return best
        if not able:
            return None
        # If one place alone is cramped, it may have all of the risk.
        tightest, alone = min(able, key=lambda each: each.spread), -float(ndtri(AIM * self._risk))
        if not tried and (best := self.settled(self.attempted(tightest, alone, plain), plain)):
            return best
        for each in dict.fromkeys([able[0], tightest] if anywhere else []):
            tour = each.guarded(self._usual_sigmas)
            hopeless = self._watch.stopped or cramped(tour, each.replay, visits=False)
            if not hopeless and (best := self.settled(self._afresh(tour), plain, anywhere=True)):
                return best
        return None

    def responsive(self, best: Attempt, plain: Plan) -> Attempt:
        """The attempt whose response time costs least: quick guidance needs less margin, but burns more.

        Only a time that is estimated to save is planned for. Margins are priced at what these cost.
        """
        flight, sigmas = _responses(best.flight), best.tour.reserve.sigmas
        here, least = round(best.flight.response / self._mission.step), total_delta_v(plain.vehicles)
        price = max(total_delta_v(best.flight.plan.vehicles) - least, 0.0) / (best.flight.spread or 1.0)

        def estimate(steps: int) -> float:
            if self._watch.stopped or steps not in RESPONSES or not flight(steps).able:
                return math.inf
            return least + price * flight(steps).spread + flight(steps).correction_cost

        for factor, saving in ((2, GENTLER_SAVING), (0.5, LEAST_SAVING)):
            way = [here]
            while estimate(further := int(factor * way[-1])) < (1 - saving) * estimate(way[-1]):
                way.append(further)
            for steps in reversed(way[1:]):
                rival = self.attempted(flight(steps), sigmas, plain)
                if rival and saves(rival.cost, best.cost, saving) and (kept := self.settled(rival, plain)):
                    return kept if kept.cost < best.cost else best
        return best

    def settled(
        self, attempt: Attempt | None, plain: Plan, *, narrowing: bool = False, anywhere: bool = False
    ) -> Attempt | None:
        """Widen the margins until the risk holds; and if `narrowing`, until the chance is just under it.

        With `anywhere`, a schedule that has no room for wider margins gives way to another.
        """
        best, unsafe, least = None, 0.0, max(LEAST_SAVING, SAVING_PER_GAP * self._watch.gap)
        overshoots = 0
        for round_ in range(SETTLING_ROUNDS):
            if attempt is None:
                break
            (tour, flight), sigmas = attempt, attempt.tour.reserve.sigmas
            # Until the risk holds, later rounds aim ever lower, to catch up with a plan that keeps changing.
            aim = AIM * self._risk / (1 if best else 2**round_)
            shortfall = float(ndtri(np.clip(flight.chance, 1e-15, 0.5)) - ndtri(aim))
            change = min(shortfall, MOST_WIDENING)
            if not self.keeps(attempt):
                unsafe, overshoots = sigmas, overshoots + (best is not None)
            else:
                gains = best is None or saves(attempt.cost, best.cost, least)
                best = attempt if best is None or attempt.cost < best.cost else best
                # What the margins cost is about in proportion to them.
                premium = abs(total_delta_v(flight.plan.vehicles) - total_delta_v(plain.vehicles))
                worthwhile = -change * premium > least * sigmas * attempt.cost[1]
                if not (narrowing and gains and worthwhile and flight.chance < NEAR_ENOUGH * self._risk):
                    break
            if self._watch.stopped or overshoots > MOST_OVERSHOOTS:
                break
            sigmas += change
            if best and not unsafe < sigmas < best.tour.reserve.sigmas:
                sigmas = (unsafe + best.tour.reserve.sigmas) / 2
            attempt = self.attempted(flight, sigmas, plain, tour if round_ and not best else None)
            if attempt is None and anywhere:
                attempt = self._afresh(flight.guarded(sigmas, tour))
        return best

    def keeps(self, attempt: Attempt) -> bool:
        """Whether the risk holds, and each budget has room for this plan's own corrections."""
        flight = attempt.flight
        spent = {part.name: part.delta_v or 0.0 for part in flight.plan.vehicles}
        affordable = all(spent[name] <= budget * (1 + 1e-3) for name, budget in flight.budgets.items())
        return affordable and flight.chance <= self._risk

    def attempted(
        self, guide: Guided, sigmas: float, plain: Plan, earlier: GuardedTour | None = None
    ) -> Attempt | None:
        """A plan within the margins for the guide, on its schedule. Round curved shapes, it is adapted."""
        if self._watch.stopped:
            return None
        tour, plan = guide.guarded(sigmas, earlier), None

        def holds(plan: Plan) -> bool:
            return enforce(tour, _bare(plan)).ok

        adaptable = approximations(tour) and not corrected_for(tour)
        if adaptable and cramped(tour, guide.replay):
            return None
        if guide.replay.plan is plain and guide.chance < ndtr(-sigmas - SPARE_SIGMAS) and holds(guide.plan):
            return Attempt(tour, guide)
        if adaptable:
            plan = on_true_shapes(tour, _bare(guide.plan), self._watch)
        if not (plan and holds(plan)):
            gap = max(PINNED_GAP, self._watch.gap / 4)
            plan = self.solved(hinted(tour, guide.plan, held=True), gap, 0.1)
        return self._flown(tour, plan)

    def _afresh(self, tour: GuardedTour) -> Attempt | None:
        """A plan within the margins, on any schedule."""
        return self._flown(tour, self.roughly(tour, 0.2))

    def _flown(self, tour: GuardedTour, plan: Plan) -> Attempt | None:
        return Attempt(tour, Guided(self._mission, plan, tour.reserve.response)) if plan.found else None

    def solved(self, tour: Tour, gap: float, share: float, *, explain: bool = False) -> Plan:
        """Search for this share of the time left."""
        watch = self._watch
        with watch.hurried(gap), watch.share(share * watch.remaining), watch.muted():
            return self._search(tour, explain)

    def roughly(self, tour: Tour, share: float, *, explain: bool = False) -> Plan:
        """A first plan, in this share of the time left; or if there is none by then, any plan."""
        plan = self.solved(tour, max(ROUGH_GAP, self._watch.gap), share, explain=explain)
        if plan.status == "no_solution" and not self._watch.stopped:
            return self.solved(tour, ANY_GAP, PERSISTING_SHARE, explain=explain)
        return plan

    def causes(self, plain: Plan) -> list[str]:
        """Why `first` finds nothing."""
        flights = map(self._usually(plain), RESPONSES)
        return causes([flight for flight in flights if flight.able], self._usual_sigmas)

    def _usually(self, plan: Plan) -> Callable[[int], Guided]:
        return _responses(Guided(self._mission, plan, USUAL_RESPONSE * self._mission.step))


def _responses(flight: Guided) -> Callable[[int], Guided]:
    """The same plan under a response time of any number of steps."""

    @cache
    def under(steps: int) -> Guided:
        response = steps * flight.mission.step
        return (
            flight if response == flight.response else Guided(flight.mission, flight.plan, response, flight)
        )

    return under


def _bare(plan: Plan) -> Plan:
    """The plan's flight alone, with no guidance and no claim."""
    parts = tuple(part.model_copy(update={"guidance": ()}) for part in plan.vehicles)
    return plan.model_copy(update={"vehicles": parts, "status": "feasible", "bound": None})


def figures(plan: Plan) -> tuple[float, float]:
    """What plans are ranked by: the objective, and then the Δv."""
    return plan.objective or 0.0, total_delta_v(plan.vehicles)


def saves(new: tuple[float, float], old: tuple[float, float], share: float = LEAST_SAVING) -> bool:
    """Whether the new objective is lower by this share of the Δv or, if it is the same, the Δv is."""
    which = int(new[0] == old[0])
    return new[which] < old[which] - share * old[1]
