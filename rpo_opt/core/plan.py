"""The plan: manoeuvres and visits, with a status, an objective and a bound."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    InstanceOf,
    JsonValue,
    SerializeAsAny,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from rpo_opt.core.data import Data, ListOf
from rpo_opt.core.errors import InputError, as_known, shown, suggestion
from rpo_opt.core.files import PathLike, drawn, write_text
from rpo_opt.core.kinds import common, has_part, part
from rpo_opt.core.mission import Mission
from rpo_opt.core.options import relative_gap
from rpo_opt.core.report import Report, Reported, Table, amount, percent, report_of
from rpo_opt.core.uncertainty import Feedback
from rpo_opt.core.units import Direction, Number
from rpo_opt.core.verdict import Check, TruthCheck, Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike
    from pandas import DataFrame

    from rpo_opt.core.arrays import Floats

Status = Literal["optimal", "feasible", "infeasible", "no_solution"]
Vector = Direction

FORMAT_VERSION = 1
MAX_MANOEUVRES_SHOWN = 40
# A first line of the message that begins so leads the summary.
WARNING = "Warning: "


class Impulse(Data):
    """An instant change of velocity, in RTN."""

    time: Number
    """When it is given, in s from the start."""
    delta_v: Vector
    """The change of velocity [x, y, z], in m/s."""


class Burn(Data):
    """An `acceleration` that is constant in RTN or, in a cluster, a `thrust` constant in inertial axes."""

    start: Number
    """When the burn begins, in s from the start."""
    end: Number
    """When it ends, in s."""
    acceleration: Vector = (0.0, 0.0, 0.0)
    """[x, y, z] in RTN, in m/s^2. Burns that overlap add."""
    thrust: Vector | None = None
    """In a cluster only: [x, y, z] in inertial axes, in N."""

    @model_validator(mode="after")
    def _check_given_once(self) -> Self:
        if self.thrust is None and "acceleration" not in self.model_fields_set:
            raise InputError('the key "acceleration" is missing. Add it, or "thrust" in a cluster\'s plan.')
        if self.thrust is not None and "acceleration" in self.model_fields_set:
            raise InputError("a burn has an acceleration or a thrust, never both. Remove one.")
        return self

    @model_serializer(mode="wrap")
    def _write(self, write: SerializerFunctionWrapHandler) -> dict[str, Any]:
        unused = "thrust" if self.thrust is None else "acceleration"
        return {key: value for key, value in write(self).items() if key != unused}


class Dump(Data):
    """Opposite thrusters fire together, which sheds mass and gives no thrust."""

    start: Number
    """When the dump begins, in s from the start."""
    end: Number
    """When it ends, in s."""


class Visit(Data):
    """A stay at a target."""

    target: str
    """The name of the target."""
    start: Number
    """When the stay begins, in s."""
    end: Number
    """When it ends, in s."""


class VehiclePlan(Data):
    """What one vehicle does."""

    name: str
    """Its name in the mission."""
    impulses: ListOf[Impulse] = ()
    """Its instant changes of velocity. Those at one time are listed in the order flown."""
    burns: ListOf[Burn] = ()
    """Its spans of constant thrust, those that hold a position included."""
    dumps: ListOf[Dump] = ()
    """In a cluster, the spans in which it sheds mass."""
    visits: ListOf[Visit] = ()
    """Its stays at targets."""
    delta_v: Number | None = None
    """The Δv that it spends, in m/s."""
    propellant: Number | None = None
    """The propellant that it uses, in kg. None if its mass or specific impulse is unknown."""
    guidance: ListOf[Feedback] = ()
    """For a tour with `errors`, the corrections that it makes in flight."""

    @model_serializer(mode="wrap")
    def _write(self, write: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in write(self).items() if value or key not in ("dumps", "guidance")}


class Vehicles(tuple[VehiclePlan, ...]):
    """The vehicles' parts of a plan, by index or by name."""

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return super().__getitem__(key)
        named = {vehicle.name: vehicle for vehicle in self}
        if (name := as_known(key, named)) not in named:
            raise KeyError(
                f"the plan has no vehicle {shown(key)}. {suggestion(key, named) if named else ''}".strip()
            )
        return named[name]

    def __contains__(self, item: object) -> bool:
        names = [vehicle.name for vehicle in self]
        return as_known(item, names) in names or super().__contains__(item)


class Plan(Reported, Data):
    """The answer to a mission, in SI units, with vectors in RTN.

    Example:
        plan = rpo.solve(mission)
        if plan.found:
            plan.save("plan.json")
    """

    format_version: Literal[1] = 1
    """The version of the plan file's format."""
    mission: SerializeAsAny[InstanceOf[Mission]]
    """The whole input, tables included."""
    status: Status
    """Whether there is a plan, and whether it is proved best, or proved that there is none."""
    objective: Number | None = None
    """What the plan costs or earns, in `mission.objective_unit`. None without a plan."""
    bound: Number | None = None
    """No plan has a better objective than this. None if nothing is proved."""
    method: str
    """The method that found it."""
    solve_time: Number = 0.0
    """The seconds taken by the search and the replay."""
    message: str = ""
    """Why there is no plan, or no proof."""
    vehicles: Annotated[ListOf[VehiclePlan], AfterValidator(Vehicles)] = Vehicles()
    """Each vehicle's manoeuvres and visits, by index or by name."""
    truth: TruthCheck | None = None
    """The misses under nonlinear forces, if the mission asks for them."""
    details: dict[str, JsonValue] = Field(default_factory=dict)
    """What only one kind of mission reports, as its page in the manual lists."""

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        copy = super().model_copy(update=update, deep=deep)
        copy.__dict__["vehicles"] = Vehicles(copy.vehicles)
        return copy

    @property
    def gap(self) -> float | None:
        """The distance from the bound as a fraction of the objective; None without both."""
        return relative_gap(self.objective, self.bound)

    @property
    def found(self) -> bool:
        """Whether there is a plan to fly."""
        return self.status in ("optimal", "feasible")

    def verify(self) -> Verdict:
        """Fly the plan by numerical integration, and check every constraint of its mission.

        Returns:
            A verdict that is true only if every check passed. Its `failures` are those that did not.
        """
        return self._verdict("verify")

    def _verdict(self, name: str) -> Verdict:
        if fault := self._foreign_manoeuvre():
            return Verdict((Check("manoeuvres", False, fault),))
        verdict: Verdict = part(self.mission.kind, name)(self.mission, self)
        return verdict

    def _foreign_manoeuvre(self) -> str | None:
        """Words for the first burn or dump that this kind of mission cannot fly."""
        by_thrust = self.mission.burns_by_thrust
        for vehicle in self.vehicles:
            if any((burn.thrust is not None) != by_thrust for burn in vehicle.burns):
                what = f"a burn given as {'an acceleration' if by_thrust else 'a thrust'}"
            elif vehicle.dumps and not by_thrust:
                what = "a dump"
            else:
                continue
            return (
                f'{shown(vehicle.name)} has {what}, which a mission of kind "{self.mission.kind}" cannot fly'
            )
        return None

    def states(self, times: ArrayLike, vehicle: str | int | None = None) -> Floats:
        """A vehicle's positions (m) and velocities (m/s) in RTN, as the replay flies them.

        Args:
            times: Seconds from the start, time deltas, or text such as "10 min". At the time of an impulse,
                the state is that after it.
            vehicle: Its name or index. It may be left out if there is only one.

        Returns:
            An array (len(times), 6), or (6,) for a single time.

        Example:
            ranges = np.linalg.norm(plan.states(np.arange(0, 600, 10))[:, :3], axis=1)
        """
        states: Floats = common("states")(self, times, vehicle)
        return states

    def table(self, name: Literal["burns", "visits", "trajectory"]) -> DataFrame:
        """The burns, the visits or the trajectory as a pandas DataFrame, with the columns of its CSV file.

        Example:
            plan.table("burns").groupby("vehicle")["delta_v_m/s"].sum()
        """
        return common("table")(self, name)

    def plot(
        self,
        path: PathLike | None = None,
        *,
        view: Literal["rt", "rn", "tn", "3d"] | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the plan: all of it on a page, or its paths in one view.

        Args:
            path: Save the picture here too, as .png, .svg, .pdf or .jpg.
            view: A plane of RTN, or "3d". The axes are in metres.
            ax: Your own Matplotlib axes, to draw the view on. For "3d" they need `projection="3d"`.

        Example:
            plan.plot(view="rt", ax=plt.gca())
        """
        if view is not None or ax is not None:
            return drawn(lambda: common("view")(self, view, ax), path)
        if fault := self._foreign_manoeuvre():
            raise InputError(f"{fault}. Solve the mission again.")
        return drawn(lambda: part(self.mission.kind, "plot")(self.mission, self), path)

    def save(self, path: PathLike) -> None:
        """Write the plan, with its whole mission, as JSON."""
        content = {}
        for key, value in self.model_dump(mode="json").items():
            content[key] = value
            if key == "bound":
                content["gap"] = None if self.gap == math.inf else self.gap
        if self.mission.burns_by_thrust:
            for vehicle in content["vehicles"]:
                vehicle.setdefault("dumps", [])
        text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
        # One line per vector. No string can match, since JSON escapes line breaks in strings.
        text = re.sub(r"\[\n[-+\d.e,\s]+\]", lambda vector: json.dumps(json.loads(vector[0])), text)
        write_text(path, text + "\n")

    def _report(self) -> Report:
        return _summary(self) + (report_of(self.truth) if self.truth else [])


def total_delta_v(parts: Iterable[VehiclePlan]) -> float:
    """The Δv that these vehicles' plans state, in m/s."""
    return sum(part.delta_v or 0.0 for part in parts)


def withdrawn(plan: Plan, message: str) -> Plan:
    """The plan as `no_solution` for this reason, without its flight, its objective or its bound."""
    nothing = {"objective": None, "bound": None, "vehicles": (), "truth": None}
    return plan.model_copy(update={"status": "no_solution", "message": message, **nothing})


def _summary(plan: Plan) -> Report:
    """The plan's figures, then each vehicle's visits and manoeuvres."""
    mission = plan.mission
    facts: list[tuple[str, ...]] = [("Status", plan.status)]
    lines = plan.message.splitlines()
    if plan.message.startswith(WARNING):
        facts.insert(0, ("Warning", lines.pop(0).removeprefix(WARNING)))
    if plan.objective is not None:
        facts.append((mission.objective_label, amount(plan.objective, mission.objective_unit)))
    if plan.found or plan.bound is not None:
        facts.append(("Bound", amount(plan.bound, mission.objective_unit)))
    if plan.gap is not None:
        facts.append(("Gap", percent(plan.gap)))
    facts += [("Method", plan.method), ("Time", f"{plan.solve_time:.2f} s")]
    if has_part(mission.kind, "remarks"):
        facts += part(mission.kind, "remarks")(mission, plan)
    if lines:
        facts.append(("Message", " ".join(lines)))
    report = [Table(f"Plan: {mission.kind}", (), facts, text_columns=2)]
    tables = part(mission.kind, "tables")(mission, plan) if has_part(mission.kind, "tables") else None
    return report + (vehicle_tables(plan) if tables is None else tables)


def enforced(plan: Plan) -> Verdict:
    """As `plan.verify()`, but it spends no time on checks that only report."""
    return plan._verdict("enforce" if has_part(plan.mission.kind, "enforce") else "verify")


def vehicle_tables(plan: Plan) -> Report:
    """Each vehicle's visits and manoeuvres."""
    return [
        table for each in plan.vehicles for table in _vehicle_tables(each, fuel_norm(plan.mission, each.name))
    ]


def fuel_norm(mission: Mission, name: str) -> int:
    """1 if that vehicle pays for the Δv along each axis, and 2 if for its magnitude."""
    vehicle = next((each for each in getattr(mission, "vehicles", ()) if each.name == name), None)
    return 1 if getattr(vehicle, "fuel_norm", None) == "l1" else 2


def _vehicle_tables(vehicle: VehiclePlan, norm: int) -> Report:
    def cost(vector: Vector, span: float = 1.0) -> str:
        return f"{span * (sum(map(abs, vector)) if norm == 1 else math.hypot(*vector)):.5g}"

    title = f"Vehicle {vehicle.name}"
    if not (vehicle.visits or vehicle.burns or vehicle.impulses or vehicle.dumps):
        title += ": unused"
    else:
        spent = (("delta-v", vehicle.delta_v, "m/s"), ("propellant", vehicle.propellant, "kg"))
        if known := [f"{label} {amount(value, unit)}" for label, value, unit in spent if value is not None]:
            title += f": {', '.join(known)}"
    visits = [
        (f"{number}. {visit.target}", _time(visit.start), _time(visit.end))
        for number, visit in enumerate(sorted(vehicle.visits, key=lambda visit: visit.start), 1)
    ]
    burns = [
        (_time(b.start), _time(b.end), *_components(b.acceleration), cost(b.acceleration, b.end - b.start))
        for b in vehicle.burns
        if not b.thrust
    ]
    thrusts = [(_time(b.start), _time(b.end), *_components(b.thrust)) for b in vehicle.burns if b.thrust]
    dumps = [(_time(dump.start), _time(dump.end)) for dump in vehicle.dumps]
    impulses = [
        (_time(kick.time), *_components(kick.delta_v), cost(kick.delta_v)) for kick in vehicle.impulses
    ]
    return [
        Table(title, ("Visit", "From (s)", "To (s)") if visits else (), visits, text_columns=1),
        *_manoeuvres("Burn", ("From (s)", "To (s)"), "m/s^2", burns),
        *_manoeuvres("Burn", ("From (s)", "To (s)"), "N", thrusts, axes="xyz"),
        *_manoeuvres("Dump", ("From (s)", "To (s)"), "", dumps, axes=""),
        *_manoeuvres("Impulse", ("At (s)",), "m/s", impulses),
    ]


def _manoeuvres(
    noun: str, times: tuple[str, ...], unit: str, rows: Sequence[tuple[str, ...]], axes: str = "RTN"
) -> Report:
    header = (noun, *times, *(f"{axis} ({unit})" for axis in axes), *["Delta-v (m/s)"] * (axes == "RTN"))
    numbered = [(str(number), *row) for number, row in enumerate(rows[:MAX_MANOEUVRES_SHOWN], 1)]
    tables = [Table("", header, numbered, text_columns=1)] if rows else []
    if hidden := len(rows) - len(numbered):
        tables.append(
            Table("", (), [(f"... and {hidden} more; the plan file lists them all.",)], text_columns=1)
        )
    return tables


def _time(seconds: float) -> str:
    return f"{seconds:.10g}"


def _components(vector: Vector) -> tuple[str, ...]:
    # A solver's rounding noise would hide which axes fire.
    noise = 1e-9 * max(map(abs, vector))
    return tuple(f"{value:.5g}" if abs(value) > noise else "0" for value in vector)
