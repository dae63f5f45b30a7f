"""What the summary of a cluster's plan says."""

import math
from datetime import timedelta
from itertools import combinations

from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.orbit import EARTH_RADIUS
from rpo_opt.core.plan import Plan, vehicle_tables
from rpo_opt.core.report import Report, Table
from rpo_opt.core.units import DAY
from rpo_opt.missions.cluster import bounds
from rpo_opt.missions.cluster.coasting import coast_after
from rpo_opt.missions.cluster.mission import Cluster
from rpo_opt.missions.cluster.replay import ClusterReplay, elements, propellant, pulses, replay_of, seconds

MAX_PAIRS_SHOWN = 28


def finished(mission: Cluster, plan: Plan) -> Plan:
    """The plan with the length of its coast in `details`, and a warning if that coast ends early."""
    if not mission.coast or (replay := _replay(mission, plan)) is None:
        return plan
    warning = _ending(replay)
    message = f"{plan.message} Left to coast, {warning}.".strip() if warning else plan.message
    return plan.model_copy(
        update={"message": message, "details": plan.details | {"coast": coast_after(replay).kept}}
    )


def remarks(mission: Cluster, plan: Plan) -> list[tuple[str, str]]:
    """How the coast after the manoeuvre ends, or the distances that it keeps."""
    if not mission.coast or len(mission.vehicles) < 2 or (replay := _replay(mission, plan)) is None:
        return []
    flown, ending = coast_after(replay), _ending(replay)
    if ending:
        return [] if ending in plan.message else [("Coast", ending)]
    distances = f"{flown.lows.min(initial=math.inf):,.0f} to {flown.highs.max(initial=0):,.0f} m"
    return [("Coast", f"the modules stay {distances} apart for {mission.coast / DAY:.4g} d")]


def _replay(mission: Cluster, plan: Plan) -> ClusterReplay | None:
    try:
        return replay_of(mission, plan)
    except InputError:
        return None


def _ending(replay: ClusterReplay) -> str:
    """When and why the coast ends early; nothing if it does not."""
    mission, flown = replay.mission, coast_after(replay)
    when = f"{flown.kept / DAY:.4g} d after the manoeuvre"
    if mission.epoch:
        when += f", at {mission.epoch + timedelta(seconds=mission.duration + flown.kept):%Y-%m-%dT%H:%MZ}"
    if not (breach := flown.breach):
        return f"a module comes down {when}" * flown.fallen
    names = " and ".join(shown(replay.parts[index].name) for index in replay.pairs[breach.pair])
    if breach.key == "max_distance":
        return f"{names} break max_distance {when}"
    return f"{names} break min_distance {when}, and pass {flown.lows[:, breach.pair].min():.4g} m apart"


def tables(mission: Cluster, plan: Plan) -> Report:
    """Each module's pulses, then what theory says of the coast that follows."""
    if (replay := _replay(mission, plan)) is None:
        return vehicle_tables(plan)
    rows = [
        (
            module.name,
            f"{1e3 * propellant(module, part):.3f}",
            *(
                text
                for spans in (part.burns, part.dumps)
                for text in (str(len(pulses(spans))), f"{seconds(spans):.1f}")
            ),
        )
        for module, part in zip(mission.vehicles, replay.parts, strict=True)
    ]
    header = ("Module", "Propellant (g)", "Pulses", "Burning (s)", "Dumps", "Dumping (s)")
    return [Table("Modules", header, rows, text_columns=1), *_coast(replay), *vehicle_tables(plan)]


def _coast(replay: ClusterReplay) -> Report:
    payload, pairs = replay.finals[0], list(combinations(replay.mission.vehicles, 2))
    size, shape, _ = elements(payload)
    if not pairs or not (shape < 1 and size * (1 - shape) > EARTH_RADIUS):
        return []
    # Exact copies do not drift apart.
    extremes, drifts = bounds.envelope(payload), (False, True) * (replay.mission.terminal != "exact")
    rows = [
        (
            f"{one.name} to {other.name}",
            *(f"{distance / 1e3:.3f}" for distance in bounds.distance_bounds(extremes, one, other)),
            *(f"{DAY * bounds.drift(payload, one, other, j2):+.1f}" for j2 in drifts),
        )
        for one, other in pairs[:MAX_PAIRS_SHOWN]
    ]
    title = "Afterwards, in theory" + (
        f" (first {len(rows)} of {len(pairs)} pairs)" * (len(rows) < len(pairs))
    )
    header = ("Pair", "Least (km)", "Most (km)", "Parting (m/d)", "With J2 (m/d)")
    return [Table(title, header[: 3 + len(drifts)], rows, text_columns=1)]
