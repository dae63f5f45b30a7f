"""Fly a cluster's plan through the design model with SciPy. Nothing here is shared with the solvers."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import combinations, pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import OdeSolution, solve_ivp

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.orbit import EARTH_J2, EARTH_MU, EARTH_RADIUS
from rpo_opt.core.plan import Burn, Dump, Plan, VehiclePlan
from rpo_opt.dynamics.forces import WITH_J2
from rpo_opt.dynamics.gravity import rtn_matrices
from rpo_opt.missions.cluster.mission import Cluster, Module
from rpo_opt.verification.propagator import Motion
from rpo_opt.verification.scenario import Engine, Ephemeris, Scenario, end_miss
from rpo_opt.verification.schedule import parts_of, roster_faults

# Times that differ by less than this, in seconds, are one time.
INSTANT = 1e-6
THRUST_TOLERANCE = 1e-6  # of the thrust
CACHED_MODULES = 32
_ABSOLUTE_ERROR = (1e-6,) * 3 + (1e-9,) * 3 + (1e-12,)


def propellant(module: Module, part: VehiclePlan) -> float:
    """The kilograms that a module burns and dumps."""
    return module.burn_flow * seconds(part.burns) + module.dump_flow * seconds(part.dumps)


def seconds(spans: Sequence[Burn | Dump]) -> float:
    """The total length of burns or dumps."""
    return sum(span.end - span.start for span in spans)


def pulses(spans: Sequence[Burn | Dump]) -> list[tuple[float, float]]:
    """The times at which a valve opens and shuts. Burns that touch are one pulse, which is steered."""
    joined: list[tuple[float, float]] = []
    for start, end in sorted((span.start, span.end) for span in spans):
        touching = joined and start - joined[-1][1] <= INSTANT
        joined.append((joined.pop()[0] if touching else start, end))
    return joined


def schedule_faults(mission: Cluster, plan: Plan) -> Iterator[str]:
    """Whatever keeps the plan from being a list of burns and dumps for these modules."""
    yield from roster_faults(plan, mission.vehicles)
    for part in plan.vehicles:
        name = shown(part.name)
        if part.impulses:
            yield f"{name} has an impulse, which a module cannot make"
        for noun, spans in (("burn", part.burns), ("dump", part.dumps)):
            times = sorted((span.start, span.end) for span in spans)
            for start, end in times:
                if not -INSTANT <= start < end <= mission.duration + INSTANT:
                    yield (
                        f"{name} has a {noun} from {start:.10g} s to {end:.10g} s, "
                        f"which does not run forwards within the {mission.duration:.10g} s"
                    )
            for (_, end), (start, _) in pairwise(times):
                if start < end - INSTANT:
                    yield f"{name} has two {noun}s at once at {start:.10g} s"


def thrust_faults(module: Module, part: VehiclePlan) -> Iterator[str]:
    """Whatever the module's thrusters cannot do."""
    name, full = shown(module.name), module.burn_thrust
    if part.dumps and not module.dump_flow:
        yield f"{name} dumps, which mode {module.mode} does not allow"
    if part.burns and not full:
        yield f"{name} burns, which mode {module.mode} does not allow"
        return
    for burn in part.burns:
        size = math.hypot(*burn.thrust or ())
        if not abs(size - full) <= THRUST_TOLERANCE * full:
            yield f"{name} thrusts with {size:.8g} N at {burn.start:.6g} s, not {full:.8g} N"


class ClusterReplay:
    """Each module's path, for a plan with no faults of schedule or thrust."""

    def __init__(self, mission: Cluster, plan: Plan) -> None:
        self.mission, self.parts = mission, parts_of(plan, mission.vehicles)
        self._paths = [_fly(mission, *each) for each in zip(mission.vehicles, self.parts, strict=True)]
        self.pairs = list(combinations(range(len(self.parts)), 2))
        self.finals = np.array([self.states(index, mission.duration) for index in range(len(self.parts))])

    def states(self, index: int, times: ArrayLike) -> Floats:
        """A module's inertial position, velocity and mass (..., 7)."""
        times = np.asarray(times, dtype=float)
        return np.asarray(self._paths[index](times.ravel()).T.reshape(*times.shape, 7))

    def wanted(self, index: int) -> Floats:
        """A module's required end state (6,): the payload's, moved on in time and turned about the pole."""
        mission, module, payload = self.mission, self.mission.vehicles[index], self.finals[0]
        if mission.terminal == "approximate" or not module.time_shift:
            return shifted(payload, module.time_shift, module.raan_shift)
        forces = ((0.0, 0.0, 0.0), 0.0, _drag(mission, mission.vehicles[0]))
        span = (0, module.time_shift)
        later = solve_ivp(_rates, span, payload, "DOP853", args=forces, rtol=1e-13, atol=_ABSOLUTE_ERROR)
        return shifted(later.y[:, -1], 0.0, module.raan_shift)

    def knots(self, *indices: int) -> Floats:
        """The integrator's steps for these modules, which include every switch."""
        return np.unique(np.concatenate([self._paths[index].ts for index in indices]))

    @cached_property
    def samples(self) -> tuple[Floats, Floats]:
        """Every module's knots, and the positions and velocities (modules, knots, 6) there."""
        knots = self.knots(*range(len(self.parts)))
        return knots, np.array([self.states(index, knots)[:, :6] for index in range(len(self.parts))])

    def distance(self, one: int, other: int, times: ArrayLike) -> Floats:
        """The distance between two modules."""
        offsets = self.states(one, times) - self.states(other, times)
        return np.asarray(np.linalg.norm(offsets[..., :3], axis=-1))


def replay_of(mission: Cluster, plan: Plan) -> ClusterReplay:
    """The replay of any plan, or an InputError that says why it cannot be flown."""
    faults = list(schedule_faults(mission, plan)) or [
        fault
        for module, part in zip(mission.vehicles, parts_of(plan, mission.vehicles), strict=True)
        for fault in thrust_faults(module, part)
    ]
    if faults:
        raise InputError(f"{faults[0]}. With nothing to fly, solve the mission again.")
    return ClusterReplay(mission, plan)


# The planner, the checks, the summary and the plots each ask for the same flight.
@lru_cache(maxsize=CACHED_MODULES)
def _fly(mission: Cluster, module: Module, part: VehiclePlan) -> OdeSolution:
    if not propellant(module, part) < 0.999 * module.mass:
        raise InputError(f"{shown(module.name)} spends its whole mass")
    spans: list[Burn | Dump] = [*part.burns, *part.dumps]
    switches = {time for span in spans for time in (span.start, span.end) if 0 < time < mission.duration}
    state = np.append(module.orbit.inertial_state_at(0.0), module.mass)
    knots, pieces = [0.0], []
    for start, end in pairwise(sorted({0.0, mission.duration, *switches})):
        thrust = next((burn.thrust for burn in part.burns if burn.start <= start < burn.end), None)
        dumping = any(dump.start <= start < dump.end for dump in part.dumps)
        flow = module.burn_flow * (thrust is not None) + module.dump_flow * dumping
        arc = solve_ivp(
            _rates,
            (start, end),
            state,
            method="DOP853",
            dense_output=True,
            events=_height,
            args=(thrust or (0.0, 0.0, 0.0), flow, _drag(mission, module)),
            rtol=1e-13,
            atol=_ABSOLUTE_ERROR,
        )
        if arc.status != 0 or arc.sol is None:
            raise InputError(f"{shown(module.name)} falls to the Earth at {arc.t[-1]:.6g} s")
        state = arc.y[:, -1]
        knots += list(arc.sol.ts[1:])
        pieces += arc.sol.interpolants
    return OdeSolution(knots, pieces)


def _drag(mission: Cluster, module: Module) -> float:
    return mission.density * module.area * module.drag_coefficient / 2


def _rates(_: float, state: Floats, thrust: Sequence[float], flow: float, drag: float) -> list[float]:
    """Two-body gravity, J2, drag in still air of constant density, thrust and the flow of mass."""
    x, y, z, u, v, w, mass = state.tolist()
    square = x * x + y * y + z * z
    pull = -EARTH_MU / square**1.5
    bulge = 1.5 * EARTH_J2 * EARTH_RADIUS**2 / square
    level = pull * (1 + bulge * (1 - 5 * z * z / square))
    brake = drag * math.hypot(u, v, w)
    return [
        u,
        v,
        w,
        level * x + (thrust[0] - brake * u) / mass,
        level * y + (thrust[1] - brake * v) / mass,
        (level + 2 * pull * bulge) * z + (thrust[2] - brake * w) / mass,
        -flow,
    ]


def _height(_: float, state: Floats, *__: object) -> float:
    return math.hypot(*state[:3]) - EARTH_RADIUS


_height.terminal = True  # type: ignore[attr-defined]


def elements(states: Floats) -> Floats:
    """The osculating semi-major axis, eccentricity and inclination (..., 3) of inertial states."""
    position, velocity = states[..., :3], states[..., 3:6]
    radius, momentum = np.linalg.norm(position, axis=-1), np.cross(position, velocity)
    size = 1 / (2 / radius - (velocity**2).sum(axis=-1) / EARTH_MU)
    apse = np.cross(velocity, momentum) / EARTH_MU - position / radius[..., None]
    tilt = np.arctan2(np.hypot(momentum[..., 0], momentum[..., 1]), momentum[..., 2])
    return np.stack([size, np.linalg.norm(apse, axis=-1), tilt], axis=-1)


def shifted(payload: Floats, time_shift: float, raan_shift: float) -> Floats:
    """A state moved on in time, to second order and without J2, and turned about the pole (Eq. 19)."""
    position, velocity = payload[:3], payload[3:6]
    pull = -EARTH_MU * position / np.linalg.norm(position) ** 3
    cosine, sine = math.cos(raan_shift), math.sin(raan_shift)
    turn = np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])
    ahead = position + time_shift * velocity + time_shift**2 / 2 * pull
    return np.concatenate([turn @ ahead, turn @ (velocity + time_shift * pull)])


def scenario(mission: Cluster, plan: Plan, real: bool) -> Scenario:
    """The replay is nonlinear already. The RTN origin is the module that carries the payload."""
    replay = ClusterReplay(mission, plan)

    def origin(times: Floats) -> Floats:
        return replay.states(0, times)[..., :6]

    def relative(index: int) -> Motion:
        def motion(times: Floats) -> Floats:
            chief = origin(times)
            offsets = replay.states(index, times)[..., :6] - chief
            return np.asarray((rtn_matrices(chief, j2=True) @ offsets[..., None])[..., 0])

        return motion

    flights, misses, model = [], [], str(WITH_J2)
    for index, (module, part) in enumerate(zip(mission.vehicles, replay.parts, strict=True)):
        engine = Engine(module.mass, module.isp, burn_flow=module.burn_flow, dump_flow=module.dump_flow)
        motion, drag = relative(index), (module.area, module.drag_coefficient)
        flights.append(Ephemeris(part, motion(np.zeros(())).tolist(), motion, engine, drag))
        wanted = replay.wanted(index)
        misses.append(end_miss(part.name, mission.duration, replay.finals[index, :6] - wanted))
    if mission.density:
        model += f", with drag in still air of {mission.density!r} kg/m^3"
    return Scenario(mission.duration, model, WITH_J2, origin, flights, misses=misses[1:])
