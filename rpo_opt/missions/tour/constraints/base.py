"""What a constraint provides to the rest of the planner."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.core.plan import Impulse, VehiclePlan
from rpo_opt.geometry.zones import Shape
from rpo_opt.missions.tour.constraints.ladders import Ladder
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Tour, Vehicle
from rpo_opt.missions.tour.rules import Rules
from rpo_opt.missions.tour.slots import Slots

if TYPE_CHECKING:
    from rpo_opt.missions.tour.formulation.families import Formulation as Formulation
    from rpo_opt.missions.tour.formulation.variables import Kicks as Kicks
    from rpo_opt.missions.tour.verify.replay import Scene as Scene
    from rpo_opt.verification.replay import Trajectory as Trajectory
else:
    # Reading a mission imports every constraint, and must not wait for Pyomo or SciPy.
    Formulation = Kicks = Scene = Trajectory = Any


class Margin(NamedTuple):
    """A limit on one vehicle's path in its exact, nonlinear form. The correction keeps it; the plots show it.

    `measure` takes states (..., 6), counted from the path that `origin` gives for a scene. Its
    value is a `quantity`, "length" or "speed", and stays above the `limit` if `is_floor`, else below it.
    """

    measure: Callable[[Floats], Floats]
    limit: float
    is_floor: bool
    quantity: str = "length"
    # Margins with one title share a chart. One with no title is not drawn.
    title: str = ""
    origin: Callable[[Scene], Trajectory] | None = None
    # The intervals of time (count, 2) in which it holds; None for always.
    spans: Floats | None = None
    # If above zero, it holds on the free drift from every grid time, for this long, and not on the path.
    drift: float = 0.0
    # Whether the states that keep it form a convex set, so that a tangent plane is valid everywhere.
    convex: bool = False
    # Whether it belongs to a pair of vehicles, so that its chart has one curve for the whole fleet.
    mutual: bool = False
    # Whether breaking it counts towards the tour's `risk`.
    hazard: bool = False
    # Given the times at which drifts may begin, whether it holds on each; None for all.
    drifts_from: Callable[[Floats], Flags] | None = None
    # The intervals in which the plots draw it, if not its `spans`.
    drawn: Floats | None = None
    # The zone, if `measure` is the distance to one.
    zone: Shape | None = None

    def relative(self, scene: Scene, times: Floats, states: Floats) -> Floats:
        """The states at these times, counted from the origin."""
        return states if self.origin is None else states - self.origin(scene).states(times)


class Gauge(NamedTuple):
    """A limit on one vehicle's burns, for the plots. `steps` and `dots` each hold times and values."""

    title: str
    quantity: str
    limit: float
    is_floor: bool
    steps: tuple[Floats, Floats] | None
    dots: tuple[Floats, Floats]


class Constraint:
    """One rule of a tour. Every method is called for every tour, and does nothing if the key is not set.

    The rule's check in the replay is not here but in `verify/`, which shares nothing with the planner.
    """

    def validate(self, tour: Tour) -> None:
        """Raise InputError for a value that no plan could keep."""

    def restrict(self, grid: Grid, rules: Rules) -> None:
        """Add the constraint to `rules` as arrays. That is all that `legs` needs."""

    def formulate(self, formulation: Formulation) -> None:
        """Add its families of rows to the Pyomo model, empty if the key is not set."""

    def set_start(self, formulation: Formulation, kicks: Kicks, burns: Floats) -> None:
        """Give any variables of its own their values for these burns or brakes (vehicle, grid time, 3)."""

    def model_terms(self, grid: Grid) -> Mapping[str, int]:
        """About how many terms each large family has, unless `Formulation` builds it from `rules`."""
        return {}

    def margins(self, scene: Scene, part: VehiclePlan) -> Iterable[Margin]:
        """Its limits on the path of one vehicle, which has been flown in the scene."""
        return ()

    def limit_burns(self, scene: Scene, vehicle: Vehicle, slots: Slots) -> None:
        """Say how the correction may change that vehicle's burns."""

    def approximations(self, tour: Tour) -> Iterable[str]:
        """Words for each shape that `restrict` makes stricter than the mission asks, by flat faces."""
        return ()

    def gauges(self, scene: Scene, vehicle: Vehicle) -> Iterable[Gauge]:
        """Its limits on that vehicle's burns."""
        return ()

    def loosen(self, tour: Tour) -> Iterable[Ladder]:
        """The changes to its keys that might give an infeasible tour a plan."""
        return ()


def spans_between(edges: Floats) -> Floats:
    """The intervals between edges, drawn in so that each lies on one side of any impulse."""
    inset = 1e-9 * np.diff(edges)
    return np.column_stack([edges[:-1] + inset, edges[1:] - inset])


def impulse_arrays(impulses: Sequence[Impulse]) -> tuple[Floats, Floats]:
    """The times (count,) and the vectors (count, 3) of some impulses."""
    return np.array([each.time for each in impulses]), np.reshape(
        [each.delta_v for each in impulses], (-1, 3)
    )
