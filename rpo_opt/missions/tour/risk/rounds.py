"""Plan a tour for a stated risk: the best schedule, with the guidance and the margins settled on it.

The plain tour, which has no margins, supplies the schedules and a first bound: its rules are the same at all
times, so it is far quicker to search. If a gap is left, all schedules are searched within the margins, which
proves the plan or finds a better one to settle on.
"""

from rpo_opt.core.options import relative_gap
from rpo_opt.core.plan import Plan, withdrawn
from rpo_opt.missions.tour.candidate import hinted
from rpo_opt.missions.tour.constraints.risk import GuardedTour
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.risk.guidance import Guided, described
from rpo_opt.missions.tour.risk.settling import Attempt, Search, Settler, figures, saves
from rpo_opt.missions.tour.verify.replay import corrected_for
from rpo_opt.solvers.watch import Watch
from rpo_opt.verification.reference import knots

# The shares of the time left for the plain tour's first plan, for its best, and for a search within margins.
FIRST_SHARE, BEST_SHARE, GUARDED_SHARE = 0.25, 0.7, 0.9
SEARCHES = 2
# A search within the margins seldom saves much, and proves nothing of other margins. It gets the longest of
# so many seconds, this many times as long as all before it took, and this share of the time left.
SEARCH_SECONDS, SEARCH_FACTOR, SEARCH_SHARE = 5.0, 2.0, 0.02
# Roughly the seconds that the replay's flights take for each piece of a path, in the linear model and under
# true forces; and the largest share of the time limit that is kept for them.
PIECE_SECONDS, TRUE_PIECE_SECONDS, FLYING_SHARE = 1.5e-3, 5e-3, 0.4
# The shares of their sizes to which all errors are cut, in the search for advice.
CUTS = (0.7, 0.5, 0.3, 0.2, 0.1, 0.03, 0.01)

UNPROVED = (
    "The search for a cheaper plan within the margins used up its share of the time, "
    "or found only plans that break the risk."
)


class RiskPlanner:
    """`search` works under the same watch."""

    def __init__(self, mission: Tour, search: Search, watch: Watch) -> None:
        self._mission, self._search, self._watch = mission, search, watch
        self._settler = Settler(mission, search, watch)
        self._plain = mission.model_copy(update={"errors": None, "risk": None})

    def run(self) -> tuple[GuardedTour | None, Plan]:
        """The plan, or the reason that there is none; and the guarded tour that any plan solves."""
        watch, settler = self._watch, self._settler
        with watch.share(watch.remaining - _flying_time(self._mission, watch.remaining)):
            tour, plan = None, settler.roughly(self._plain, FIRST_SHARE, explain=True)
            if plan.found and (best := settler.first(plan)):
                best, plan = self._rescheduled(settler.responsive(best, plan), plan)
                tour, plan = self._proved(settler.settled(best, plan, narrowing=True) or best, plan)
            elif plan.found:
                plan = withdrawn(plan, self._refusal(plan))
        return tour, plan.model_copy(update={"mission": self._mission, "solve_time": self._watch.elapsed})

    def _rescheduled(self, best: Attempt, plain: Plan) -> tuple[Attempt, Plan]:
        """Search the plain tour on, to a gap that leaves room for cheap margins. Also its best plan."""
        watch, settler = self._watch, self._settler
        premium = relative_gap(best.objective, plain.objective) or 0.0
        gap = watch.gap - premium if premium < watch.gap / 2 else watch.gap
        watch.report(best.objective, plain.bound or 0.0)
        if (plain.gap or 0.0) > gap and not watch.stopped and not self._proves(plain.bound, best):
            again = settler.solved(hinted(self._plain, plain), gap, BEST_SHARE)
            bound = max(plain.bound or 0.0, again.bound or 0.0)
            if again.found and saves(figures(again), figures(plain)):
                reserve, plain = best.tour.reserve, again
                flight = Guided(self._mission, again, reserve.response)
                rival = settler.settled(settler.attempted(flight, reserve.sigmas, again), again)
                best = rival if rival and rival.cost < best.cost else best
            plain = plain.model_copy(update={"bound": bound})
        return best, plain

    def _proved(self, best: Attempt, plain: Plan) -> tuple[GuardedTour, Plan]:
        """The cheapest plan found that keeps the risk, with a bound on all plans within the same margins."""
        watch, settler, bound = self._watch, self._settler, plain.bound
        # A tour of least time must also have the least Δv for that time, which no plain bound shows.
        thrifty = self._mission.minimize == "delta_v"
        for searches_left in range(SEARCHES, 0, -1):
            watch.report(best.objective, bound or 0.0)
            if watch.stopped or (thrifty and self._proves(bound, best)):
                break
            with watch.share(
                max(SEARCH_SECONDS, SEARCH_FACTOR * watch.elapsed, SEARCH_SHARE * watch.remaining)
            ):
                free = settler.solved(hinted(best.tour, best.flight.plan), watch.gap, GUARDED_SHARE)
            bound = max((each for each in (bound, free.bound) if each is not None), default=None)
            if not free.found or not saves(figures(free), figures(best.flight.plan)):
                thrifty |= free.status == "optimal"
                break
            rival = Attempt(best.tour, Guided(self._mission, free, best.flight.response))
            if settler.keeps(rival):
                best, thrifty = rival, thrifty or free.status == "optimal"
                break
            if searches_left == 1 or (thrifty and self._proves(bound, best)):
                break
            own = settler.attempted(rival.flight, best.tour.reserve.sigmas, plain)
            if not (settled := settler.settled(own, plain, narrowing=True)) or settled.cost >= best.cost:
                break
            best, bound = settled, plain.bound
            if free.status != "optimal":
                break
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
        watch, errors = self._watch, self._mission.errors
        sentences = [f"No plan was found that keeps a risk of {self._mission.risk:g}."]
        if watch.interrupted or errors is None:
            return f"{sentences[0]} {watch.reason}"
        sentences += self._settler.causes(first)
        for cut in CUTS:
            smaller = errors.model_copy(update={key: cut * size for key, size in errors})
            settler = Settler(self._mission.model_copy(update={"errors": smaller}), self._search, watch)
            if not watch.stopped and settler.first(first, anywhere=False):
                return " ".join([*sentences, f"Cutting every error to {cut:.0%} of its size is enough."])
        return " ".join(sentences + [watch.reason] * watch.stopped)


def _flying_time(mission: Tour, limit: float) -> float:
    """The seconds to keep back for the replay's flights."""
    pieces = (mission.steps + len(knots(mission.orbit, mission.duration))) * len(mission.vehicles)
    return min(pieces * (TRUE_PIECE_SECONDS if mission.truth else PIECE_SECONDS), FLYING_SHARE * limit)
