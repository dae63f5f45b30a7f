"""Check a plan's risk by flying it under the mission's errors."""

from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rpo_opt.core.errors import shown
from rpo_opt.core.plan import Plan, VehiclePlan
from rpo_opt.core.report import Report, Table
from rpo_opt.core.verdict import Check
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.verify.guidance import check_guidance
from rpo_opt.missions.tour.verify.replay import TourReplay
from rpo_opt.missions.tour.verify.scenario import course
from rpo_opt.verification.checks import judge

if TYPE_CHECKING:
    from rpo_opt.verification.monte_carlo import Event, Sample

RUNS = 2000
# A sample refutes a chance if one as bad would come up less often than this.
SIGNIFICANCE = 1e-3
# The share of flights that may pass a vehicle's Δv budget.
OVER_BUDGET = 0.01


class Flights(NamedTuple):
    """A sample of flights, the events of its offsets, and the runs that break each limit, and any."""

    sample: "Sample"
    events: "list[Event]"
    broken: dict[str, int]
    breaches: int


def check_risk(replay: TourReplay) -> Check | None:
    """A sample of flights is consistent with the risk, and with 99% of flights keeping each Δv budget."""
    mission, guidance = replay.mission, check_guidance(replay)
    if mission.risk is None or (guidance and not guidance.ok):
        return None
    try:
        flights = fly(mission, replay.plan.vehicles)
    except OverflowError as error:
        return Check("risk", False, str(error))
    words = f"{flights.breaches} of {RUNS:,} flights break a limit, against a risk of {mission.risk:g}"
    worst = max(flights.broken, key=flights.broken.__getitem__, default="")
    faults = [f"{words}; most of all {worst}"] * _refutes(flights.breaches, mission.risk)
    for vehicle, spent in zip(mission.vehicles, flights.sample.delta_v.T, strict=True):
        if _refutes(over := int((spent > (vehicle.delta_v_budget or np.inf)).sum()), OVER_BUDGET):
            faults.append(f"{shown(vehicle.name)} passes its delta_v_budget in {over} of {RUNS:,} flights")
    return judge("risk", faults, words)


@lru_cache(maxsize=4)
def fly(mission: Tour, vehicles: tuple[VehiclePlan, ...]) -> Flights:
    """The same flights every time, so that a verdict does not change."""
    from rpo_opt.verification.monte_carlo import Trial

    assert mission.errors is not None
    plan = Plan(mission=mission, status="feasible", method="", vehicles=vehicles)
    trial = Trial(plan, course(mission, plan))
    sample = trial.fly(mission.errors, np.random.default_rng(0), RUNS, ceiling=0.0)
    broken = ~(sample.clearances >= -trial.course.tolerance)
    counts = dict(zip(trial.course.hazards, broken.sum(axis=0).tolist(), strict=True))
    return Flights(sample, trial.events, counts, int(broken.any(axis=1).sum()))


def risk_tables(mission: Tour, plan: Plan) -> Report:
    """What the summary says of flights under the mission's errors."""
    flights = fly(mission, plan.vehicles)
    chance = f"{flights.breaches} of {RUNS:,} flights"
    if isinstance(bound := plan.details.get("breach_chance"), float):
        chance = f"at most {bound:.2g} by covariance; {chance}"
    facts = [("Chance of a breach", chance + (f"; {mission.risk:g} is allowed" if mission.risk else ""))]
    if mission.risk and isinstance(sigmas := plan.details.get("margin_sigmas"), float):
        facts.append(("Margins", f"{sigmas:.3g} sigma; any bound is on plans that keep these margins"))
    planned = {part.name: part.delta_v or 0.0 for part in plan.vehicles}
    costs = [
        (
            each.name,
            *(f"{value:.5g}" for value in (planned[each.name], spent.mean(), np.quantile(spent, 0.99))),
        )
        for each, spent in zip(mission.vehicles, flights.sample.delta_v.T, strict=True)
    ]
    deviations = np.sqrt((flights.sample.offsets[..., :3] ** 2).mean(axis=0))
    spreads = [
        (event.vehicle, event.target or "(end)", f"{event.time:.10g}", *(f"{each:.3g}" for each in spread))
        for event, spread in zip(flights.events, deviations, strict=True)
        if event.event != "departure"
    ]
    return [
        Table("Flown with errors", (), facts, 2),
        Table("", ("Delta-v (m/s)", "Planned", "Mean", "99%"), costs, 1),
        Table("", ("Spread (1 sigma)", "Visit", "At (s)", "R (m)", "T (m)", "N (m)"), spreads, 2),
    ]


def _refutes(count: int, chance: float) -> bool:
    from scipy.special import bdtrc

    return bool(count and bdtrc(count - 1, RUNS, chance) < SIGNIFICANCE)
