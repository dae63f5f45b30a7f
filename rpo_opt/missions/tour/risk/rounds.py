"""Plan a tour for a stated risk: find the guidance and the margins, and then the best plan within them.

Margins follow from a plan's covariance, and the plan from the margins. The two are settled on one schedule,
which is quick. The plain tour, which has no margins, supplies the schedules and a first bound: its rules are
the same at all times, so it is far quicker to search. If a gap is left, all schedules are searched within the
margins, which proves the plan or finds a better one to settle on.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from rpo_opt.core.options import relative_gap
from rpo_opt.core.plan import Plan, total_delta_v, withdrawn
from rpo_opt.missions.tour.constraints import approximations
from rpo_opt.missions.tour.constraints.risk import GuardedTour
from rpo_opt.missions.tour.correction.finishing import on_true_shapes
from rpo_opt.missions.tour.mission import FirstTry, Tour
from rpo_opt.missions.tour.risk.causes import causes, cramped
from rpo_opt.missions.tour.risk.guidance import RESPONSES, USUAL_RESPONSE, Guided, described
from rpo_opt.missions.tour.verify import verify
from rpo_opt.missions.tour.verify.replay import corrected_for
from rpo_opt.solvers.watch import Watch
from rpo_opt.verification.reference import knots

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
SETTLING_ROUNDS, SEARCHES = 8, 2
# A search within the margins seldom saves much, and proves nothing of other margins. It gets the longest of
# so many seconds, this many times as long as all before it took, and this share of the time left.
SEARCH_SECONDS, SEARCH_FACTOR, SEARCH_SHARE = 15.0, 3.0, 0.05
# The response times whose margins may fail to settle on the first schedule, before others are searched.
FIRST_TRIES = 3
# Roughly the seconds that the replay's flights take for each piece of a path, in the linear model and under
# true forces; and the largest share of the time limit that is kept for them.
PIECE_SECONDS, TRUE_PIECE_SECONDS, FLYING_SHARE = 1.5e-3, 0.02, 0.4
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
    def objective(self) -> float:
        """That of the plan, without its corrections."""
        return self.flight.plan.objective or 0.0

    @property
    def cost(self) -> tuple[float, float]:
        """The objective, with the corrections if it is a Δv; and then the Δv with them."""
        (objective, spent), extra = _figures(self.flight.plan), self.flight.correction_cost
        return objective + extra * (self.tour.minimize == "delta_v"), spent + extra


class RiskPlanner:
    """`search` works under the same watch."""

    def __init__(self, mission: Tour, search: Search, watch: Watch) -> None:
        assert mission.risk is not None
        self._mission, self._risk, self._search, self._watch = mission, mission.risk, search, watch
        self._usual_sigmas = -float(ndtri(self._risk / USUAL_GRAZES))
        self._plain = mission.model_copy(update={"errors": None, "risk": None})

    def run(self) -> tuple[GuardedTour | None, Plan]:
        """The plan, or the reason that there is none; and the guarded tour that any plan solves."""
        with self._watch.share(self._watch.remaining - _flying_time(self._mission, self._watch.remaining)):
            tour, plan = None, self._solved(self._plain, self._rough_gap, 0.25, explain=True, persist=True)
            if plan.found and (best := self._first(plan)):
                best, plan = self._rescheduled(self._responsive(best, plan), plan)
                tour, plan = self._proved(self._settled(best, plan, narrowing=True) or best, plan)
            elif plan.found:
                plan = withdrawn(plan, self._refusal(plan))
        return tour, plan.model_copy(update={"mission": self._mission, "solve_time": self._watch.elapsed})

    @property
    def _rough_gap(self) -> float:
        return max(ROUGH_GAP, self._watch.gap)

    def _rescheduled(self, best: Attempt, plain: Plan) -> tuple[Attempt, Plan]:
        """Search the plain tour on, to a gap that leaves room for cheap margins. Also its best plan."""
        watch = self._watch
        premium = relative_gap(best.objective, plain.objective) or 0.0
        gap = watch.gap - premium if premium < watch.gap / 2 else watch.gap
        watch.report(best.objective, plain.bound or 0.0)
        if (plain.gap or 0.0) > gap and not watch.stopped and not self._proves(plain.bound, best):
            again = self._solved(hinted(self._plain, plain), gap, 0.8)
            bound = max(plain.bound or 0.0, again.bound or 0.0)
            if again.found and _saves(_figures(again), _figures(plain)):
                reserve, plain = best.tour.reserve, again
                flight = Guided(self._mission, again, reserve.response)
                rival = self._settled(self._attempt(flight, reserve.sigmas, again), again)
                best = rival if rival and rival.cost < best.cost else best
            plain = plain.model_copy(update={"bound": bound})
        return best, plain

    def _proved(self, best: Attempt, plain: Plan) -> tuple[GuardedTour, Plan]:
        """The cheapest plan found that keeps the risk, with a bound on all plans within the same margins."""
        # A tour of least time must also have the least Δv for that time, which no plain bound shows.
        watch, bound, thrifty = self._watch, plain.bound, self._mission.minimize == "delta_v"
        for searches_left in range(SEARCHES, 0, -1):
            watch.report(best.objective, bound or 0.0)
            if watch.stopped or (thrifty and self._proves(bound, best)):
                break
            with watch.share(
                max(SEARCH_SECONDS, SEARCH_FACTOR * watch.elapsed, SEARCH_SHARE * watch.remaining)
            ):
                free = self._solved(hinted(best.tour, best.flight.plan), watch.gap, 0.9)
            bound = max((each for each in (bound, free.bound) if each is not None), default=None)
            if not free.found or not _saves(_figures(free), _figures(best.flight.plan)):
                thrifty |= free.status == "optimal"
                break
            rival = Attempt(best.tour, Guided(self._mission, free, best.flight.response))
            if self._keeps(rival):
                best, thrifty = rival, thrifty or free.status == "optimal"
                break
            if searches_left == 1 or (thrifty and self._proves(bound, best)):
                break
            own = self._attempt(rival.flight, best.tour.reserve.sigmas, plain)
            if not (settled := self._settled(own, plain, narrowing=True)) or settled.cost >= best.cost:
                break
            best, bound = settled, plain.bound
        plan = described(best.flight, best.tour.reserve.sigmas)
        status = "optimal" if thrifty and self._proves(bound, best) else "feasible"
        # The stages' own messages speak of their shares of the time.
        message = plan.message.replace(watch.reason, "").strip()
        if status == "feasible" and not corrected_for(self._mission):
            message = f"{watch.reason if watch.stopped else UNPROVED} {message}".strip()
        bound = bound and min(bound, best.objective)
        return best.tour, plan.model_copy(update={"status": status, "bound": bound, "message": message})

    def _proves(self, bound: float | None, attempt: Attempt) -> bool:
        return bound is not None and bound >= self._watch.cutoff(attempt.objective)

    def _refusal(self, first: Plan) -> str:
        """Which places lack room for the errors, and what stand-off or accuracy would be enough."""
        sentences = [f"No plan was found that keeps a risk of {self._risk:g}."]
        if self._watch.stopped:
            return f"{sentences[0]} {self._watch.reason}"
        flights = map(
            _responses(Guided(self._mission, first, USUAL_RESPONSE * self._mission.step)), RESPONSES
        )
        sentences += causes([flight for flight in flights if flight.able], self._usual_sigmas)
        for cut in CUTS:
            if self._watch.stopped or self._mission.errors is None:
                break
            errors = self._mission.errors.model_copy(
                update={key: cut * size for key, size in self._mission.errors}
            )
            planner = RiskPlanner(
                self._mission.model_copy(update={"errors": errors}), self._search, self._watch
            )
            if planner._first(first):
                sentences.append(f"Cutting every error to {cut:.0%} of its size is enough.")
                break
        return " ".join(filter(None, sentences))

    def _first(self, plain: Plan) -> Attempt | None:
        """Any attempt that keeps the risk, with a response time as near the usual one as can be."""
        flight = _responses(Guided(self._mission, plain, USUAL_RESPONSE * self._mission.step))
        able, tried = [], 0
        for steps in sorted(RESPONSES, key=lambda steps: abs(math.log2(steps / USUAL_RESPONSE))):
            if self._watch.stopped or tried >= FIRST_TRIES or not flight(steps).able:
                continue
            able.append(flight(steps))
            tried += bool(attempt := self._attempt(flight(steps), self._usual_sigmas, plain))
            if best := self._settled(attempt, plain):
                return best
        for each in dict.fromkeys([able[0], min(able, key=lambda each: each.spread)] if able else []):
            if best := self._settled(self._afresh(each.guarded(self._usual_sigmas)), plain, anywhere=True):
                return best
        return None

    def _responsive(self, best: Attempt, plain: Plan) -> Attempt:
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
                rival = self._attempt(flight(steps), sigmas, plain)
                if rival and _saves(rival.cost, best.cost, saving) and (kept := self._settled(rival, plain)):
                    return kept if kept.cost < best.cost else best
        return best

    def _settled(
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
            if not self._keeps(attempt):
                unsafe, overshoots = sigmas, overshoots + (best is not None)
            else:
                saves = best is None or _saves(attempt.cost, best.cost, least)
                best = attempt if best is None or attempt.cost < best.cost else best
                # What the margins cost is about in proportion to them.
                premium = abs(total_delta_v(flight.plan.vehicles) - total_delta_v(plain.vehicles))
                worthwhile = -change * premium > least * sigmas * attempt.cost[1]
                if not (narrowing and saves and worthwhile and flight.chance < NEAR_ENOUGH * self._risk):
                    break
            if self._watch.stopped or overshoots > MOST_OVERSHOOTS:
                break
            sigmas += change
            if best and not unsafe < sigmas < best.tour.reserve.sigmas:
                sigmas = (unsafe + best.tour.reserve.sigmas) / 2
            attempt = self._attempt(flight, sigmas, plain, tour if round_ and not best else None)
            if attempt is None and anywhere:
                attempt = self._afresh(flight.guarded(sigmas, tour))
        return best

    def _keeps(self, attempt: Attempt) -> bool:
        """Whether the risk holds, and each budget has room for this plan's own corrections."""
        flight = attempt.flight
        spent = {part.name: part.delta_v or 0.0 for part in flight.plan.vehicles}
        affordable = all(spent[name] <= budget * (1 + 1e-3) for name, budget in flight.budgets.items())
        return affordable and flight.chance <= self._risk

    def _attempt(
        self, guide: Guided, sigmas: float, plain: Plan, earlier: GuardedTour | None = None
    ) -> Attempt | None:
        """A plan within the margins for the guide, on its schedule. Round curved shapes, it is adapted."""
        if self._watch.stopped:
            return None
        tour, plan = guide.guarded(sigmas, earlier), None

        def holds(plan: Plan) -> bool:
            return verify(tour, _bare(plan), reports=False).ok

        if guide.replay.plan is plain and guide.chance < ndtr(-sigmas - SPARE_SIGMAS) and holds(guide.plan):
            return Attempt(tour, guide)
        if approximations(tour) and not corrected_for(tour) and not cramped(tour, guide.replay):
            plan = on_true_shapes(tour, _bare(guide.plan), self._watch)
        if not (plan and holds(plan)):
            gap = max(PINNED_GAP, self._watch.gap / 4)
            plan = self._solved(hinted(tour, guide.plan, held=True), gap, 0.1)
        return self._flown(tour, plan)

    def _afresh(self, tour: GuardedTour) -> Attempt | None:
        """A plan within the margins, on any schedule."""
        return self._flown(tour, self._solved(tour, self._rough_gap, 0.2, persist=True))

    def _flown(self, tour: GuardedTour, plan: Plan) -> Attempt | None:
        return Attempt(tour, Guided(self._mission, plan, tour.reserve.response)) if plan.found else None

    def _solved(
        self, tour: Tour, gap: float, share: float, *, explain: bool = False, persist: bool = False
    ) -> Plan:
        """Search for this share of the time left. With `persist`, go on for any plan if that finds none."""
        watch, asked = self._watch, self._watch.gap
        watch.gap = gap
        try:
            with watch.share(share * watch.remaining), watch.muted():
                plan = self._search(tour, explain)
        finally:
            watch.gap = asked
        if persist and plan.status == "no_solution" and not watch.stopped:
            return self._solved(tour, ANY_GAP, PERSISTING_SHARE, explain=explain)
        return plan


def _flying_time(mission: Tour, limit: float) -> float:
    """The seconds to keep back for the replay's flights."""
    pieces = (mission.steps + len(knots(mission.orbit, mission.duration))) * len(mission.vehicles)
    return min(pieces * (TRUE_PIECE_SECONDS if mission.truth else PIECE_SECONDS), FLYING_SHARE * limit)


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


def _figures(plan: Plan) -> tuple[float, float]:
    """What plans are ranked by: the objective, and then the Δv."""
    return plan.objective or 0.0, total_delta_v(plan.vehicles)


def _saves(new: tuple[float, float], old: tuple[float, float], share: float = LEAST_SAVING) -> bool:
    """Whether the new objective is lower by this share of the Δv or, if it is the same, the Δv is."""
    which = int(new[0] == old[0])
    return new[which] < old[which] - share * old[1]


def hinted(tour: Tour, plan: Plan, *, held: bool = False) -> Tour:
    """The tour with the plan's schedule to try first; if `held`, with no other for those visits."""
    targets = {target.name: target for target in tour.targets}
    for part in plan.vehicles:
        for visit in part.visits:
            keys: dict[str, object] = {"first_try": FirstTry(vehicle=part.name, time=visit.start)}
            keys |= {"window": (visit.start, visit.end), "vehicles": (part.name,)} if held else {}
            targets[visit.target] = targets[visit.target].model_copy(update=keys)
    return tour.model_copy(update={"targets": tuple(targets.values())})
