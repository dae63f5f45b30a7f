"""Burns, trajectories and visits as CSV, DataFrames and arrays, in SI units."""

from collections.abc import Iterator
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError, as_known, located, shown, suggestion
from rpo_opt.core.plan import Plan, fuel_norm
from rpo_opt.core.units import to_si
from rpo_opt.io.tables.spreadsheets import Cell, write_csv
from rpo_opt.io.writers.clock import FIRST_YEAR
from rpo_opt.io.writers.firings import firings
from rpo_opt.io.writers.sampling import track
from rpo_opt.io.writers.source import Source, flyable
from rpo_opt.verification.checks import TIME_TOLERANCE

POINTS = 200

# A row's time, and its cells.
Rows = Iterator[tuple[float, list[Cell]]]


def write_table(source: Source, table: str, path: Path) -> None:
    """Write one of the tables as CSV."""
    write_csv(path, *_table(source, table))


def frame_of(plan: Plan, table: str) -> Any:
    """`Plan.table`. Its dates are pandas's own, which have no leap seconds."""
    import pandas

    if not isinstance(table := as_known(table, _TABLES), str) or table not in _TABLES:
        raise InputError(f"there is no table {shown(table)}. {suggestion(table, _TABLES)}")
    header, rows = _table(flyable(plan), table)
    frame = pandas.DataFrame(list(rows), columns=header)
    if "utc" in header:
        frame["utc"] = pandas.to_datetime(
            frame["utc"].replace(r":60\.\d+", ":59.999999999", regex=True), utc=True
        )
    return frame.astype({name: float for name in header if "_" in name})


def states_of(plan: Plan, times: Any, vehicle: object) -> Floats:
    """`Plan.states`."""
    flown = flyable(plan).replayed
    names = [each.name for each in plan.vehicles]
    if vehicle is None and len(names) > 1:
        raise InputError(
            f"vehicle: the plan has {len(names)} vehicles, so name one. {suggestion(None, names)}"
        )
    if vehicle is None or (isinstance(vehicle, Integral) and -len(names) <= int(vehicle) < len(names)):
        vehicle = names[int(vehicle or 0)]
    if (name := as_known(vehicle, names)) not in names:
        raise InputError(f"vehicle: the plan has no vehicle {shown(vehicle)}. {suggestion(vehicle, names)}")
    with located("times"):
        seconds = _seconds(times, flown.duration)
    motion = next(each.motion for each in flown.vehicles if each.part.name == name)
    return (
        motion(seconds.ravel()).reshape(*seconds.shape, 6) if seconds.size else np.empty((*seconds.shape, 6))
    )


def _seconds(times: Any, duration: float) -> Floats:
    given = np.asarray(times) if hasattr(times, "dtype") else np.array(times, dtype=object)
    if given.dtype.kind not in "iuf":
        given = np.reshape([to_si(each, "time") for each in given.ravel()], given.shape)
    if (outside := ~(np.abs(given - duration / 2) <= duration * (0.5 + TIME_TOLERANCE))).any():
        raise InputError(f"{given[outside][0]:.10g} s lies outside the plan. Give 0 s to {duration:.10g} s.")
    return np.asarray(np.clip(given.astype(float), 0, duration))


def _table(source: Source, table: str) -> tuple[list[str], Iterator[list[Cell]]]:
    """The header and the rows. With an epoch, a last column gives each row's date."""
    header, rows = _TABLES[table]
    if source.epoch is None or source.epoch.year < FIRST_YEAR:
        return header.split(), (cells for _, cells in rows(source))
    return [*header.split(), "utc"], ([*cells, source.clock.text(time) + "Z"] for time, cells in rows(source))


def _burns(source: Source) -> Rows:
    for flight in source.replayed.vehicles:
        for kind, start, end, delta_v, mass, used in firings(source.replayed, flight):
            axes = "RTN" if kind in ("impulse", "burn") else "inertial"
            masses = (mass, used) if flight.engine else (None, None)
            norm = fuel_norm(source.plan.mission, flight.part.name)
            if flight.engine:
                norm = flight.engine.impulse_norm if kind == "impulse" else flight.engine.burn_norm
            spent = float(np.linalg.norm(delta_v, norm))
            yield start, [flight.part.name, kind, start, end, axes, *delta_v.tolist(), *masses, spent]


def _trajectory(source: Source) -> Rows:
    for flight in source.replayed.vehicles:
        times, states = track(source.replayed, flight, POINTS)
        for time, state in zip(times.tolist(), states.tolist(), strict=True):
            yield time, [flight.part.name, time, *state]


def _visits(source: Source) -> Rows:
    for part in source.plan.vehicles:
        for visit in part.visits:
            yield visit.start, [part.name, visit.target, visit.start, visit.end]


_TABLES = {
    "burns": (
        "vehicle type start_s end_s axes dvx_m/s dvy_m/s dvz_m/s mass_kg propellant_kg delta_v_m/s",
        _burns,
    ),
    "trajectory": ("vehicle time_s x_m y_m z_m vx_m/s vy_m/s vz_m/s", _trajectory),
    "visits": ("vehicle target start_s end_s", _visits),
}
