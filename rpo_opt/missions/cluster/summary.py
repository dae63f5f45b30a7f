"""What the summary of a cluster's plan says."""

from itertools import combinations

from rpo_opt.core.errors import InputError
from rpo_opt.core.orbit import EARTH_RADIUS
from rpo_opt.core.plan import Plan, vehicle_tables
from rpo_opt.core.report import Report, Table
from rpo_opt.core.units import DAY
from rpo_opt.missions.cluster import bounds
from rpo_opt.missions.cluster.mission import Cluster
from rpo_opt.missions.cluster.replay import ClusterReplay, elements, propellant, pulses, replay_of, seconds

MAX_PAIRS_SHOWN = 28


def tables(mission: Cluster, plan: Plan) -> Report:
    """Each module's pulses, then what theory says of the coast that follows."""
    try:
        replay = replay_of(mission, plan)
    except InputError:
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
    extremes = bounds.envelope(payload)
    rows = [
        (
            f"{one.name} to {other.name}",
            *(f"{distance / 1e3:.3f}" for distance in bounds.distance_bounds(extremes, one, other)),
            *(f"{DAY * bounds.drift(payload, one, other, j2):+.1f}" for j2 in (False, True)),
        )
        for one, other in pairs[:MAX_PAIRS_SHOWN]
    ]
    title = "Afterwards, in theory" + (
        f" (first {len(rows)} of {len(pairs)} pairs)" * (len(rows) < len(pairs))
    )
    header = ("Pair", "Least (km)", "Most (km)", "Parting (m/d)", "With J2 (m/d)")
    return [Table(title, header, rows, text_columns=1)]
