"""One vehicle's manoeuvres as numbers that a correction may change, and their effect on its path."""

from dataclasses import dataclass

import numpy as np

from rpo_opt.core.arrays import Flags, Floats, Ints
from rpo_opt.core.orbit import Orbit
from rpo_opt.core.plan import Burn, Impulse, VehiclePlan, Visit
from rpo_opt.core.units import propellant
from rpo_opt.dynamics.linear import thrust_response, transition
from rpo_opt.missions.tour.mission import Vehicle
from rpo_opt.missions.tour.verify.replay import Scene


@dataclass(eq=False)
class Controls:
    """Velocity changes (slots, 3), each spread from its start to its end; an impulse where the two are equal.

    An impulse that is `late` follows the visit at its time. A slot that is `holding` lies within a stay.
    """

    starts: Floats
    ends: Floats
    late: Flags
    holding: Flags
    changes: Floats
    # True where a slot changes together with the one before, so that an intricate hold has few unknowns.
    tied: Flags

    def sharing(self) -> tuple[Ints, Floats]:
        """The number of each slot's group of tied slots, and its share of the group's change."""
        groups = np.cumsum(~self.tied) - 1
        lengths = np.where(self.ends > self.starts, self.ends - self.starts, 1.0)
        return groups, lengths / np.bincount(groups, lengths)[groups]

    def written(self, part: VehiclePlan, vehicle: Vehicle) -> VehiclePlan:
        """The vehicle's plan with these manoeuvres."""
        impulses, burns = [], []
        for slot in np.flatnonzero(self.changes.any(axis=1)):
            start, end, change = self.starts[slot], self.ends[slot], self.changes[slot]
            if start == end:
                impulses.append(Impulse(time=start, delta_v=tuple(change)))
            else:
                burns.append(Burn(start=start, end=end, acceleration=tuple(change / (end - start))))
        spent = float(self.fuel(vehicle).sum())
        burnt = propellant(vehicle.mass, vehicle.isp, spent) if vehicle.mass and vehicle.isp else None
        return part.model_copy(
            update={"impulses": tuple(impulses), "burns": tuple(burns), "delta_v": spent, "propellant": burnt}
        )

    def fuel(self, vehicle: Vehicle) -> Floats:
        """The Δv of each slot."""
        sizes: Floats = np.linalg.norm(self.changes, 1 if vehicle.fuel_norm == "l1" else 2, axis=1)
        return sizes

    def effects(self, orbit: Orbit, times: Floats, normals: Floats, after: Flags) -> Floats:
        """The change (rows, slots, 3) of normal · state at each time, per unit change in each slot.

        Late impulses at that very time count only for the rows marked `after`.
        """
        lengths = self.ends - self.starts
        spread = lengths > 0
        at_end = np.tile(np.eye(6)[:, 3:], (len(lengths), 1, 1))
        at_end[spread] = (
            thrust_response(orbit, self.starts[spread], self.ends[spread]) / lengths[spread, None, None]
        )
        pulled_back = np.einsum("ri,rij->rj", normals, transition(orbit, 0, times))
        effects = np.tensordot(pulled_back, transition(orbit, self.ends, 0) @ at_end, (1, 1))
        now = times[:, None]
        effects *= ((self.ends < now) | ((self.ends == now) & (after[:, None] | ~self.late)))[..., None]
        rows, slots = np.nonzero((self.starts < now) & (now < self.ends))
        so_far = thrust_response(orbit, self.starts[slots], times[rows]) / lengths[slots, None, None]
        effects[rows, slots] = np.einsum("ri,rij->rj", normals[rows], so_far)
        return effects


def read_controls(linear: Scene, part: VehiclePlan, parts: int) -> Controls:
    """The slots of a plan flown in `linear`, with each step of a stay that needs thrust cut into `parts`."""
    mission, path = linear.mission, linear.paths[part.name]
    grid = np.linspace(0, mission.duration, mission.steps + 1)
    stays = [visit for visit in part.visits if visit.start < visit.end and _needs_thrust(linear, visit)]
    cuts = [np.linspace(s.start, s.end, parts * round((s.end - s.start) / mission.step) + 1) for s in stays]
    events = [time for burn in part.burns for time in (burn.start, burn.end)]
    visits = [time for visit in part.visits for time in (visit.start, visit.end)]
    edges = _merged(np.array(visits), np.concatenate([grid, events, *cuts]), 1e-9 * mission.step)
    middles = (edges[:-1] + edges[1:]) / 2
    thrust = path.accelerations[np.searchsorted(path.breakpoints, middles) - 1]
    slots = []
    for start, end, acceleration in zip(edges[:-1], edges[1:], thrust, strict=True):
        holding = any(stay.start <= start < stay.end for stay in stays)
        free = mission.burns == "finite" and not any(v.start <= start < v.end for v in part.visits)
        if holding or free or acceleration.any():
            tied = holding and np.abs(np.concatenate(cuts) - start).min() > 1e-6 * mission.step
            slots.append((start, end, False, holding, acceleration * (end - start), tied))
    if mission.burns == "impulsive":
        for time in _merged(np.array(visits), grid, 1e-9 * mission.step):
            slots += [(time, time, late, False, kick, False) for late, kick in _kicks(linear, part, time)]
    return Controls(*map(np.array, zip(*slots, strict=True)))


def _needs_thrust(scene: Scene, visit: Visit) -> bool:
    target = scene.target(visit.target)
    return any(target.offset) or (target.motion == "fixed" and any(target.position))


def _merged(exact: Floats, others: Floats, tolerance: float) -> Floats:
    """All the times in order, without those that only rounding sets apart from an `exact` or earlier one."""
    others = np.unique(others[np.abs(others[:, None] - exact).min(axis=1, initial=np.inf) > tolerance])
    return np.union1d(exact, others[np.diff(others, prepend=-np.inf) > tolerance])


def _kicks(linear: Scene, part: VehiclePlan, time: float) -> list[tuple[bool, Floats]]:
    """The impulse slots at a grid time: whether each is late, and its value. A brief visit has two."""
    margin = 1e-6 * linear.mission.step
    given = [impulse.delta_v for impulse in part.impulses if abs(impulse.time - time) <= margin]
    kicks = np.reshape(given, (-1, 3))
    visit = next((visit for visit in part.visits if visit.start <= time <= visit.end), None)
    if visit is None:
        return [(False, kicks.sum(axis=0))]
    if visit.start < visit.end:
        return [(time == visit.end, kicks.sum(axis=0))] if given or time in (visit.start, visit.end) else []
    errors = linear.paths[part.name].instant_states(time, margin) - linear.visit_path(visit.target).states(
        time
    )
    arrival = int(np.linalg.norm(errors[:, 3:], axis=1).argmin())
    return [(False, kicks[:arrival].sum(axis=0)), (True, kicks[arrival:].sum(axis=0))]
