"""Rounds of linearising about the path and solving, on a fixed schedule: to mend a plan, or to cheapen it.

Each round flies every step under the scene's forces, linearises the motion and every rule about that flight,
and solves a cone program. Thrust that holds a point is cut into shorter burns if need be. With `max_burns` or
`min_coast`, no firing is added. With `min_burn`, some may have to be, each of at least that size.
"""

from collections.abc import Sequence

import numpy as np

from rpo_opt.core.errors import shown
from rpo_opt.core.plan import VehiclePlan
from rpo_opt.missions.tour.correction.change import Round, Step
from rpo_opt.missions.tour.correction.margins import NO_ROWS, RuleRows
from rpo_opt.missions.tour.correction.shooting import Shooting
from rpo_opt.missions.tour.verify.replay import Scene, match_tolerances, position_tolerance
from rpo_opt.solvers.watch import Watch

# The most rounds that mend, and that economise.
ROUNDS, THRIFTY_ROUNDS = 30, 25
# Thrust that is constant over a step cannot hold a point exactly. The error falls with the step squared.
MOST_HOLD_PARTS = 256
# The share of each tolerance of the replay that the rounds may use.
SHARE = 0.2
# What a unit of change costs beside a unit of fuel: at first, and at most. It grows whenever a round fails to
# gain, so that the burns stop leaping between orbits that cost nearly the same.
FIRST_INERTIA, INERTIA_GROWTH, LAST_INERTIA = 1e-4, 4.0, 0.2
# A round that changes the fuel by less than this share is the last.
LEAST_GAIN = 5e-5


class UncorrectableError(Exception):
    """The reason why no corrected burns were found."""


class Correction:
    """A plan's vehicles in a scene. Each changes its burns in turn, while the others keep their paths."""

    def __init__(self, scene: Scene, parts: Sequence[VehiclePlan], watch: Watch) -> None:
        self.scene, self._watch, self._hold_parts = scene, watch, 1
        self._rule_tolerance = SHARE * position_tolerance(scene.mission)
        self._match_tolerance = min(SHARE * match_tolerances(scene.mission)[0], self._rule_tolerance)
        self._begin(parts)

    @property
    def parts(self) -> tuple[VehiclePlan, ...]:
        """Each vehicle's plan as it now stands."""
        return tuple(each.part for each, _ in self._flights)

    def mend(self) -> None:
        """Change the burns as little as will meet the visits and end states, and keep every rule."""
        excess = np.inf
        while True:
            self._settle()
            excess, before = self._hold_excess(), excess
            if excess < 1 or excess > before / 2 or self._hold_parts >= MOST_HOLD_PARTS:
                return
            self._hold_parts = min(self._hold_parts * int(np.sqrt(excess) + 1.5), MOST_HOLD_PARTS)
            self._begin(self.parts)

    def economise(self) -> bool:
        """Lower the fuel as far as it will go from here. The result still needs mending.

        False if a vehicle's rounds could not keep every rule, even to first order.
        """
        breaches, allowed = dict[str, float](), self._rule_tolerance / SHARE
        inertias = {each.vehicle.name: FIRST_INERTIA for each, _ in self._flights}
        for number in range(THRIFTY_ROUNDS):
            for each, rules in self._flights:
                if (name := each.vehicle.name) not in inertias or self._watch.stopped:
                    continue
                fuel = each.timeline.fuel(each.vehicle)
                now = Round(each, rules.rows(each.part, spread=0.5**number))
                if step := now.economise(self._rule_tolerance, inertias[name]):
                    _take(each, step)
                    stuck = step.breach > max(allowed, breaches.get(name, np.inf) / 2)
                    breaches[name] = step.breach
                    if stuck:
                        del inertias[name]
                        continue
                gain = fuel - each.timeline.fuel(each.vehicle)
                if gain < 0:
                    inertias[name] *= INERTIA_GROWTH
                if abs(gain) <= LEAST_GAIN * fuel or inertias[name] > LAST_INERTIA:
                    del inertias[name]
        return max(breaches.values(), default=0.0) <= allowed

    def _begin(self, parts: Sequence[VehiclePlan]) -> None:
        pairs = zip(self.scene.mission.vehicles, parts, strict=True)
        shootings = [Shooting(self.scene, vehicle, part, self._hold_parts) for vehicle, part in pairs]
        self._flights = [(each, RuleRows(self.scene)) for each in shootings]
        for each in shootings:
            # Until its path is near the one that was meant, it may pass a zone on the wrong side.
            first = Round(each, NO_ROWS)
            if first.miss > self._match_tolerance and not first.slots.least:
                _take(each, first.mend(self._match_tolerance) or _refuse(each))

    def _settle(self) -> None:
        unsettled = list(self._flights)
        for _ in range(ROUNDS):
            moved = []
            for each, rules in unsettled:
                # In the linear model the search's own plan already holds, so no time is worth an overrun.
                if self._watch.stopped and not self.scene.truth:
                    raise UncorrectableError("there was no time left")
                now = Round(each, rules.rows(each.part))
                if now.miss <= self._match_tolerance and now.keeps_rules(self._rule_tolerance):
                    continue
                # After Ctrl-C the plan in hand is still worth the few rounds that make it whole.
                if self._watch.stopped and not self._watch.interrupted:
                    raise UncorrectableError("there was no time left")
                _take(each, now.mend(self._rule_tolerance) or _refuse(each))
                moved.append((each, rules))
            if not moved:
                return
            # A vehicle that has moved may have come too near one that had settled.
            unsettled = list(self._flights) if self.scene.mission.min_separation else moved

    def _hold_excess(self) -> float:
        """The widest miss during a stay, over what the rounds may leave."""
        allowed = np.array(match_tolerances(self.scene.mission)) * (1 - 2 * SHARE)
        stays = [
            (part.name, v) for part in self.parts for v in part.visits if self.scene.truth and v.start < v.end
        ]
        return max((float((self.scene.stay_miss(*stay) / allowed).max()) for stay in stays), default=0.0)


def _take(shooting: Shooting, step: Step) -> None:
    shooting.timeline.delta_v = step.delta_v
    shooting.move(step.changes)


def _refuse(shooting: Shooting) -> Step:
    name = shown(shooting.vehicle.name)
    raise UncorrectableError(
        f"no change of the burns of {name} was found that meets its visits and end state"
    )
