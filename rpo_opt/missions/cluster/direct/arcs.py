"""From throttles on a grid to arcs: unbroken stretches of full thrust, steered in pieces."""

from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.cluster.direct.program import Throttles, waste_flows
from rpo_opt.missions.cluster.problem import DumpSpan, FullBurn, Manoeuvre, Problem
from rpo_opt.missions.cluster.terminal import unit

# Thrust under this share of the cluster's total is the cone solver's rounding.
NEGLIGIBLE = 1e-6


class Arc(NamedTuple):
    """One opening of a module's valve. Each piece has a share of the length, and a direction."""

    module: int
    start: float
    length: float
    shares: Floats
    directions: Floats

    @property
    def end(self) -> float:
        """When the valve closes."""
        return self.start + self.length

    @property
    def fractions(self) -> Floats:
        """The share of the arc flown at each edge of a piece."""
        return np.concatenate([[0], np.cumsum(self.shares[:-1]), [1]])


class Schedule(NamedTuple):
    """Arcs by module and then time, and each module's seconds of dumping from time zero."""

    arcs: list[Arc]
    dumps: Floats

    def manoeuvre(self, problem: Problem) -> Manoeuvre:
        """The same as burns and dumps."""
        burns: list[list[FullBurn]] = [[] for _ in self.dumps]
        for arc in self.arcs:
            own = burns[arc.module]
            edges = np.clip(
                arc.start + arc.length * arc.fractions, own[-1].end if own else 0, problem.duration
            )
            if own and edges[0] - own[-1].end < 1e-7:
                edges[0] = own[-1].end
            pieces = zip(edges[:-1].tolist(), edges[1:].tolist(), arc.directions.tolist(), strict=True)
            own += [FullBurn(start, end, tuple(direction)) for start, end, direction in pieces if end > start]
        dumps = np.minimum(self.dumps, problem.duration).tolist()
        return Manoeuvre(
            tuple(map(tuple, burns)), tuple((DumpSpan(0.0, end),) if end > 1e-9 else () for end in dumps)
        )


def scheduled(problem: Problem, throttles: Throttles, joining: float, shortest: float) -> Schedule:
    """Arcs with the impulse of each cell. Pulses less than `joining` cells apart become one arc.

    An arc briefer than `shortest` is dropped, and any other is stretched to the shortest pulse.
    """
    cell, levels = throttles.times[1], np.minimum(np.linalg.norm(throttles.vectors, axis=-1), 1)
    levels[(levels < NEGLIGIBLE * levels.sum() + 1e-8) | (problem.thrusts == 0)[:, None]] = 0
    spare = np.maximum(throttles.propellant(problem) - levels.sum(axis=1) * cell * problem.burn_flows, 0)
    waste = spare / np.maximum(waste_flows(problem), 1e-300)
    waste[waste < 1e-4 * cell * levels.sum() / problem.count + 1e-6] = 0
    arcs = []
    for module, (own, vectors) in enumerate(zip(levels, throttles.vectors, strict=True)):
        filled = own if problem.dump_flows[module] else _filled(own, waste[module] / cell)
        pulses = [
            Arc(module, (k + (1 - level) / 2) * cell, level * cell, np.ones(1), vectors[k, None] / level)
            for k, level in enumerate(filled)
            if level > 0
        ]
        joined = [arc for arc in _joined(pulses, joining * cell, problem.duration) if arc.length >= shortest]
        stretched = [_stretched(arc, problem.min_pulse, problem.duration) for arc in joined]
        arcs += [_at_full_thrust(arc) for arc in _joined(stretched, 0.0, problem.duration)]
    return Schedule(arcs, np.where(problem.dump_flows > 0, waste, 0))


def balanced(problem: Problem, schedule: Schedule, planned: Floats) -> Schedule:
    """All modules exceed their planned propellant alike, and each that can dumps for a pulse or more."""
    pulse, dumping = max(problem.min_pulse, 1e-3), problem.dump_flows > 0
    dumps = np.where(dumping, np.maximum(schedule.dumps, pulse), 0)
    arcs = [[arc for arc in schedule.arcs if arc.module == module] for module in range(problem.count)]
    for module in np.flatnonzero(~dumping & (problem.burn_flows > 0)).tolist():
        arcs[module] = arcs[module] or [
            _at_full_thrust(Arc(module, 0.0, pulse, np.ones(1), np.zeros((1, 3))))
        ]
    burning = np.array([sum(arc.length for arc in own) for own in arcs])
    excess = burning * problem.burn_flows + dumps * problem.dump_flows - planned
    more = (excess.max() - excess) / np.maximum(waste_flows(problem), 1e-300)
    for module in np.flatnonzero(~dumping & (burning > 0)).tolist():
        growth = 1 + more[module] / burning[module]
        longer = [_stretched(arc, growth * arc.length, problem.duration) for arc in arcs[module]]
        arcs[module] = [_at_full_thrust(arc) for arc in _joined(longer, 0.0, problem.duration)]
    return Schedule([arc for own in arcs for arc in own], np.where(dumping, dumps + more, 0))


def _filled(levels: Floats, extra: float) -> Floats:
    """The levels with `extra` more in all, put in and beside the cells that burn already."""
    cells = np.arange(len(levels))
    order = np.argsort(-(np.exp(-np.abs(np.subtract.outer(cells, cells))) @ levels), kind="stable")
    room, filled = 1 - levels[order], levels.copy()
    filled[order] += np.clip(extra - (np.cumsum(room) - room), 0, room)
    return filled


def _joined(arcs: list[Arc], gap: float, duration: float) -> list[Arc]:
    """Join neighbours that lie within the gap, about their common centre."""
    done: list[Arc] = []
    for arc in arcs:
        while done and arc.start - done[-1].end <= gap + 1e-6:
            last = done.pop()
            length = last.length + arc.length
            centre = sum(part.length * (part.start + part.length / 2) for part in (last, arc)) / length
            shares = np.concatenate([last.shares * last.length, arc.shares * arc.length]) / length
            start = max(min(centre - length / 2, duration - length), 0)
            arc = Arc(arc.module, start, length, shares, np.vstack([last.directions, arc.directions]))
        done.append(arc)
    return done


def _stretched(arc: Arc, least: float, duration: float) -> Arc:
    """The same impulse, over at least this long."""
    length = max(arc.length, least)
    start = max(min(arc.start - (length - arc.length) / 2, duration - length), 0)
    return arc._replace(start=start, length=length, directions=arc.directions * arc.length / length)


def _at_full_thrust(arc: Arc) -> Arc:
    """Unit directions. A piece of less than full thrust tacks to one side, the other, and back."""
    shares, directions = [], []
    for share, vector in zip(arc.shares, arc.directions, strict=True):
        if (size := float(np.linalg.norm(vector))) > 0.999:
            shares.append(share)
            directions.append(vector / size)
        else:
            side = np.sqrt(1 - size**2) * across(unit(vector)[None])[0, 0]
            shares += [share / 4, share / 2, share / 4]
            directions += [vector + side, vector - side, vector + side]
    return arc._replace(shares=np.array(shares), directions=np.array(directions))


def across(directions: Floats) -> Floats:
    """Two unit vectors (pieces, 2, 3) at right angles to each direction and to each other."""
    first = np.cross(directions, np.eye(3)[np.abs(directions).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(directions, first)], axis=1)
