"""Bounds on every state and burn that a vehicle can reach, from which each M is derived."""

from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.tour.grid import Grid

# Room for rounding, in scaled units.
PADDING = 1e-4


class Envelope(NamedTuple):
    """The least and greatest row (vehicle, grid time, 9), in scaled units."""

    low: Floats
    high: Floats


def row_units(grid: Grid) -> Floats:
    """The SI size of one scaled unit, for each of a row's nine numbers."""
    return np.append(grid.units, [grid.speed] * 3)


def stay_shifts(grid: Grid, vehicle: int) -> Floats:
    """What holding adds to the state (target, step, 6) in each step of a stay that is not `grid.held`."""
    coasted = (
        np.einsum("kij,tkj->tki", grid.advance[:, :, :6], grid.paths[:, :-1]) + grid.step_forcing[vehicle]
    )
    return np.where((~grid.held & (grid.dwells > 0))[:, None, None], grid.paths[:, 1:] - coasted, 0.0)


def envelope(grid: Grid, cap: float) -> Envelope:
    """The rows within reach both of the start and of the end, on at most `cap` of Δv.

    Burns b move a state from free drift by Σ g·b, which is at most both cap × max|g| and limit × Σ|g|.
    With l2 fuel, the max is over the lengths of each step's three gains. Brakes count as burns, and
    the shifts of stays come on top.
    """
    gains = {norm: _gains(grid, norm) for norm in {engine.fuel_norm for engine in grid.engines}}
    alike = {engine.exposure: index for index, engine in enumerate(grid.engines)}
    shifted = {exposure: _shifted(grid, index) for exposure, index in alike.items()}
    high = np.empty((len(grid.engines), grid.steps + 1, 9))
    low = np.empty_like(high)
    for index, (vehicle, engine) in enumerate(zip(grid.mission.vehicles, grid.engines, strict=True)):
        peaks, totals = gains[engine.fuel_norm]
        burn = min(engine.limit, cap)
        reach = np.minimum(cap * peaks, burn * totals) + shifted[engine.exposure]
        anchors = [np.array(vehicle.state)]
        if vehicle.end_state and vehicle.stops_at_end:
            anchors.append(grid.undrift[-1] @ (vehicle.end_state - grid.forced[index, -1]))
        coasts = np.array([grid.drift @ anchor for anchor in anchors]) + grid.forced[index]
        low[index, :, :6] = (coasts - reach[: len(anchors)]).max(axis=0)
        high[index, :, :6] = (coasts + reach[: len(anchors)]).min(axis=0)
        low[index, :, 6:], high[index, :, 6:] = -burn, burn
    return Envelope(low / row_units(grid) - PADDING, high / row_units(grid) + PADDING)


def _gains(grid: Grid, fuel_norm: str) -> tuple[Floats, Floats]:
    """max|g| and Σ|g| (side, grid time, 6), over the burns before each time and over those after it."""
    # Step k holds burn k and brake k + 1, which both act between the states k and k + 1.
    effect = np.concatenate([grid.effect[:-1], grid.effect[1:]], axis=2) if grid.impulsive else grid.effect
    effects, width = np.hstack(list(effect)), effect.shape[2]
    peaks, totals = np.empty((2, 2, grid.steps + 1, 6))
    for step, drift in enumerate(grid.drift):
        gains = np.abs(drift @ effects)
        for side, part in enumerate((gains[:, : width * step], gains[:, width * step :])):
            sizes = np.linalg.norm(part.reshape(6, -1, 3), axis=2) if fuel_norm == "l2" else part
            peaks[side, step], totals[side, step] = sizes.max(axis=1, initial=0), part.sum(axis=1)
    return peaks, totals


def _shifted(grid: Grid, vehicle: int) -> Floats:
    """The most that stays move each state (side, grid time, 6): those before it, and those after it."""
    shifts, most = stay_shifts(grid, vehicle), np.zeros((2, grid.steps + 1, 6))
    for target in np.flatnonzero(shifts.any(axis=(1, 2))):
        carried = np.einsum("kij,kj->ik", grid.undrift[1:], shifts[target])
        for step, drift in enumerate(grid.drift):
            for side, part in enumerate(np.split(np.abs(drift @ carried), [step], axis=1)):
                most[side, step] += grid.dwells[target] * part.max(axis=1, initial=0)
    return most
