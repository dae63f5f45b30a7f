"""Why a tour has no plan, and what would be enough, found by solving changed copies of it.

A cause is stated only once it is proved, and a remedy only once its plan has passed the replay.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.options import Options
from rpo_opt.core.plan import Plan, enforced
from rpo_opt.missions.tour.candidate import to_plan
from rpo_opt.missions.tour.constraints.ladders import Ladder, switch
from rpo_opt.missions.tour.correction.finishing import corrected
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.infeasibility.relaxations import keeping, relaxations
from rpo_opt.missions.tour.legs import search as legs
from rpo_opt.missions.tour.legs.warm_up import prepare
from rpo_opt.missions.tour.mission import Target, Tour, Vehicle
from rpo_opt.solvers.watch import Watch

# The diagnosis takes this share of the time that is left, up to MOST_SECONDS; one probe, this share of that.
SHARE = 0.2
MOST_SECONDS = 15.0

NO_PLAN = "No plan meets every constraint."
NO_REMEDY = "No single change was found that is enough."
CUT_SHORT = "The search for remedies was cut short."
CONTRADICTED = 'The solver\'s verdict is wrong: method "legs" finds a plan that passes its replay.'


def explain(mission: Tour, watch: Watch) -> str:
    """Say why a tour that was proved infeasible has no plan, and which single changes would give it one."""
    if watch.stopped:
        return f"{NO_PLAN} {CUT_SHORT}"
    prepare(mission)
    seconds = min(MOST_SECONDS, SHARE * watch.remaining)
    with watch.share(seconds):
        prober = _Prober(mission, watch, SHARE * seconds)
        if prober.probe({}).works:
            return CONTRADICTED
        with watch.share(seconds / 3):
            stranded = [
                each
                for each in mission.vehicles
                if prober.refutes(**keeping(mission.model_copy(update={"vehicles": [each]}), ()))
            ]
            # A stranded vehicle would make every target look out of reach.
            targets = () if stranded else mission.targets
            unreachable = [each for each in targets if prober.refutes(**keeping(mission, [each.name]))]
        families = [[_Climb(prober, ladder) for ladder in ladders] for ladders in relaxations(mission)]
        families += [[_Climb(prober, ladder) for ladder in _dropping_all(mission, unreachable)]]
        _take_turns(families)
    remedies = [climb.advice for family in families for climb in family if climb.advice]
    sentences = [NO_PLAN, *map(_stranded, stranded), _unreachable(unreachable), _offer(remedies)]
    if prober.cut_short:
        sentences.append(CUT_SHORT)
    elif not remedies:
        sentences.append(NO_REMEDY)
    return " ".join(filter(None, sentences))


class _Answer(NamedTuple):
    """Neither is true of a probe that settled nothing."""

    works: bool = False
    refuted: bool = False


class _FirstPlan(Watch):
    """Stops at the first plan, reports nothing, and obeys the limit and Ctrl-C of the whole solve."""

    def __init__(self, whole: Watch, seconds: float) -> None:
        super().__init__(Options(gap=1.0, time_limit=seconds, seed=whole.seed))
        self._whole = whole

    @property
    def remaining(self) -> float:
        return min(super().remaining, self._whole.remaining)


class _Prober:
    """Asks whether changed copies of a tour have a plan, and notes if time ran out on any."""

    def __init__(self, mission: Tour, watch: Watch, seconds: float) -> None:
        self._mission, self._watch, self._seconds = mission, watch, seconds
        self.cut_short = False

    def probe(self, keys: Mapping[str, object]) -> _Answer:
        watch = _FirstPlan(self._watch, self._seconds)
        plan = None if watch.stopped else self._solve(keys, watch)
        if plan and plan.status != "no_solution":
            return _Answer(works=plan.found and self._holds(plan), refuted=not plan.found)
        self.cut_short |= watch.stopped
        return _Answer()

    def refutes(self, **keys: object) -> bool:
        return self.probe(keys).refuted

    def _holds(self, plan: Plan) -> bool:
        """Whether the plan passes its replay, once it is corrected if the mission asks for that."""
        mission = plan.mission
        assert isinstance(mission, Tour)
        if mission.truth and mission.truth.correct:
            return corrected(mission, plan, self._watch, thrifty=False).found
        return enforced(plan).ok

    def _solve(self, keys: Mapping[str, object], watch: Watch) -> Plan | None:
        try:
            grid = Grid(type(self._mission)(**{**dict(self._mission), **keys}))
            return to_plan(grid, legs.solve(grid, watch), "legs", watch)
        except InputError:
            # The user could not make this change either.
            return None


class _Climb:
    """The search for the lowest rung of a ladder that works. `advice` is the best so far."""

    def __init__(self, prober: _Prober, ladder: Ladder) -> None:
        self._prober, self._ladder = prober, ladder
        self._working: int | None = None
        self._refuted: int | None = None

    def probes(self) -> Iterator[None]:
        """Double the stride until a rung works, then bisect. Pauses after each probe."""
        low, stride = 0, self._ladder.stride
        while (self._working or self._ladder.top + 1) > low + 1:
            rung = (low + self._working) // 2 if self._working else min(low + stride, self._ladder.top)
            answer = self._prober.probe(self._ladder.rung(rung).keys)
            if answer.works:
                self._working = rung
            else:
                low, stride = rung, 2 * stride
            if answer.refuted:
                self._refuted = rung
            yield

    @property
    def advice(self) -> str:
        if self._working is None:
            return ""
        advice = self._ladder.rung(self._working).advice
        return (
            f"{advice} ({self._ladder.rung(self._refuted).figure} is not enough)" if self._refuted else advice
        )


def _take_turns(families: Iterable[Sequence[_Climb]]) -> None:
    """One probe for each kind of relaxation in turn, so that a slow kind cannot starve the rest."""

    def probes(family: Sequence[_Climb]) -> Iterator[bool]:
        return (True for climb in family for _ in climb.probes())

    queue = deque(map(probes, families))
    while queue:
        turn = queue.popleft()
        if next(turn, False):
            queue.append(turn)


def _dropping_all(mission: Tour, unreachable: Sequence[Target]) -> Iterator[Ladder]:
    if len(unreachable) > 1:
        rest = keeping(mission, [target.name for target in mission.targets if target not in unreachable])
        zones = " and their zones" * any(
            zone.attached_to == target.name and target.motion == "drifting"
            for zone in mission.keep_out
            for target in unreachable
        )
        yield switch(f"drop those {len(unreachable)} targets{zones}", **rest)


def _stranded(vehicle: Vehicle) -> str:
    if vehicle.end == "free":
        task = "keep its own constraints"
    else:
        task = "reach its end state in time" if vehicle.end else "be back in its start state in time"
    return f"Vehicle {shown(vehicle.name)} cannot {task}, even with no targets."


def _unreachable(targets: Sequence[Target]) -> str:
    names = ", ".join(shown(target.name) for target in targets)
    if len(targets) > 1:
        return f"Targets {names} cannot be visited, even each alone."
    return f"Target {names} cannot be visited, even alone." if targets else ""


def _offer(remedies: Sequence[str]) -> str:
    opening = "Any one of these is enough" if len(remedies) > 1 else "This is enough"
    return f"{opening}: {'; '.join(remedies)}." if remedies else ""
