"""The force models under which a cluster is flown, as opposed to the one with which it is planned."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError, as_known, optional, shown, suggestion
from rpo_opt.core.orbit import EARTH_RADIUS
from rpo_opt.missions.cluster.problem import Manoeuvre, Problem

MODELS = ("j2-drag", "full")
ATMOSPHERES = ("nrlmsise-00", "harris-priester")
# Three years from here lie within the observed solar activity that brahe ships.
EPOCH = datetime(2013, 1, 1, tzinfo=UTC)

# The full model, by brahe, from the tables that it ships: nothing is downloaded.
DEGREE = 21
REFLECTIVITY = 1.3
TOLERANCE = 1e-10
# Below this height a module is as good as down, and the integrator would crawl.
LOWEST = 100e3


@dataclass(frozen=True)
class ForceModel:
    """A force model, which pickles.

    "j2-drag" is J2 and still air of one `density`. "full" is a 21 × 21 field, a turning `atmosphere`, solar
    pressure with a conical shadow, the Sun, the Moon, solid tides and relativity, with time zero at `epoch`.
    """

    model: str = "j2-drag"
    density: float = 0.0
    epoch: datetime = EPOCH
    atmosphere: str = ATMOSPHERES[0]

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", as_known(self.model, MODELS))
        for word, what, known in (
            (self.model, "force model", MODELS),
            (self.atmosphere, "atmosphere", ATMOSPHERES),
        ):
            if word not in known:
                raise InputError(f"unknown {what} {shown(word)}. {suggestion(word, known)}")


class Push(NamedTuple):
    """A constant inertial `force` (N) and loss of mass (kg/s). A dump has no force. Pushes may overlap."""

    start: float
    end: float
    force: ArrayLike
    flow: float


def pushes_of(problem: Problem, manoeuvre: Manoeuvre, start: float = 0.0) -> list[list[Push]]:
    """Each module's burns and dumps, for a manoeuvre that begins at `start`."""
    return [
        [
            Push(start + on, start + off, problem.thrusts[k] * np.array(direction), problem.burn_flows[k])
            for on, off, direction in burns
        ]
        + [Push(start + on, start + off, np.zeros(3), problem.dump_flows[k]) for on, off in dumps]
        for k, (burns, dumps) in enumerate(zip(manoeuvre.burns, manoeuvre.dumps, strict=True))
    ]


def fly(
    forces: ForceModel,
    states: ArrayLike,
    masses: ArrayLike,
    areas: ArrayLike,
    drag_coefficients: ArrayLike,
    times: ArrayLike,
    pushes: Sequence[Sequence[Push]] | None = None,
) -> tuple[Floats, Floats]:
    """The inertial states (times, modules, 6) and masses (times, modules) at rising `times`.

    `states` and `masses` hold at `times[0]`. Each module has its own `pushes`, on the same clock.
    A module that has come down has states that are not numbers.
    """
    starts, clock = np.asarray(states, dtype=float), np.asarray(times, dtype=float)
    bodies = np.column_stack(
        [np.broadcast_to(row, len(starts)) for row in (masses, areas, drag_coefficients)]
    )
    flown = np.repeat(starts[None], len(clock), axis=0)
    weights = np.repeat(bodies[None, :, 0].astype(float), len(clock), axis=0)
    for k, (state, (mass, area, coefficient)) in enumerate(zip(starts, bodies.astype(float), strict=True)):
        for start, end, force, flow in _stretches(pushes[k] if pushes else (), clock[0], clock[-1]):
            within = (clock > start) & (clock <= end)
            stops = np.concatenate([[start], clock[within], [end]])
            path = _arc(forces, np.append(state, mass), stops, area, coefficient, force, flow)
            flown[within, k], weights[within, k] = path[1:-1], mass - flow * (clock[within] - start)
            state, mass = path[-1], mass - flow * (end - start)
    return flown, weights


def _arc(
    forces: ForceModel,
    state: Floats,
    times: Floats,
    area: float,
    coefficient: float,
    force: Floats,
    flow: float,
) -> Floats:
    """The states (times, 6) under one force and flow, from the position, velocity and mass at the first."""
    from rpo_opt.missions.cluster.integrator import fill_path

    path = np.full((len(times), 6), np.nan)
    if not np.isfinite(state).all():
        return path
    if forces.model == "full":
        return _full_arc(forces, state, times, area, coefficient, force, flow)
    fill_path(state, times - times[0], force, flow, forces.density * area * coefficient / 2, path)
    return path


def _stretches(
    pushes: Sequence[Push], first: float, last: float
) -> Iterator[tuple[float, float, Floats, float]]:
    """The start, end, total force and total flow of each stretch between two switches."""
    switches = {time for push in pushes for time in push[:2] if first < time < last}
    for start, end in pairwise(sorted({first, last, *switches})):
        active = [push for push in pushes if push.start <= start and end <= push.end]
        force = np.array([push.force for push in active], dtype=float).reshape(-1, 3).sum(axis=0)
        yield start, end, force, float(sum(push.flow for push in active))


@cache
def library() -> Any:
    """brahe, with its own tables loaded unless the user has loaded others."""
    brahe = optional("brahe", "astro", "the full force model")
    if not brahe.get_global_eop_initialization():
        brahe.set_global_eop_provider(brahe.FileEOPProvider.from_default_standard(True, "Hold"))
    if not brahe.get_global_sw_initialization():
        brahe.set_global_space_weather_provider(brahe.FileSpaceWeatherProvider.from_default_file())
    return brahe


def _full_arc(
    forces: ForceModel,
    state: Floats,
    times: Floats,
    area: float,
    drag_coefficient: float,
    force: Floats,
    flow: float,
) -> Floats:
    brahe, path, mass = library(), np.full((len(times), 6), np.nan), float(state[6])

    def push(time: float, *_: object) -> Floats:
        return np.concatenate([np.zeros(3), force / (mass - flow * time)])

    start = brahe.Epoch(forces.epoch) + float(times[0])
    # Drag and solar pressure act on the mean mass of the arc.
    mean_mass = mass - flow * (times[-1] - times[0]) / 2
    propagator = brahe.NumericalOrbitPropagator(
        start,
        np.array(state[:6]),
        _integrator(brahe),
        _model(brahe, forces.atmosphere),
        np.array([mean_mass, area, drag_coefficient, area, REFLECTIVITY]),
        control_input=push if force.any() else None,
    )
    propagator.set_trajectory_mode(brahe.TrajectoryMode.DISABLED)
    for row, time in enumerate((times - times[0]).tolist()):
        propagator.propagate_to(start + time)
        path[row] = now = propagator.current_state()
        if now[:3] @ now[:3] < (EARTH_RADIUS + LOWEST) ** 2:
            path[row] = np.nan
            break
    return path


def _integrator(brahe: Any) -> Any:
    method = brahe.NumericalPropagationConfig.with_method(brahe.IntegrationMethod.RKF78)
    return method.with_rel_tol(TOLERANCE).with_abs_tol(1e3 * TOLERANCE).with_store_accelerations(False)


def _model(brahe: Any, atmosphere: str) -> Any:
    mass, area, drag, lit_area, reflectivity = map(brahe.ParameterSource.parameter_index, range(5))
    air = getattr(brahe.AtmosphericModel, "NRLMSISE00" if atmosphere == "nrlmsise-00" else "HARRIS_PRIESTER")
    return brahe.ForceModelConfig(
        gravity=brahe.GravityConfiguration(degree=DEGREE, order=DEGREE),
        drag=brahe.DragConfiguration(air, area, drag),
        srp=brahe.SolarRadiationPressureConfiguration(lit_area, reflectivity, brahe.EclipseModel.CONICAL),
        third_body=[
            brahe.ThirdBodyConfiguration(body, brahe.EphemerisSource.LowPrecision)
            for body in (brahe.ThirdBody.SUN, brahe.ThirdBody.MOON)
        ],
        relativity=True,
        mass=mass,
        # The mission's z axis is the Earth's pole, so the Earth turns about it and does not precess.
        frame_transform=brahe.FrameTransformationModel.EARTH_ROTATION_ONLY,
        tides=brahe.TidesConfiguration(brahe.PermanentTideConfig.AUTO, brahe.SolidTideConfig()),
    )
