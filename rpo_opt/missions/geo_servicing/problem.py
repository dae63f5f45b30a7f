"""A campaign as arrays, for every method. Times are in days from the moment of planning."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rpo_opt.core.arrays import Floats, length
from rpo_opt.core.plan import Plan, VehiclePlan, Visit
from rpo_opt.missions.geo_servicing.mission import BELT_SPEED, DAY, ClientTerms, GeoServicing
from rpo_opt.solvers.watch import Watch

# Sums of Δv that equal the budget on paper must not fail by rounding, in m/s.
BUDGET_SLACK = 1e-9


def discount(risk: Any) -> Any:
    """The share of a fee that Eq. 3 counts, where `risk` is −ln of the chance that all has gone well."""
    return 1 / (2 - np.exp(-risk))


def _half_up(values: Floats) -> Floats:
    # Radians do not hold 54.5° exactly.
    return np.floor(values.round(9) + 0.5)


class CampaignProblem:
    """The clients still to choose from. Row `size` of `travel` and `cost` leads from the start.

    An order is a list of steps. The step j + r × `size` goes to client j at the r-th slowest drift rate.
    `travel[i, step]` is the transfer's time, and `cost[i, step]` the Δv of the transfer and the operation.
    """

    def __init__(self, mission: GeoServicing) -> None:
        self.mission, terms, resume = mission, mission._terms(), mission.resume
        self.now, self.spent = (resume.time, resume.delta_v) if resume else (0.0, 0.0)
        self.first_risk = self.earned = 0.0
        for visit in mission._completed:
            done = terms.pop(visit.target)
            self.first_risk -= math.log(done.success)
            late = max(visit.end - done.deadline, 0) / DAY
            self.earned += done.fee * float(discount(self.first_risk)) - done.penalty_per_day * late
        self.names, self.size = list(terms), len(terms)
        table = np.array(list(terms.values()), float).reshape(-1, len(ClientTerms._fields)).T
        longitude, moves_by, self.fee, success, duration, self.penalty, deadline, delta_v = table[:-2]
        self.risk, self.duration, self.deadline = (
            -np.log(success),
            duration / DAY,
            (deadline - self.now) / DAY,
        )
        self.contracted = np.array([name in mission.contracts for name in self.names], bool)
        self.least = max(mission.visits - len(mission._completed), 0)
        self.most = min(mission.visits + mission.extra_visits - len(mission._completed), self.size)
        budget = mission.delta_v_budget
        self.budget = math.inf if budget is None else budget - self.spent + BUDGET_SLACK
        self.rates = mission._rates
        self.travel, self.moving, turning = self._transfers(longitude, moves_by, table[-2:].T)
        drifting = np.repeat(self.rates, self.size) / mission.drift_rate * mission._transfer_cost
        self.cost = self.moving * drifting + np.tile(turning + delta_v, len(self.rates))
        # The least Δv that a visit to each client takes.
        others = ~np.eye(self.size + 1, self.size, dtype=bool)
        self.cheapest = self.cost[:, : self.size].min(axis=0, where=others, initial=math.inf)
        self._longest = float((self.travel[:, : self.size] + self.duration).max(initial=0))
        # A faster rate is of use only where it saves a day.
        self.useful = np.ones(self.travel.shape, bool)
        self.useful[:, self.size :] = self.travel[:, self.size :] < self.travel[:, : -self.size or None]

    def _transfers(self, longitude: Floats, moves_by: Floats, planes: Floats) -> tuple[Floats, Any, Floats]:
        """Each step's days of drift and whether it drifts at all, and each plane change's Δv."""
        mission, resume = self.mission, self.mission.resume
        start = resume.longitude if resume else mission.start_longitude
        apart = np.degrees(longitude - np.append(longitude + moves_by, start or 0.0)[:, None])
        degrees = _half_up(abs((apart + 180) % 360 - 180))
        tilt, node = np.vstack([planes, (resume.inclination, resume.raan) if resume else (0.0, 0.0)]).T
        normals = np.column_stack([np.sin(tilt) * np.sin(node), -np.sin(tilt) * np.cos(node), np.cos(tilt)])
        # The chord between two unit normals is twice the sine of half their angle.
        turning = BELT_SPEED * mission.plane_changes * length(normals[:, None] - normals[:-1])
        if start is None:
            degrees[-1] = turning[-1] = 0
        travel = np.hstack([_half_up(degrees / (math.degrees(rate) * DAY)) for rate in self.rates])
        moving = np.tile(degrees > 0, len(self.rates))
        if resume and resume.heading and resume.arrival is not None:
            ahead = self.names.index(resume.heading)
            travel[-1, ahead :: self.size] = (resume.arrival - self.now) / DAY
            moving[-1, ahead :: self.size] = turning[-1, ahead] = False
        return travel, moving, turning

    def gain(self, client: Any, end: Any, risk: Any) -> Any:
        """One term of Eq. 3, for an operation that ends at this time with this much risk run."""
        late = np.maximum(end - self.deadline[client], 0)
        return self.fee[client] * discount(risk) - self.penalty[client] * late

    def follow(self, orders: Any) -> tuple[Floats, Floats, Floats]:
        """The time, the campaign's value and the further Δv after each visit of each row."""
        clients = orders % max(self.size, 1)
        before = np.hstack([np.full((len(orders), 1), self.size), clients])[:, :-1]
        ends = (self.travel[before, orders] + self.duration[clients]).cumsum(axis=1)
        gains = self.gain(clients, ends, self.first_risk + self.risk[clients].cumsum(axis=1))
        return ends, self.earned + gains.cumsum(axis=1), self.cost[before, orders].cumsum(axis=1)

    def latest(self, count: int) -> float:
        """A time by which any `count` visits are over."""
        return count * self._longest

    @property
    def ceiling(self) -> float:
        """A value that no campaign exceeds: the largest fees, without risk or delay."""
        return self.earned + float(np.sort(self.fee)[::-1][: self.most].sum())

    @property
    def floor(self) -> float:
        """A value that every campaign exceeds."""
        worst = self.penalty * np.maximum(self.latest(self.most) - self.deadline, 0)
        return self.earned - self.most * float(worst.max(initial=0)) - 1

    def plan(self, order: Sequence[int] | None, bound: float, method: str, watch: Watch, note: str) -> Plan:
        """The plan for an order, if there is one. A `bound` of −∞ proves that there is none."""
        keys: dict[str, Any] = {"mission": self.mission, "method": method, "solve_time": watch.elapsed}
        if order is None:
            status = watch.status(None, -bound)
            return Plan(**keys, status=status, bound=bound if math.isfinite(bound) else None, message=note)
        ends, values, costs = (part[0].tolist() for part in self.follow(np.array([order], int)))
        value, spent = (values[-1], self.spent + costs[-1]) if order else (self.earned, self.spent)
        clients = [step % self.size for step in order]
        if self.mission.drift_rates:
            legs = zip([self.size, *clients], order, strict=False)
            rates = [
                self.rates[step // self.size] if self.moving[last, step] else None for last, step in legs
            ]
            keys["details"] = {"drift_rates": [None] * len(self.mission._completed) + rates}
        visits = [
            Visit(
                target=self.names[client],
                start=self.now + (end - self.duration[client]) * DAY,
                end=self.now + end * DAY,
            )
            for client, end in zip(clients, ends, strict=True)
        ]
        status = watch.status(-value, -bound)
        return Plan(
            **keys,
            status=status,
            objective=value,
            bound=max(bound, value) if math.isfinite(bound) else None,
            message="" if status == "optimal" else note,
            vehicles=(
                VehiclePlan(name="servicer", visits=(*self.mission._completed, *visits), delta_v=spent),
            ),
        )
