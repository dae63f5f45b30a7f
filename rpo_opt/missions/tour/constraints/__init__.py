"""A tour's constraints, one module each. `base.Constraint` says what a module holds."""

from rpo_opt.missions.tour.constraints.approach import ApproachCone
from rpo_opt.missions.tour.constraints.approach_speed import ApproachSpeed
from rpo_opt.missions.tour.constraints.base import Constraint
from rpo_opt.missions.tour.constraints.delta_v_budget import DeltaVBudget
from rpo_opt.missions.tour.constraints.end_state import EndState
from rpo_opt.missions.tour.constraints.firings import Firings
from rpo_opt.missions.tour.constraints.keep_out import KeepOut
from rpo_opt.missions.tour.constraints.least_time import LeastTime
from rpo_opt.missions.tour.constraints.min_altitude import MinAltitude
from rpo_opt.missions.tour.constraints.min_burn import MinBurn
from rpo_opt.missions.tour.constraints.min_separation import MinSeparation
from rpo_opt.missions.tour.constraints.no_burn import NoBurn
from rpo_opt.missions.tour.constraints.pass_through import PassThrough
from rpo_opt.missions.tour.constraints.passive_safety import PassiveSafety
from rpo_opt.missions.tour.constraints.plume import PlumeClearance
from rpo_opt.missions.tour.constraints.range_and_speed import MaxRange, MaxSpeed
from rpo_opt.missions.tour.constraints.reward import Reward
from rpo_opt.missions.tour.constraints.risk import Risk
from rpo_opt.missions.tour.constraints.schedule import Order, ServedBy, TimeWindow
from rpo_opt.missions.tour.constraints.sun_angle import SunAngle
from rpo_opt.missions.tour.constraints.thrust_limit import ThrustLimit
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.rules import Rules

# In the order in which keys are validated, and in which the advice for an infeasible tour is given.
CONSTRAINTS: list[Constraint] = [
    ThrustLimit(),
    DeltaVBudget(),
    MinBurn(),
    NoBurn(),
    Firings(),
    MaxRange(),
    MaxSpeed(),
    MinAltitude(),
    MinSeparation(),
    PassiveSafety(),
    KeepOut(),
    ApproachCone(),
    ApproachSpeed(),
    PlumeClearance(),
    Order(),
    TimeWindow(),
    SunAngle(),
    ServedBy(),
    Reward(),
    PassThrough(),
    EndState(),
    LeastTime(),
    Risk(),
]


def rules_of(grid: Grid) -> Rules:
    """Every constraint of the tour, as arrays."""
    rules = Rules(grid)
    for constraint in CONSTRAINTS:
        constraint.restrict(grid, rules)
    rules.allow_for_forcing()
    return rules


def approximations(tour: Tour) -> list[str]:
    """Words for each curved shape that the search treats as a polytope."""
    return [words for constraint in CONSTRAINTS for words in constraint.approximations(tour)]
