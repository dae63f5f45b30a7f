"""Burns, trajectories and visits as CSV, in SI units."""

from collections.abc import Iterator
from pathlib import Path

from rpo_opt.io.tables.spreadsheets import Cell, write_csv
from rpo_opt.io.writers.clock import FIRST_YEAR
from rpo_opt.io.writers.firings import firings
from rpo_opt.io.writers.sampling import track
from rpo_opt.io.writers.source import Source

POINTS = 200

# A row's time, and its cells.
Rows = Iterator[tuple[float, list[Cell]]]


def write_table(source: Source, table: str, path: Path) -> None:
    """With an epoch, a last column gives each row's date."""
    header, rows = _TABLES[table]
    if source.epoch is None or source.epoch.year < FIRST_YEAR:
        write_csv(path, header.split(), (cells for _, cells in rows(source)))
    else:
        dated = ([*cells, source.clock.text(time) + "Z"] for time, cells in rows(source))
        write_csv(path, [*header.split(), "utc"], dated)


def _burns(source: Source) -> Rows:
    for flight in source.replayed.vehicles:
        for kind, start, end, delta_v, mass, used in firings(source.replayed, flight):
            axes = "RTN" if kind in ("impulse", "burn") else "inertial"
            masses = (mass, used) if flight.engine else (None, None)
            yield start, [flight.part.name, kind, start, end, axes, *delta_v.tolist(), *masses]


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
    "burns": ("vehicle type start_s end_s axes dvx_m/s dvy_m/s dvz_m/s mass_kg propellant_kg", _burns),
    "trajectory": ("vehicle time_s x_m y_m z_m vx_m/s vy_m/s vz_m/s", _trajectory),
    "visits": ("vehicle target start_s end_s", _visits),
}
