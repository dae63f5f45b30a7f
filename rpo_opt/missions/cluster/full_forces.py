"""One module under the full force model, by brahe, from the tables that it ships: nothing is downloaded."""

from datetime import datetime
from functools import cache
from typing import Any

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import optional
from rpo_opt.core.orbit import EARTH_RADIUS

DEGREE = 21
REFLECTIVITY = 1.3
TOLERANCE = 1e-10
# Below this height a module is as good as down, and the integrator would crawl.
LOWEST = 100e3


@cache
def library() -> Any:
    """brahe, with its own tables loaded unless the user has loaded others."""
    brahe = optional("brahe", "astro", "the full force model")
    if not brahe.get_global_eop_initialization():
        brahe.set_global_eop_provider(brahe.FileEOPProvider.from_default_standard(True, "Hold"))
    if not brahe.get_global_sw_initialization():
        brahe.set_global_space_weather_provider(brahe.FileSpaceWeatherProvider.from_default_file())
    return brahe


def full_arc(
    epoch: datetime,
    atmosphere: str,
    state: Floats,
    times: Floats,
    area: float,
    drag_coefficient: float,
    force: Floats,
    flow: float,
) -> Floats:
    """The states (times, 6) under one force and flow, from the position, velocity and mass at the first."""
    brahe, path, mass = library(), np.full((len(times), 6), np.nan), float(state[6])

    def push(time: float, *_: object) -> Floats:
        return np.concatenate([np.zeros(3), force / (mass - flow * time)])

    start = brahe.Epoch(epoch) + float(times[0])
    # Drag and solar pressure act on the mean mass of the arc.
    mean_mass = mass - flow * (times[-1] - times[0]) / 2
    propagator = brahe.NumericalOrbitPropagator(
        start,
        np.array(state[:6]),
        _integrator(brahe),
        _model(brahe, atmosphere),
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
