"""What the summary of a plan says."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from rpo_opt.core.report import Report, Table

if TYPE_CHECKING:
    from rpo_opt.core.plan import Plan, Vector, VehiclePlan

MAX_MANOEUVRES_SHOWN = 40


def summarise(plan: Plan) -> Report:
    """The plan's figures, then each vehicle's visits and manoeuvres."""
    mission = plan.mission
    facts: list[tuple[str, ...]] = [("Status", plan.status)]
    if plan.objective is not None:
        facts.append((mission.objective_label, amount(plan.objective, mission.objective_unit)))
    if plan.found or plan.bound is not None:
        facts.append(("Bound", amount(plan.bound, mission.objective_unit)))
    if plan.gap is not None:
        facts.append(("Gap", percent(plan.gap)))
    facts += [("Method", plan.method), ("Time", f"{plan.solve_time:.2f} s")]
    facts += mission._remarks(plan)
    if plan.message:
        facts.append(("Message", " ".join(plan.message.splitlines())))
    report = [Table(f"Plan: {mission.kind}", (), facts, text_columns=2)]
    tables = mission._tables(plan)
    return report + (vehicle_tables(plan) if tables is None else tables)


def vehicle_tables(plan: Plan) -> Report:
    """Each vehicle's visits and manoeuvres."""
    return [table for vehicle in plan.vehicles for table in _vehicle_tables(vehicle)]


def amount(value: float | None, unit: str) -> str:
    """An objective or a bound, for people."""
    if value is None:
        return "none"
    return f"{value:{',.0f' if 1e7 <= abs(value) < 1e15 else '.7g'}} {unit}".rstrip()


def percent(gap: float | None) -> str:
    """A gap, for people."""
    return "none" if gap is None else f"{100 * gap:.4f}".rstrip("0").rstrip(".") + "%"


def _vehicle_tables(vehicle: VehiclePlan) -> Report:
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
        (_time(b.start), _time(b.end), *_components(b.acceleration)) for b in vehicle.burns if not b.thrust
    ]
    thrusts = [(_time(b.start), _time(b.end), *_components(b.thrust)) for b in vehicle.burns if b.thrust]
    dumps = [(_time(dump.start), _time(dump.end)) for dump in vehicle.dumps]
    impulses = [(_time(impulse.time), *_components(impulse.delta_v)) for impulse in vehicle.impulses]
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
    header = (noun, *times, *(f"{axis} ({unit})" for axis in axes))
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
