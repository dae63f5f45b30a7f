"""Schedules that grow step by step, with the tool, guidance and collision checks of Plantenga (2023)."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import accumulate, combinations, islice, takewhile
from typing import TypeVar

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.units import propellant
from rpo_opt.dynamics import hcw
from rpo_opt.geometry.minimum import SAMPLES, least
from rpo_opt.geometry.zones import Zone
from rpo_opt.missions.fleet_servicing.mission import FleetServicing, Site, depth_in
from rpo_opt.missions.fleet_servicing.plans import Itinerary, ruled_out
from rpo_opt.missions.fleet_servicing.transfers import (
    GRAZE,
    USUAL_ORBITS,
    TimedTransfer,
    free_transfer,
    holding_delta_v,
    keeps_out,
    knots,
    room,
)

# Results kept of each costly check. With the width of the beam, this bounds the memory.
REMEMBERED = 50_000

_Item = TypeVar("_Item")


@dataclass(frozen=True, eq=False)
class CoastToRest:
    """A coast from `state` at time `start`, then rest from `arrival` on."""

    rate: float
    start: float
    state: Floats
    arrival: float = math.inf

    def states(self, times: Floats) -> Floats:
        """The states (..., 6) at times from the start on."""
        states = hcw.coast(self.rate, self.state, np.minimum(times, self.arrival) - self.start)
        states[..., 3:] *= (times < self.arrival)[..., None]
        return states


def stay_apart(one: CoastToRest, other: CoastToRest, start: float, end: float, limit: float) -> bool:
    """Whether two tracks are at least `limit` apart at every instant from `start` to `end`."""

    def distance(times: Floats) -> Floats:
        return np.asarray(np.linalg.norm((one.states(times) - other.states(times))[..., :3], axis=-1))

    arrivals = np.clip([one.arrival, other.arrival], start, end)
    breakpoints = np.union1d(knots(one.rate, start, arrivals.max()), arrivals)
    if len(breakpoints) > 1:
        times = np.linspace(breakpoints[:-1], breakpoints[1:], SAMPLES).T.ravel()
        offsets = (one.states(times) - other.states(times))[:, :3]
        # Most pairs are settled by samples: too close at one, or farther than any step between two.
        nearest, step = (
            np.linalg.norm(offsets, axis=1).min(),
            np.linalg.norm(np.diff(offsets, axis=0), axis=1).max(),
        )
        if nearest < limit - GRAZE or nearest - step > limit:
            return bool(nearest > limit)
    return least(distance, breakpoints).value >= limit - GRAZE


@dataclass(frozen=True, eq=False)
class Job:
    """The latest thing that a servicer was told: drift, stop where it is, or fly to a site and serve it.

    It is done at `end`. Staying on after that costs `upkeep` m/s every second.
    """

    track: CoastToRest
    end: float = 0.0
    delta_v: float = 0.0
    upkeep: float = 0.0
    site: int | None = None
    impulses: tuple[tuple[float, Floats], ...] = ()
    rest: tuple[float, ...] | None = None


@dataclass(frozen=True, eq=False)
class PartialSchedule:
    """For each servicer: its jobs, its Δv until the last one ends, and the step to which it is checked."""

    jobs: tuple[tuple[Job, ...], ...]
    delta_v: tuple[float, ...]
    settled: tuple[int, ...]
    served: frozenset[int] = frozenset()
    value: float = 0.0
    makespan: float = 0.0


class WeightedTransfers:
    """Transfers at one time weight. Those between two sites do not depend on when they start."""

    def __init__(self, mission: FleetServicing, time_weight: float) -> None:
        self.mission, self.time_weight = mission, time_weight
        self.transfer = lru_cache(REMEMBERED)(self._transfer)

    def _transfer(self, state: tuple[float, ...], site: int, max_time: float) -> TimedTransfer | None:
        mission = self.mission
        if max_time <= 0 or room(mission.keep_out, np.array(state[:3])) < 0:
            return None
        end, longest = (*mission.targets[site].position, 0, 0, 0), USUAL_ORBITS * mission.orbit.period
        return free_transfer(
            mission.orbit.rate,
            state,
            end,
            max_time=min(max_time, longest),
            time_weight=self.time_weight,
            keep_out=mission.keep_out,
        )


class Stepper:
    """Extends schedules by one step of `step` seconds, and keeps the best `width` of them."""

    def __init__(
        self, guidance: WeightedTransfers, step: float, width: int, stopped: Callable[[], bool]
    ) -> None:
        self.mission, self.guidance = guidance.mission, guidance
        self.step, self.width, self.stopped = step, width, stopped
        self.rate = self.mission.orbit.rate
        self.drifts = [
            Job(CoastToRest(self.rate, 0.0, np.array(each.state))) for each in self.mission.vehicles
        ]
        # For each site that some plan may serve.
        sites = enumerate(self.mission.targets)
        self.needs = {j: _needs(self.mission, site) for j, site in sites if not ruled_out(self.mission, site)}
        self._job = lru_cache(REMEMBERED)(self._new_job)
        self._stop = lru_cache(REMEMBERED)(self._new_stop)
        self._apart = lru_cache(REMEMBERED)(stay_apart)
        self._may_drift = lru_cache(REMEMBERED)(self._drift_is_clear)

    def start(self) -> PartialSchedule:
        """The schedule in which everyone drifts."""
        count = len(self.drifts)
        return PartialSchedule(tuple((job,) for job in self.drifts), (0.0,) * count, (0,) * count)

    def advance(self, schedules: list[PartialSchedule], number: int) -> list[PartialSchedule]:
        """The best safe schedules after step `number`, best first.

        Servicers choose in turn, with pruning after each, so that the fleet's choices do not multiply.
        Once stopped, the turns that were completed stand.
        """
        for index in range(len(self.drifts)):
            children = [child for each in schedules for child in self._choices(each, index, number)]
            ranked = sorted(((self.rank(child), child) for child in children), key=lambda pair: pair[0])
            affordable = (child for rank, child in ranked if rank[0] < math.inf)
            running = takewhile(lambda _: not self.stopped(), affordable)
            kept = list(islice(filter(partial(self._is_safe, index, number), running), self.width))
            if self.stopped():
                break
            schedules = kept
        return schedules

    def rank(self, schedule: PartialSchedule) -> tuple[float, float, float]:
        """Lower is better: the value, the objective, a tie-break. Infinite beyond a tank or the budget."""
        burnt = 0.0
        for vehicle, jobs, delta_v in zip(
            self.mission.vehicles, schedule.jobs, schedule.delta_v, strict=True
        ):
            mass = vehicle.burnt(delta_v + jobs[-1].upkeep * max(schedule.makespan - jobs[-1].end, 0.0))
            burnt += mass if mass <= vehicle.propellant else math.inf
        if burnt == math.inf or burnt > (self.mission.propellant_budget or math.inf):
            return math.inf, math.inf, math.inf
        if self.mission.minimize == "propellant":
            return -schedule.value, burnt, schedule.makespan
        return -schedule.value, schedule.makespan, sum(jobs[-1].end for jobs in schedule.jobs)

    def least_objective(self, schedule: PartialSchedule, number: int) -> float:
        """A lower bound for any extension, from step `number` on, that serves all it may."""
        left = [need for site, need in self.needs.items() if site not in schedule.served]
        if self.mission.minimize == "propellant":
            spent = zip(self.mission.vehicles, schedule.delta_v, strict=True)
            return sum(each.burnt(delta_v) for each, delta_v in spent) + sum(mass for _, mass in left)
        # The earliest servicers share the services. Each takes whole steps, but for a servicer's last.
        idle = sorted((-time % self.step for time, _ in left), reverse=True)
        work = sum(time for time, _ in left) + sum(idle)
        frees = accumulate(sorted(self.step * max(each, number) for each in schedule.settled)[: len(left)])
        ends = [(free + work - sum(idle[:used])) / used for used, free in enumerate(frees, 1)]
        return max(schedule.makespan, min(ends, default=0.0))

    def can_finish(self, schedule: PartialSchedule) -> bool:
        """Whether all stays safe until the last service ends, if nobody is told anything more."""
        end, limit = schedule.makespan, self.mission.min_separation
        latest = [jobs[-1] for jobs in schedule.jobs]
        if not all(job.rest or self._may_drift(index, end) for index, job in enumerate(latest)):
            return False
        for one, other in combinations(range(len(latest)), 2):
            start = self.step * min(schedule.settled[one], schedule.settled[other])
            if (
                limit
                and start < end
                and not self._apart(latest[one].track, latest[other].track, start, end, limit)
            ):
                return False
        return True

    def itineraries(self, schedule: PartialSchedule) -> list[Itinerary]:
        """What each servicer does."""
        sites = self.mission.targets
        return [
            Itinerary(
                [impulse for job in jobs for impulse in job.impulses],
                [
                    (job.track.arrival, leaving, job.rest)
                    for job, leaving in zip(
                        jobs, [*(job.track.start for job in jobs[1:]), math.inf], strict=True
                    )
                    if job.rest
                ],
                [(sites[job.site].name, job.track.arrival, job.end) for job in jobs if job.site is not None],
            )
            for jobs in schedule.jobs
        ]

    def _choices(self, schedule: PartialSchedule, index: int, number: int) -> Iterator[PartialSchedule]:
        """A busy servicer carries on. A free one waits, or takes a site that it has a tool and path for."""
        if schedule.settled[index] > number:
            yield schedule
            return
        latest, tools = schedule.jobs[index][-1], self.mission.vehicles[index].tools
        if latest.rest or self._may_drift(index, self.step * (number + 1)):
            yield replace(schedule, settled=_with(schedule.settled, index, number + 1))
        else:
            yield self._given(schedule, index, self._stop(index, number))
        for site, target in enumerate(self.mission.targets):
            wanted = site not in schedule.served and target.task in tools and not self.stopped()
            if wanted and (job := self._job(index, latest.rest, site, number)):
                yield self._given(schedule, index, job)

    def _given(self, schedule: PartialSchedule, index: int, job: Job) -> PartialSchedule:
        latest, first = schedule.jobs[index][-1], round(job.track.start / self.step)
        delta_v = schedule.delta_v[index] + latest.upkeep * (job.track.start - latest.end) + job.delta_v
        served = schedule.served if job.site is None else schedule.served | {job.site}
        return PartialSchedule(
            _with(schedule.jobs, index, (*schedule.jobs[index], job)),
            _with(schedule.delta_v, index, delta_v),
            _with(schedule.settled, index, max(math.ceil(job.end / self.step), first + 1)),
            served,
            math.fsum(self.mission.targets[site].value for site in served),
            schedule.makespan if job.site is None else max(schedule.makespan, job.end),
        )

    def _is_safe(self, index: int, number: int, schedule: PartialSchedule) -> bool:
        """The collision check, as far as both of a pair are settled. The later to settle checks the rest."""
        if (limit := self.mission.min_separation) is None:
            return True
        track = schedule.jobs[index][-1].track
        for other, jobs in enumerate(schedule.jobs):
            last = min(schedule.settled[index], schedule.settled[other])
            span = self.step * number, self.step * last
            if other != index and last > number and not self._apart(track, jobs[-1].track, *span, limit):
                return False
        return True

    def _new_job(self, index: int, rest: tuple[float, ...] | None, site: int, number: int) -> Job | None:
        target, start = self.mission.targets[site], self.step * number
        service = self.mission.vehicles[index].tools[target.task]
        state = np.array([*rest, 0, 0, 0]) if rest else self.drifts[index].track.states(np.array(start))
        key, longest = tuple(state.tolist()), self.mission.duration - service
        transfer = self.guidance.transfer(key, site, longest)
        if transfer and transfer.time > longest - start:
            transfer = self.guidance.transfer(key, site, longest - start)
        if transfer is None:
            return None
        arrival, upkeep = start + transfer.time, holding_delta_v(self.rate, target.position, 1.0)
        return Job(
            CoastToRest(self.rate, start, state + np.append(np.zeros(3), transfer.departure), arrival),
            min(arrival + service, self.mission.duration),
            transfer.delta_v + upkeep * service,
            upkeep,
            site,
            ((start, transfer.departure), (arrival, transfer.arrival)),
            target.position,
        )

    def _new_stop(self, index: int, number: int) -> Job:
        """Come to rest, rather than drift into a zone."""
        start = self.step * number
        state = self.drifts[index].track.states(np.array(start))
        return Job(
            CoastToRest(self.rate, start, state, start),
            start,
            math.hypot(*state[3:]),
            holding_delta_v(self.rate, state[:3], 1.0),
            impulses=((start, -state[3:]),),
            rest=tuple(state[:3].tolist()),
        )

    def _drift_is_clear(self, index: int, end: float) -> bool:
        return all(_drift_keeps_out(self.drifts[index].track, zone, end) for zone in self.mission.keep_out)


def _needs(mission: FleetServicing, site: Site) -> tuple[float, float]:
    """The least time that a site's service takes, and the least propellant: with a nearly empty tank."""
    able = [(each, each.tools[site.task]) for each in mission.vehicles if site.task in each.tools]
    hold = holding_delta_v(mission.orbit.rate, site.position, 1.0)
    masses = [propellant(each.dry_mass, each.isp, hold * time) for each, time in able]
    return min(time for _, time in able), min(masses)


def _drift_keeps_out(track: CoastToRest, zone: Zone, end: float) -> bool:
    """Whether a drift stays out of a zone; from a start inside, goes no deeper and stays out once out."""
    x, y, z = track.state[:3]
    if not (depth := depth_in(zone, (x, y, z))):
        return keeps_out(track.rate, [zone], track.state, 0.0, end)

    def clearance(times: Floats) -> Floats:
        return zone.clearance(track.states(times)[..., :3] - zone.center)

    times = np.linspace(0, end, 16 * SAMPLES * len(knots(track.rate, 0, end)))
    out = min(times[clearance(times) >= 0], default=end)
    if not least(clearance, knots(track.rate, 0, out)).value >= -depth - GRAZE:
        return False
    return out == end or keeps_out(track.rate, [zone], track.state, out, end)


def _with(items: tuple[_Item, ...], index: int, item: _Item) -> tuple[_Item, ...]:
    return (*items[:index], item, *items[index + 1 :])
