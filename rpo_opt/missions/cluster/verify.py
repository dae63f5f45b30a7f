"""Check a cluster's plan against its replay. Every comparison is written so that NaN fails it."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import exprel

from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.plan import Plan
from rpo_opt.core.verdict import Check, Verdict
from rpo_opt.missions.cluster.coasting import coast_after
from rpo_opt.missions.cluster.mission import MAX_COAST, Cluster
from rpo_opt.missions.cluster.replay import (
    INSTANT,
    ClusterReplay,
    elements,
    pulses,
    schedule_faults,
    thrust_faults,
)
from rpo_opt.verification.checks import (
    judge,
    judge_all,
    judge_objective,
    judge_within,
    verdict,
)
from rpo_opt.verification.propagator import extreme_distance
from rpo_opt.verification.schedule import parts_of

POSITION_TOLERANCE = 1.0  # m
VELOCITY_TOLERANCE = 1e-3  # m/s
# In metres. The eccentricity and the inclination may move the orbit by as much.
ORBIT_TOLERANCE = 2.0
MASS_TOLERANCE = 1e-5  # kg
DISTANCE_TOLERANCE = 1e-3  # m
ROUNDING = 1e-9  # kg
FEW_PAIRS = 10
# Of a distance limit: room for two integrators, and their samples, to differ over a coast of years.
COAST_TOLERANCE = 2e-3


def verify(mission: Cluster, plan: Plan) -> Verdict:
    """Fly the plan and check every constraint. One that the thrusters cannot fly is checked no further."""
    schedule = judge(
        "schedule", list(schedule_faults(mission, plan)), "burns and dumps lie within the duration"
    )
    return verdict(schedule, lambda: _checks(mission, plan))


def _checks(mission: Cluster, plan: Plan) -> Iterator[Check | None]:
    owned = zip(mission.vehicles, parts_of(plan, mission.vehicles), strict=True)
    faults = [fault for module, part in owned for fault in thrust_faults(module, part)]
    yield judge("on_off", faults, "every burn is at full thrust")
    if faults:
        return
    try:
        replay = ClusterReplay(mission, plan)
    except InputError as error:
        yield Check("flight", False, str(error))
        return
    yield _check_pulses(replay)
    yield _check_tanks(replay)
    yield _check_terminal_states(replay)
    yield _check_reference(replay)
    yield _check_masses(replay)
    yield _check_distance(replay, "min_distance", mission.min_distance)
    yield _check_distance(replay, "max_distance", mission.max_distance)
    yield _check_objective(replay, plan)
    yield _check_details(replay, plan)


def _check_pulses(replay: ClusterReplay) -> Check | None:
    if (shortest := replay.mission.min_pulse) is None:
        return None
    findings = [
        (
            end - start - shortest + INSTANT,
            f"{shown(part.name)} {verb} for {end - start:.6g} s at {start:.6g} s",
        )
        for part in replay.parts
        for verb, spans in (("burns", part.burns), ("dumps", part.dumps))
        for start, end in pulses(spans)
    ]
    return judge_all("min_pulse", findings, "no thruster fires")


def _check_tanks(replay: ClusterReplay) -> Check | None:
    findings = [
        (
            module.propellant - (module.mass - mass) + ROUNDING,
            f"{shown(module.name)} uses {module.mass - mass:.6g} of {module.propellant:.6g} kg",
        )
        for module, mass in zip(replay.mission.vehicles, replay.finals[:, 6], strict=True)
        if module.propellant is not None
    ]
    return judge_all("propellant", findings) if findings else None


def _check_terminal_states(replay: ClusterReplay) -> Check:
    misses = []
    for index, module in enumerate(replay.mission.vehicles[1:], 1):
        miss = replay.finals[index, :6] - replay.wanted(index)
        misses.append((f"{shown(module.name)} misses", math.hypot(*miss[:3]), math.hypot(*miss[3:])))
    return judge_within("terminal_states", misses, POSITION_TOLERANCE, VELOCITY_TOLERANCE, "only a payload")


def _check_reference(replay: ClusterReplay) -> Check | None:
    if (wanted := replay.mission.reference) is None:
        return None
    goal = (wanted.semi_major_axis, wanted.eccentricity, wanted.inclination)
    size, shape, tilt = misses = np.abs(elements(replay.finals[0]) - goal)
    allowed = ORBIT_TOLERANCE / np.array([1, goal[0], goal[0]])
    ok = bool((misses <= allowed).all())
    detail = f"a, e and i are off by {size:.3g} m, {shape:.2g} and {tilt:.2g} rad"
    if not ok:
        detail += ", where {:g} m, {:.2g} and {:.2g} rad are allowed".format(*allowed)
    return Check("reference", ok, detail)


def _check_masses(replay: ClusterReplay) -> Check | None:
    """Masses are in proportion to area × drag coefficient (Eq. 3), or else equal (Eq. 20)."""
    sections = np.array([module.area * module.drag_coefficient for module in replay.mission.vehicles])
    if (exact := replay.mission.terminal == "exact") and not sections.any():
        return None
    shares = sections / sections.max() if exact and sections.all() else np.ones(len(sections))
    spread = float(np.ptp(replay.finals[:, 6] / shares) * shares.min())
    name, what = ("equal_masses", "differ") if shares.min() == 1 else ("equal_drag", "are out of proportion")
    detail = f"the final masses {what} by {1e6 * spread:.3g} mg, where {1e6 * MASS_TOLERANCE:g} mg is allowed"
    return Check(name, spread <= MASS_TOLERANCE, detail)


def _check_distance(replay: ClusterReplay, key: str, limit: float | None) -> Check | None:
    if limit is None:
        return None
    sign, findings, (knots, states) = 1 if key == "min_distance" else -1, [], replay.samples
    # Among many pairs, one that keeps a tenth within the limit needs no search between the samples.
    bar, spans = (
        sign * limit + limit / 10 if len(replay.pairs) > FEW_PAIRS else math.inf,
        sliding_window_view(knots, 2),
    )
    for one, other in replay.pairs:
        offsets = sliding_window_view(states[one] - states[other], 2, axis=0).swapaxes(1, 2)
        value, time = extreme_distance(partial(replay.distance, one, other), spans, offsets, sign, bar)
        names = " and ".join(shown(replay.parts[index].name) for index in (one, other))
        words = f"{names} are {value:.7g} m apart at {time:.6g} s"
        findings.append((sign * (value - limit) + DISTANCE_TOLERANCE, words))
    return judge_all(key, findings, "only a payload")


def _check_objective(replay: ClusterReplay, plan: Plan) -> Check:
    used = [
        module.mass - mass for module, mass in zip(replay.mission.vehicles, replay.finals[:, 6], strict=True)
    ]
    spending = [(part, delta_v(replay, index), used[index]) for index, part in enumerate(replay.parts)]
    return judge_objective(plan, sum(used), "the modules use", spending, slack=ROUNDING)


def _check_details(replay: ClusterReplay, plan: Plan) -> Check | None:
    """The plan's claims: nothing fires before `start`, and the distances then hold for `coast`."""
    if not plan.details.keys() & {"start", "coast"}:
        return None
    start, coast = (plan.details.get(key, 0) for key in ("start", "coast"))
    if not (isinstance(start, int | float) and isinstance(coast, int | float) and 0 <= coast <= MAX_COAST):
        return Check("details", False, f"start and coast must be seconds, the coast 0 to {MAX_COAST:g}")
    firsts = [start for part in replay.parts for start, _ in pulses([*part.burns, *part.dumps])]
    faults = []
    if not start <= (first := min(firsts, default=replay.mission.duration)) + INSTANT:
        faults.append(f"a thruster fires at {first:.6g} s, before the stated start")
    mission, flown = replay.mission, coast_after(replay, float(coast))
    least, most = flown.lows.min(initial=math.inf), flown.highs.max(initial=0)
    if flown.fallen:
        faults.append(f"a module comes down after {flown.times[-1]:.6g} s, within the stated coast")
    elif not (
        least >= (mission.min_distance or 0) * (1 - COAST_TOLERANCE)
        and most <= (mission.max_distance or math.inf) * (1 + COAST_TOLERANCE)
    ):
        faults.append(f"the coast breaks a distance limit after {flown.kept:.6g} s, not {coast:.6g} s")
    return judge("details", faults, f"the distance limits hold for a coast of {coast:.6g} s")


def delta_v(replay: ClusterReplay, index: int) -> float:
    """The integral of a module's thrust over its mass, which falls linearly within each step."""
    knots, part = replay.knots(index), replay.parts[index]
    middles = (knots[:-1] + knots[1:]) / 2
    burning = np.zeros(len(middles), dtype=bool)
    for burn in part.burns:
        burning |= (burn.start <= middles) & (middles < burn.end)
    masses = replay.states(index, knots)[:, 6]
    steps = np.diff(knots) / (masses[:-1] * exprel(np.diff(np.log(masses))))
    return replay.mission.vehicles[index].burn_thrust * float(steps[burning].sum())
