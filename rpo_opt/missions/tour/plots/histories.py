"""A tour's states, thrust and impulses against time."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.plots.tracks import DWELL, VISIT, Track
from rpo_opt.plotting.charts import Page, draw_stems, heading
from rpo_opt.plotting.drawing import INK, Unit, unit_for

NO_BURN: dict[str, Any] = {"fill": False, "hatch": "////", "alpha": 0.4, "lw": 0, "zorder": 0}


def history_rows(mission: Tour, tracks: list[Track]) -> list[str]:
    """The quantities shown. An impulsive plan has thrust only if it holds a position."""
    thrust = mission.burns == "finite" or any(track.flight.plan.burns for track in tracks)
    return ["Position", "Velocity"] + ["Thrust"] * thrust + ["Impulse"] * (mission.burns == "impulsive")


def draw_histories(page: Page, band: int, mission: Tour, tracks: list[Track]) -> None:
    """The quantities in rows; R, T and N in columns."""
    names, clock = history_rows(mission, tracks), unit_for("time", mission.duration)
    cells = page.band(band, len(names), 3)
    for index, name in enumerate(names):
        row = [page.time_chart(cells[index, c], mission.duration, name == names[-1]) for c in range(3)]
        if name == "Thrust":
            _draw_thrust(row, tracks, clock)
        elif name == "Impulse":
            _draw_impulses(row, tracks, clock)
        elif name == "Velocity":
            _draw_states(row, tracks, clock, name, "speed", slice(3, 6))
        else:
            _draw_states(row, tracks, clock, name, "length", slice(0, 3))
            for axes, title in zip(row, ("R, radial", "T, along-track", "N, normal"), strict=True):
                heading(axes, title)
        for axes, track in product(row, tracks) if name in ("Thrust", "Impulse") else ():
            for span in np.minimum(track.flight.vehicle.no_burn, mission.duration):
                axes.axvspan(*span / clock.size, color=track.colour, **NO_BURN)


def _draw_impulses(row: list[Axes], tracks: list[Track], clock: Unit) -> None:
    largest = max(np.abs(track.impulses[1]).max(initial=0) for track in tracks)
    unit = unit_for("speed", largest)
    for track in tracks:
        times, kicks = track.impulses
        for axes, values in zip(row, kicks.T, strict=True):
            fired = np.abs(values) > 1e-6 * largest
            axes.plot(track.times[[0, -1]] / clock.size, [0, 0], color=INK, lw=0.4)
            draw_stems(axes, times[fired] / clock.size, values[fired] / unit.size, track.colour)
    _finish_row(row, f"Impulse ({unit.name})", largest / unit.size)


def _draw_states(
    row: list[Axes], tracks: list[Track], clock: Unit, name: str, quantity: str, columns: slice
) -> None:
    largest = max(np.abs(track.states[:, columns]).max() for track in tracks)
    unit = unit_for(quantity, largest)
    for track in tracks:
        times, met = track.times / clock.size, track.meetings[:, columns].T / unit.size
        for axes, values, marks in zip(row, track.states[:, columns].T / unit.size, met, strict=True):
            axes.plot(times, values, color=track.colour, lw=1.2)
            axes.plot(track.arrivals / clock.size, marks, color=track.colour, **VISIT)
            for dwell in track.dwells:
                # Just inside the stay, so that the band leaves out the impulses at its ends.
                stay = np.linspace(dwell.start, dwell.end - 1e-9 * track.times[-1], 50)
                axes.plot(
                    stay / clock.size, np.interp(stay, track.times, values), color=track.colour, **DWELL
                )
    _finish_row(row, f"{name} ({unit.name})", largest / unit.size)


def _draw_thrust(row: list[Axes], tracks: list[Track], clock: Unit) -> None:
    largest = max(np.abs(track.flight.path.accelerations).max() for track in tracks)
    unit = unit_for("acceleration", largest)
    for track in tracks:
        path, colour = track.flight.path, track.colour
        edges, arrivals = path.breakpoints / clock.size, track.arrivals / clock.size
        for axes, values in zip(row, path.accelerations.T / unit.size, strict=True):
            axes.fill_between(edges, values, step="post", color=colour, alpha=0.35, lw=0)
            axes.plot(edges, values, drawstyle="steps-post", color=colour, lw=0.9)
            axes.plot(arrivals, np.zeros_like(arrivals), color=colour, **VISIT)
            for dwell in track.dwells:
                axes.plot([dwell.start / clock.size, dwell.end / clock.size], [0, 0], color=colour, **DWELL)
    _finish_row(row, f"Thrust ({unit.name})", largest / unit.size)


def _finish_row(row: list[Axes], label: str, largest: float) -> None:
    row[0].set_ylabel(label, fontsize=9, color=INK)
    row[0].yaxis.set_label_coords(-0.18, 0.5)
    # Left to scale itself, an idle axis would magnify rounding noise into motion.
    least = 0.01 * largest if largest > 1e-3 else 1.0
    for axes in row:
        low, high = axes.dataLim.intervaly
        half = max(0.6 * (high - low), least)
        axes.set_ylim((low + high) / 2 - half, (low + high) / 2 + half)
