"""Give a tour's plan its guidance, and find the reserve that the flight under that guidance calls for.

The gains are those of a linear-quadratic regulator. Its response time is four steps, unless the thrust limit
needs longer. With a risk, it is the one of `RESPONSES` that costs least in margins and corrections together.
"""

import math
from dataclasses import replace
from functools import cached_property, reduce
from itertools import chain
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from rpo_opt.core.arrays import Flags, Floats, length
from rpo_opt.core.plan import WARNING, Plan, VehiclePlan
from rpo_opt.missions.tour.constraints.risk import GuardedTour, Reserve
from rpo_opt.missions.tour.mission import Approach, Tour
from rpo_opt.missions.tour.risk.chance import breach_chance
from rpo_opt.missions.tour.risk.covariance import ClosedLoop, closed_loop, regulator
from rpo_opt.missions.tour.risk.thrusters import above_least_burn, usable_axes
from rpo_opt.missions.tour.verify.replay import TourReplay, VehicleReplay
from rpo_opt.missions.tour.verify.scenario import course
from rpo_opt.verification.monte_carlo import Encounter, Trial

# The response times that are tried, in steps, and the first to try.
RESPONSES, USUAL_RESPONSE = (1, 2, 4, 8, 16, 32, 64), 4
# Thrust is left in hand for a correction of this many standard deviations, or as rare as the risk if that is
# more, up to this share of the limit.
CORRECTION_SIGMAS, MOST_THRUST_SHARE = 3.0, 0.5
# Each correction may run into `min_burn` with this share of the risk, or of this one if none is stated.
CURBED_SHARE, USUAL_RISK = 0.01, 0.01
# The flights that measure the Δv to keep in hand, and the quantile taken: above 99%, for the sample's error.
BUDGET_RUNS, BUDGET_QUANTILE = 2000, 0.995
# A model's plan of the same cost may differ a little from the planner's, and its chance by this factor.
RISK_ROUNDING = 1.05


class Guided:
    """A plan for a mission with `errors`, under the guidance of one response time in seconds.

    `like` is the same plan under another response time, with which it then shares its replay.
    """

    def __init__(self, mission: Tour, plan: Plan, response: float, like: "Guided | None" = None) -> None:
        self.mission, self.response = mission, response
        self.replay: TourReplay = like.replay if like else TourReplay(mission, plan)
        self._encounters: list[Encounter] = like._encounters if like else []
        flights = self.replay.vehicles
        self._usable: list[Flags] = like._usable if like else [usable_axes(self.replay, f) for f in flights]
        parts, self.loops, self._curbs = zip(*map(self._regulated, flights, self._usable), strict=True)
        self.plan = plan.model_copy(update={"mission": mission, "vehicles": parts})

    def _regulated(self, flight: VehicleReplay, usable: Flags) -> tuple[VehiclePlan, ClosedLoop, float]:
        """Under `min_burn`, a thruster corrects only within a firing that nearly always stays above it.

        Also the chance that any correction must be cut short for that, which the covariance does not see.
        """
        mission, vehicle = self.mission, flight.vehicle
        room = above_least_burn(mission, vehicle, flight.plan) if vehicle.min_burn else np.inf
        usable = usable & (room > 0)
        while True:
            part = flight.plan.model_copy(update={"guidance": regulator(mission, usable, self.response)})
            loop = _closed_loop(mission, replace(flight, plan=part))
            variances = loop.correction_variances
            variances = variances if vehicle.fuel_norm == "l1" else variances.sum(axis=1, keepdims=True)
            curbs = np.where(usable, ndtr(-room / np.sqrt(variances.clip(1e-60))), 0.0)
            if not (cramped := curbs > CURBED_SHARE * (mission.risk or USUAL_RISK)).any():
                return part, loop, float(curbs.sum() if vehicle.fuel_norm == "l1" else curbs[:, 0].sum())
            usable = usable & ~cramped

    @cached_property
    def chance(self) -> float:
        """A bound on the chance of a breach, by linear covariance analysis."""
        if not self._encounters:
            self._encounters += chain(*Trial(self.plan, course(self.mission, self.plan)).encounters)
        curbed = sum(self._curbs) if self._encounters else 0.0
        return min(breach_chance(self._encounters, self.loops) + curbed, 1.0)

    @property
    def correction_cost(self) -> float:
        """About the mean Δv of all corrections."""
        cost = 0.0
        for vehicle, loop in zip(self.mission.vehicles, self.loops, strict=True):
            deviations = np.sqrt(loop.correction_variances)
            # On average a normal number is 0.80 of its RMS in size, and a round normal vector 0.92.
            cost += 0.80 * deviations.sum() if vehicle.fuel_norm == "l1" else 0.92 * length(deviations).sum()
        return float(cost)

    @property
    def thrust_in_hand(self) -> list[float]:
        """The share of each vehicle's thrust limit that its largest corrections need."""
        shares, sigmas = [], max(CORRECTION_SIGMAS, -float(ndtri(self.mission.risk or 0.5)))
        for vehicle, loop in zip(self.mission.vehicles, self.loops, strict=True):
            variances = loop.correction_variances
            largest = (variances.sum(axis=1) if vehicle.thrust_norm == "l2" else variances).max()
            limit = (vehicle.max_acceleration or math.inf) * self.mission.step
            shares.append(sigmas * math.sqrt(largest) / limit)
        return shares

    @property
    def able(self) -> bool:
        """Whether the thrust limits can spare that."""
        return max(self.thrust_in_hand) <= MOST_THRUST_SHARE

    @property
    def spread(self) -> float:
        """A typical deviation in metres, to which margins are about in proportion."""
        weights = np.repeat([1.0, self.mission.orbit.rate**-2 if self.mission.passive_safety else 0.0], 3)
        variances = [np.einsum("kii->ki", loop.row_covariances())[:, :6] @ weights for loop in self.loops]
        return float(np.sqrt(np.clip(variances, 0, None)).mean())

    def guarded(self, sigmas: float, earlier: GuardedTour | None = None) -> GuardedTour:
        """The tour whose margins suit this flight, and cover those of an `earlier` one too."""
        mission = self.mission
        covariances = [loop.row_covariances() for loop in self.loops]
        covariances += [earlier.reserve.covariances] if earlier else []
        reserve = Reserve(mission, self.response, sigmas, reduce(_covering, covariances))
        vehicles = []
        for vehicle, thrust in zip(mission.vehicles, self.thrust_in_hand, strict=True):
            keys: dict[str, Any] = {}
            if vehicle.max_acceleration:
                keys["max_acceleration"] = vehicle.max_acceleration * (1 - min(thrust, MOST_THRUST_SHARE))
            if vehicle.delta_v_budget:
                keys["delta_v_budget"] = self.budgets[vehicle.name]
            if vehicle.end_approach:
                cone = self._narrowed(vehicle.end_approach, vehicle.name, mission.duration, reserve)
                keys["end"] = vehicle.end.model_copy(update={"approach": cone})  # type: ignore[union-attr]
            vehicles.append(vehicle.model_copy(update=keys))
        targets = {target.name: target for target in mission.targets}
        for flight, visit, target, _ in (
            self.replay.stays if any(each.approach for each in mission.targets) else ()
        ):
            if target.approach:
                cone = self._narrowed(target.approach, flight.vehicle.name, visit.start, reserve)
                targets[target.name] = target.model_copy(update={"approach": cone})
        changed: dict[str, Any] = {
            "vehicles": tuple(vehicles),
            "targets": tuple(targets.values()),
            "errors": None,
            "risk": None,
        }
        return GuardedTour.model_construct(**dict(mission) | changed, reserve=reserve)

    @cached_property
    def budgets(self) -> dict[str, float]:
        """For each vehicle that has one, its budget less what nearly all flights spend beyond the plan."""
        mission = self.mission
        if not any(each.delta_v_budget for each in mission.vehicles):
            return {}
        assert mission.errors is not None
        trial = Trial(self.plan, course(mission, self.plan)._replace(hazards={}))
        spent = trial.fly(mission.errors, np.random.default_rng(1), BUDGET_RUNS).delta_v
        planned = [flight.plan.delta_v or 0.0 for flight in self.replay.vehicles]
        spare = np.quantile(spent, BUDGET_QUANTILE, axis=0) - planned
        return {
            each.name: max(each.delta_v_budget - extra, 1e-12)
            for each, extra in zip(mission.vehicles, spare, strict=True)
            if each.delta_v_budget
        }

    def _narrowed(self, cone: Approach, vehicle: str, arrival: float, reserve: Reserve) -> Approach:
        """A cone has no width at its tip, so its margin is whole at its entry and falls with the range."""
        step, path = self.mission.step, self.replay.paths[vehicle]
        during = reserve.covariances[
            round((arrival - cone.duration) / step) : round(arrival / step) + 1, :3, :3
        ]
        # The reserve's own margins may settle on next to nothing, since leaving a cone is no breach.
        sigmas = -float(ndtri(self.mission.risk or 0.5))
        margin = sigmas * math.sqrt(np.linalg.eigvalsh(during).max())
        entry = cone.distance or math.dist(path.positions(arrival - cone.duration), path.positions(arrival))
        angle = max(cone.half_angle - math.atan2(margin, entry), cone.half_angle / 2)
        return cone.model_copy(
            update={"half_angle": angle, "distance": cone.distance and cone.distance + margin}
        )


def closed_loops(replay: TourReplay) -> list[ClosedLoop]:
    """Each vehicle's covariance under its plan's guidance; none if the mission has no errors."""
    return [_closed_loop(replay.mission, each) for each in replay.vehicles] if replay.mission.errors else []


def _closed_loop(mission: Tour, flight: VehicleReplay) -> ClosedLoop:
    assert mission.errors is not None
    positions = flight.path.positions(np.arange(mission.steps + 1) * mission.step)
    return closed_loop(mission, mission.errors, flight.plan, positions)


def guided(mission: Tour, plan: Plan) -> Plan:
    """The plan of a guarded tour, or of one with errors, as the stated mission's plan with guidance."""
    if isinstance(mission, GuardedTour):
        stated = mission.reserve.stated
        if not plan.found:
            return plan.model_copy(update={"mission": stated})
        flight = Guided(stated, plan, mission.reserve.response)
        plan = described(flight, mission.reserve.sigmas)
        if flight.chance <= RISK_ROUNDING * (stated.risk or 1.0):
            return plan
        warning = (
            f"{WARNING}The model's margins were made for another plan. This one's chance of a breach may be "
            f"as high as {flight.chance:.2g}, above the risk of {stated.risk:g}."
        )
        return plan.model_copy(update={"message": f"{warning}\n{plan.message}".strip()})
    if not plan.found:
        return plan
    flight = Guided(mission, plan, USUAL_RESPONSE * mission.step)
    for steps in RESPONSES[RESPONSES.index(USUAL_RESPONSE) + 1 :]:
        if not flight.able:
            flight = Guided(mission, plan, steps * mission.step, flight)
    return described(flight, 0.0)


def described(flight: Guided, sigmas: float) -> Plan:
    """The guided plan, with the figures of its analysis among its details."""
    figures = {"response_time": flight.response, "margin_sigmas": sigmas, "breach_chance": flight.chance}
    return flight.plan.model_copy(update={"details": flight.plan.details | figures})


def _covering(one: Floats, other: Floats) -> Floats:
    """A tight covariance that has, in every direction, at least the variance of each of two."""
    scales = np.sqrt(np.diagonal(one + other, axis1=1, axis2=2).clip(1e-60))[..., None]
    sizes, axes = np.linalg.eigh((one + other) / scales / scales.mT)
    roots = np.sqrt(sizes.clip(1e-12))[:, None]
    whiten, restore = (axes / roots / scales).mT, scales * axes * roots
    # Where their sum is the identity, the two share their eigenvectors, and their eigenvalues add to one.
    shares, axes = np.linalg.eigh(whiten @ one @ whiten.mT)
    larger = axes * np.maximum(shares, 1 - shares)[:, None] @ axes.mT
    return np.asarray(restore @ larger @ restore.mT)
