"""`passive_safety`: if thrust is lost at any grid time, the free drift avoids every zone for this long."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from rpo_opt.core.errors import InputError
from rpo_opt.core.plan import VehiclePlan
from rpo_opt.missions.tour import arcs
from rpo_opt.missions.tour.constraints.base import Constraint, Formulation, Margin, Scene
from rpo_opt.missions.tour.constraints.keep_out import windowed, zone_anchors, zone_centers, zone_margin
from rpo_opt.missions.tour.constraints.ladders import Ladder, lowering
from rpo_opt.missions.tour.constraints.validators import check_orbits
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.rule_forms import Avoid
from rpo_opt.missions.tour.rules import POSITION, Rules

MOST_DRIFT_ARCS = 100_000


class PassiveSafety(Constraint):
    """Each arc of each drift stays beyond one face of each zone."""

    def validate(self, tour: Tour) -> None:
        check_orbits(tour, "passive_safety", tour.passive_safety or 0)
        extra = tour.step * (tour.burns == "impulsive")
        longest = MOST_DRIFT_ARCS // tour.steps / arcs.per_second(tour.orbit) - extra
        if tour.passive_safety and tour.passive_safety > longest:
            mend = f"Give {math.floor(longest)} s or less, or use" if longest >= 1 else "Use"
            raise InputError(
                f"passive_safety: drifts from every step make more than the limit of {MOST_DRIFT_ARCS:,} "
                f"arcs. {mend} fewer steps."
            )

    def restrict(self, grid: Grid, rules: Rules) -> None:
        if horizon := grid.mission.passive_safety:
            coasting = list(_drifts(rules, horizon, burning=False))
            rules.standing += coasting
            # After an impulse the drift lasts a step longer, which covers the loss of the next one.
            rules.avoid += _drifts(rules, horizon + grid.step, burning=True) if grid.impulsive else coasting

    def formulate(self, formulation: Formulation) -> None:
        """passive_safety: normal · (point − center) ≥ distance − M (1 − drifts_beyond[face]), on each drift.

        passive_safety_face: Σ drifts_beyond[face] + Σ visit = 1, as for `keep_out_face`.
        """
        formulation.add_avoid("passive_safety", "drifts_beyond")

    def margins(self, scene: Scene, part: VehiclePlan) -> Iterator[Margin]:
        from rpo_opt.missions.tour.verify.zones import outside_corridors

        if horizon := scene.mission.passive_safety:
            for index, zone in enumerate(scene.mission.keep_out):
                counted = partial(outside_corridors, scene.mission, index, part)
                yield zone_margin(zone)._replace(
                    drift=horizon, spans=np.array([zone.span]), drifts_from=counted
                )

    def loosen(self, tour: Tour) -> Iterator[Ladder]:
        if tour.passive_safety and tour.keep_out:
            yield lowering(tour.passive_safety, "s", "passive_safety", lambda to: {"passive_safety": to})


def _drifts(rules: Rules, span: float, *, burning: bool) -> Iterator[Avoid]:
    """One rule for each zone, on the drifts that begin before each step's burn or, if `burning`, after it."""
    grid = rules.grid
    offsets = arcs.offsets(grid, span)
    maps = arcs.row_arcs(grid, span, burning=burning)[: -1 if burning else None, ..., POSITION, :].copy()
    times = grid.times[: len(maps), None, None] + offsets
    forced = grid.model.forcing(grid.times[: len(maps), None, None], times)[..., POSITION]
    for index, zone in enumerate(grid.mission.keep_out):
        centers = arcs.control_points(zone_centers(grid, zone, times) - forced)
        rule = Avoid("passive_safety", maps, centers, index, *rules.faces(zone, zone_anchors(grid, zone)))
        yield windowed(grid, zone, rule, times)
