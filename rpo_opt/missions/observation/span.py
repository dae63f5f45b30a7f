"""One link of the chain of orbits, as the searches see it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from rpo_opt.core.arrays import Floats, Ints, dot, unit
from rpo_opt.dynamics.gravity import rtn_matrices
from rpo_opt.dynamics.kepler import propagate_kepler
from rpo_opt.dynamics.linear import transition
from rpo_opt.dynamics.sun import moon_at_epoch, shadow_depth, sun_at_epoch, sun_in_rtn
from rpo_opt.missions.observation.merit import SpanMotion, Terms, merit
from rpo_opt.missions.observation.mission import USUAL_GAP, Observation

# The spacing of samples, in radians of the orbit at its fastest.
COARSE, FINE = 0.07, 0.012
UNUSABLE = 9.0
# The sphere has this many probes over the square of its limit, up to a most.
PROBE_DENSITY, MOST_PROBES = 150, 500
# Gaps hide between the probes, so the limit on the sphere is drawn in by this many times the others' margin.
SPHERE_MARGIN = 10
# The cosine of the widest Sun angle at which an image of the last refinement still counts.
SURELY_LIT = 3.2e-4


def image_times(mission: Observation) -> Floats:
    """The end of every step."""
    return mission.step * np.arange(1.0, mission.steps + 1)


def lights(mission: Observation, times: Floats) -> Floats:
    """Unit vectors (2, times, 3) to the Sun and the Moon. An eclipsed Sun or a missing Moon is zero."""
    orbit = mission.orbit
    if mission.epoch is not None:
        sun, moon = (place(orbit, mission.epoch, times) for place in (sun_at_epoch, moon_at_epoch))
        if mission.shadow:
            sun[shadow_depth(mission.epoch, times, orbit.inertial_state_at(times)[..., :3]) > 0] = 0
        return np.stack([sun, moon])
    given = (mission.sun, mission.moon)
    return np.stack([sun_in_rtn(orbit, way, times) if way else np.zeros((len(times), 3)) for way in given])


def angles(points: Floats, directions: Floats) -> Floats:
    """The angles between vectors (..., 3), in radians."""
    across = np.linalg.norm(np.cross(points, directions), axis=-1)
    return np.asarray(np.arctan2(across, (points * directions).sum(axis=-1)))


class Pattern(NamedTuple):
    """Burns at rising steps of a span, each along its aim (burns, 3), in units of a full impulse."""

    steps: Ints
    aims: Floats
    value: float = math.inf


NO_BURNS = Pattern(np.zeros(0, np.int64), np.zeros((0, 3)))


class Past(NamedTuple):
    """The steps flown so far. Each array has a row for two-body motion, then one for linear motion."""

    states: Floats  # (2, 6)
    points: Floats  # (2, steps, 3)

    @classmethod
    def start(cls, mission: Observation) -> "Past":
        """Before the first step."""
        return cls(np.array([mission.observer.state] * 2), np.zeros((2, 0, 3)))

    def cost(self, mission: Observation, sizes: list[float]) -> float:
        """The objective of a whole flight with burns of these sizes (Verstraete, 2017, section VII.B)."""
        points = self.points[0]
        ways = lights(mission, image_times(mission))
        degrees = np.degrees(angles(points, ways))
        sun, moon = np.where(degrees < 90, degrees / 10, degrees).sum(axis=1)
        azimuths = np.sort(np.arctan2(points[:, 1], points[:, 0])[dot(points, ways[0]) > 0])
        gaps = np.diff(azimuths, append=azimuths[:1] + math.tau)
        uncovered = mission.max_coverage_gap is None and (gaps.max() if len(gaps) else math.tau) > USUAL_GAP
        # Within the hard limits, Eq. 6 is half the range in kilometres.
        total = mission.range_weight * np.linalg.norm(points, axis=1).sum() / 2000
        total += mission.sun_weight * sun + mission.moon_weight * moon + mission.coverage_penalty * uncovered
        return float(total + mission.cost_per_burn * len(sizes) + mission.cost_per_delta_v * sum(sizes))


class Span:
    """The `count` steps that follow the past, with the drifts that they may lead to."""

    def __init__(self, mission: Observation, past: Past, count: int, spacing: float = COARSE) -> None:
        self.mission, self.past, self.count = mission, past, count
        orbit, step, self.first = mission.orbit, mission.step, past.points.shape[1]
        self.last = self.first + count == mission.steps
        self.least_size = mission.observer.least_impulse / mission.observer.impulse
        # A fast pass of a small sphere bends more between samples than an orbit of that size does.
        haste = max(math.hypot(*mission.observer.velocity), mission.observer.impulse)
        spacing /= min(max(haste / (4 * orbit.peak_rate * mission.min_range), 1) ** 0.5, 4)
        per_step, horizon = math.ceil(step * orbit.peak_rate / spacing), mission.passive_safety or 0.0
        self.grid = step * (self.first + np.arange(count + 1.0))
        onward = np.linspace(0, horizon, math.ceil(horizon * orbit.peak_rate / spacing) + 1)[1:]
        within = np.linspace(self.grid[0], self.grid[-1], count * per_step + 1)
        self.times = np.append(within, self.grid[-1] + onward)
        self.motion = transition(orbit, self.grid[0], self.times)
        self.origins = orbit.inertial_state_at(self.times)
        self.frames = rtn_matrices(self.origins)
        kicks = transition(orbit, self.grid[:-1], self.grid[0])[..., 3:] * mission.observer.impulse
        sun = lights(mission, step * np.arange(1.0, self.first + 1))[0]
        azimuths = np.arctan2(past.points[..., 1], past.points[..., 0])
        self.earlier = unit(past.points[0][dot(past.points[0], sun) > 0])
        flights = 2 if mission.linear_limits else 1
        self.tables = SpanMotion(
            starts=past.states[:flights].copy(),
            kicks=np.ascontiguousarray(kicks),
            times=self.times * orbit.peak_rate,
            places=np.ascontiguousarray(self.motion[:, :3]),
            per_step=per_step,
            drift_ends=np.searchsorted(self.times[:-1], self.grid + horizon - 1e-6),
            offsets=np.zeros((1, len(self.times), 3)),
            arcs=np.zeros(count + 1, np.int64),
            lights=np.ascontiguousarray(lights(mission, self.grid[1:])),
            seen=np.ascontiguousarray(np.where(dot(past.points, sun) > 0, azimuths, UNUSABLE)),
            probes=self._probes(_lattice(mission.max_sphere_gap)),
        )

    def finer(self) -> "Span":
        """The same steps, sampled closely enough for the last refinement."""
        return Span(self.mission, self.past, self.count, FINE)

    @property
    def linear(self) -> SpanMotion:
        """The first stage's tables. At the mission's start the two flights are one."""
        return self.tables if self.first else self.tables._replace(starts=self.tables.starts[:1])

    def two_body(self, pattern: Pattern) -> SpanMotion:
        """The second stage's tables: exact for this pattern, and close for those like it."""
        constants, arcs = self._constants(pattern, 0), self._arcs(pattern)
        offsets = arcs[..., :3] - np.einsum("tij,aj->ati", self.tables.places, constants)
        owners = np.searchsorted(pattern.steps, np.arange(self.count + 1))
        tables = self.tables._replace(offsets=np.ascontiguousarray(offsets), arcs=owners)
        if (limit := self.mission.max_sphere_gap) is None:
            return tables
        points = arcs[owners[1:], tables.per_step * np.arange(1, self.count + 1), :3]
        usable = unit(points)[dot(unit(points), tables.lights[0]) > SURELY_LIT]
        holes = _holes(np.vstack([self.earlier, usable]), limit / 2)
        return tables._replace(probes=np.vstack([tables.probes, self._probes(holes)]))

    def terms(self, stiffness: float, margin: float, ramp: float) -> Terms:
        """The mission's weights, and its limits drawn in by a relative `margin`."""
        m = self.mission
        start = math.hypot(*m.observer.position)
        scale = m.range_weight * start / 2000 + 9 * (m.sun_weight + m.moon_weight) + m.cost_per_burn
        scale = scale + m.cost_per_delta_v * m.observer.impulse or 1.0
        far = m.max_range or math.inf
        margin = min(margin, (far / m.min_range - 1) / 4)
        # The rest of the chain can still close a gap.
        hard = m.max_coverage_gap is not None and self.last
        soft = m.coverage_penalty if m.max_coverage_gap is None else 100 * scale
        return Terms(
            per_metre=m.range_weight / 2000,
            sun=m.sun_weight,
            moon=m.moon_weight,
            per_burn=m.cost_per_burn,
            per_impulse=m.cost_per_delta_v * m.observer.impulse,
            least_size=self.least_size,
            min_range=m.min_range * (1 + margin),
            max_range=far * (1 - margin),
            max_gap=(m.max_coverage_gap or USUAL_GAP) * (1 - margin),
            gap_cost=math.inf if hard else soft,
            sphere_gap=(m.max_sphere_gap or 0.0) * (1 - SPHERE_MARGIN * margin),
            sphere_stiffness=scale * (stiffness / 10 if self.last else 1.0) * bool(m.max_sphere_gap),
            usable=math.pi / 2 * (1 - margin),
            ramp=float(ramp),
            stiffness=stiffness * scale,
        )

    def judged(self, patterns: list[Pattern], tables: SpanMotion, margin: float) -> list[tuple[float, float]]:
        """For each pattern, a measure of the hard limits broken, which is zero for none, and the cost."""
        terms, scratch = self.terms(1e12, margin, 1e-9), np.zeros((self.count, 3))
        hard = terms.gap_cost == math.inf
        limits = terms._replace(per_metre=0.0, sun=0.0, moon=0.0, per_burn=0.0, per_impulse=0.0)
        limits = limits._replace(gap_cost=math.inf if hard else 0.0, stiffness=1.0)
        prices = terms._replace(min_range=0.0, max_range=math.inf, gap_cost=0.0 if hard else terms.gap_cost)
        limits = limits._replace(sphere_stiffness=float(self.last and terms.sphere_stiffness > 0))
        prices = prices._replace(sphere_stiffness=0.0 if self.last else terms.sphere_stiffness)
        one = tables._replace(
            starts=tables.starts[:1], drift_ends=tables.per_step * np.arange(self.count + 1)
        )
        return [
            (merit(steps, aims, tables, limits, scratch), merit(steps, aims, one, prices, scratch))
            for steps, aims, _ in patterns
        ]

    def breach(self, pattern: Pattern) -> float:
        """The measure of the hard limits that the pattern breaks, at the finest sampling."""
        fine = self.finer()
        return fine.judged([pattern], fine.two_body(pattern), 0.0)[0][0]

    def sized(self, aims: Floats) -> Floats:
        """The aims, each brought to the nearest size that the thruster gives."""
        lengths = np.linalg.norm(aims, axis=1, keepdims=True)
        units = np.where(lengths > 0, aims / np.maximum(lengths, 1e-300), (1.0, 0.0, 0.0))
        return np.asarray(units * np.clip(lengths, self.least_size, 1))

    def after(self, pattern: Pattern, count: int) -> Past:
        """The past once the first `count` steps are flown."""
        steps = np.arange(1, count + 1)
        owners, samples = np.searchsorted(pattern.steps, steps), steps * self.tables.per_step
        linear = np.einsum("tij,tj->ti", self.motion[samples], self._constants(pattern, 1)[owners])
        states = np.stack([self._arcs(pattern)[owners, samples], linear])
        return Past(states[:, -1], np.concatenate([self.past.points, states[..., :3]], axis=1))

    def _probes(self, directions: Floats) -> Floats:
        return np.column_stack([directions, (directions @ self.earlier.T).max(axis=1, initial=-1.0)])

    def _constants(self, pattern: Pattern, flight: int) -> Floats:
        changes = np.einsum("bij,bj->bi", self.tables.kicks[pattern.steps], self.sized(pattern.aims))
        return np.cumsum(np.vstack([self.past.states[flight], changes]), axis=0)

    def _arcs(self, pattern: Pattern) -> Floats:
        """The two-body states (burns + 1, samples, 6) along every arc, and along its drift both ways."""
        arcs, impulse = [self._drift(0, self.past.states[0])], self.mission.observer.impulse
        for sample, aim in zip(pattern.steps * self.tables.per_step, self.sized(pattern.aims), strict=True):
            arcs.append(self._drift(sample, arcs[-1][sample] + np.append(np.zeros(3), impulse * aim)))
        return np.array(arcs)

    def _drift(self, sample: int, state: Floats) -> Floats:
        """The RTN states (samples, 6) of the two-body coast that has this state at this sample."""
        orbit, start = self.mission.orbit, self.origins[sample] + np.linalg.solve(self.frames[sample], state)
        inertial = propagate_kepler(start, self.times - self.times[sample], orbit.central_body.mu)
        # An escape has no ellipse. It is put far outside any limit, and the replay has the last word.
        offsets = np.nan_to_num(inertial, nan=orbit.size) - self.origins
        return np.asarray(np.einsum("tij,tj->ti", self.frames, offsets))


def _lattice(gap: float | None) -> Floats:
    """Directions along a spiral from pole to pole, evenly spread and each beside the last."""
    count = min(round(PROBE_DENSITY / gap**2), MOST_PROBES) if gap else 0
    polar = np.arccos(1 - (2 * np.arange(count) + 1) / max(count, 1))
    turn = math.sqrt(count * math.pi) * polar
    return np.column_stack([np.sin(polar) * np.cos(turn), np.sin(polar) * np.sin(turn), np.cos(polar)])


def _holes(directions: Floats, least: float) -> Floats:
    """The centres of the caps, wider than `least`, that hold none of the directions: their hull's normals."""
    try:
        faces = ConvexHull(directions, qhull_options="QJ").equations
    except (QhullError, ValueError):
        return np.zeros((0, 3))
    return np.asarray(faces[-faces[:, 3] < math.cos(least), :3])
