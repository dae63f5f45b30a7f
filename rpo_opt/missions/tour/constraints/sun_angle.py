"""`max_sun_angle`: throughout a stay, the Sun is near the direction of the view, and is not eclipsed."""

from collections.abc import Iterator

import numpy as np

from rpo_opt.core.arrays import Flags
from rpo_opt.core.errors import InputError, shown
from rpo_opt.dynamics.gravity import origin_path, rtn_matrices
from rpo_opt.dynamics.sun import shadow_depth, sun_in_rtn, sun_position
from rpo_opt.missions.tour.constraints.base import Constraint, Formulation
from rpo_opt.missions.tour.constraints.ladders import Ladder, unsetting
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.rules import Rules
from rpo_opt.missions.tour.stays import any_during

# The Sun's angle is sampled this often, in radians of orbit. Between samples it gains about 1e-5 rad at most.
SUN_SAMPLING = 0.004


class SunAngle(Constraint):
    """The light depends on the time alone, so it forbids some times of arrival."""

    def validate(self, tour: Tour) -> None:
        if tour.sun is not None and tour.epoch is not None:
            raise InputError("sun and epoch each place the Sun, and an orbit file sets an epoch. Remove sun.")
        for index, target in enumerate(tour.targets):
            if target.max_sun_angle is None:
                continue
            field = f"targets[{index}].max_sun_angle"
            if tour.sun is None and tour.epoch is None:
                raise InputError(
                    f"{field}: the Sun's direction is not given. Add sun = [x, y, z] or an epoch."
                )
            if not any((*target.offset, *target.state)):
                raise InputError(
                    f"{field}: {shown(target.name)} is visited at the origin, which gives no direction to "
                    "compare with the Sun's. Give it an offset."
                )

    def restrict(self, grid: Grid, rules: Rules) -> None:
        barred = rules.bar("sun_angle")
        for index, target in enumerate(grid.mission.targets):
            if target.max_sun_angle is not None:
                dark = _badly_lit(grid, index, target.max_sun_angle)
                barred[:, index] = dark[:, 0] | any_during(dark.sum(axis=1) > 0, grid.dwells[index])

    def formulate(self, formulation: Formulation) -> None:
        """sun_angle: Σ visit = 0 over the stays in which the Sun is ever too far from the view."""
        formulation.add_barred("sun_angle")

    def loosen(self, tour: Tour) -> Iterator[Ladder]:
        return unsetting(tour, "max_sun_angle")


def _badly_lit(grid: Grid, target: int, limit: float) -> Flags:
    """Whether (grid time, sample) the Sun is too far from the view, or eclipsed, through each step."""
    mission, offset = grid.mission, grid.mission.targets[target].offset
    count = int(mission.orbit.peak_rate * grid.step / SUN_SAMPLING) + 8 if grid.dwells[target] else 1
    times = grid.times[:, None] + np.linspace(0, grid.step, count)
    positions = grid.body_states(target, times)[..., :3]
    view = np.array(offset) if any(offset) else positions
    dark = np.zeros(times.shape, bool)
    origins = [mission.orbit.inertial_state_at(times)]
    if mission.epoch and mission.truth and mission.truth.correct:
        # A corrected plan is replayed in both models, and J2 moves the shadow's edge by seconds each orbit.
        path = origin_path(mission.orbit, mission.duration, mission.forces(mission.truth))
        origins.append(path.states(np.minimum(times, mission.duration)))
    for origin in origins:
        if mission.epoch:
            axes = rtn_matrices(origin)[..., :3, :3]
            sun = np.einsum("...ij,...j->...i", axes, sun_position(mission.epoch, times) - origin[..., :3])
            inertial = origin[..., :3] + np.einsum("...i,...ij->...j", positions, axes)
            dark |= shadow_depth(mission.epoch, times, inertial) > 0
        else:
            sun = sun_in_rtn(mission.orbit, mission.sun or (), times)
        angles = np.arctan2(np.linalg.norm(np.cross(sun, view), axis=-1), (sun * view).sum(axis=-1))
        dark |= angles > limit + 1e-9
    return dark
