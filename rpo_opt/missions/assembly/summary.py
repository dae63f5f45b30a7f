"""What the summary of an assembly plan says."""

import math
from collections.abc import Sequence

from rpo_opt.core.plan import Plan
from rpo_opt.core.report import Report, Table, amount
from rpo_opt.missions.assembly.least_fuel import ApproachGrid
from rpo_opt.missions.assembly.mission import Assembly
from rpo_opt.missions.assembly.verify import records

MAX_ROWS = 40


def remarks(mission: Assembly, plan: Plan) -> list[tuple[str, str]]:
    """The mirror, the exchanges, the alignment, and what a least-fuel approach would save."""
    rings = mission.mirror.rings
    lines = [("Mirror", f"{len(mission.vehicles)} segments in {rings} ring{'s' * (rings > 1)}")]
    if kinds := [row.get("kind") for row in records(plan, "exchanges", ("start",))]:
        lines.append(("Exchanges", f"swaps: {kinds.count('swap')}, rotations: {kinds.count('rotation')}"))
    for row in records(plan, "attitude", ("error", "rounds"))[:1]:
        error = math.degrees(row["error"])
        lines.append(("Attitudes", f"within {error:.2g} deg after {row['rounds']:.0f} rounds"))
    if mission.approach == "glideslope" and plan.found and (stages := records(plan, "stages", ("delta_v",))):
        # That approach needs no exchange.
        spent, least = sum(row["delta_v"] for row in stages[:2]), ApproachGrid(mission).assigned()[1]
        words = f"would save about {spent - least:.3g} m/s of {spent:.3g}, before any detours"
        lines.append(
            ("Least fuel", f'approach = "least-fuel" {words if least < spent else "would save nothing"}')
        )
    return lines


def tables(mission: Assembly, plan: Plan) -> Report:
    """The stages, the assignment at each pulse, and each segment's slot."""
    stages = [
        (str(row.get("name")), f"{row['start']:.7g}", f"{row['end']:.7g}", f"{row['delta_v']:.4f}")
        for row in records(plan, "stages", ("start", "end", "delta_v"))
    ]
    counts = ("time", "rounds", "messages", "conflicts")
    pulses = [tuple(f"{row[key]:.10g}" for key in counts) for row in records(plan, "assignment", counts)]
    segments = [
        (part.name, part.visits[-1].target, str(len(part.impulses)), amount(part.delta_v, ""))
        for part in plan.vehicles
        if part.visits
    ]
    return [
        *_table("Stages", ("Stage", "From (s)", "To (s)", "Delta-v (m/s)"), stages, 1),
        *_table("Assignment", ("Pulse at (s)", "Rounds", "Messages", "Conflicts"), pulses, 0),
        *_table("Segments", ("Segment", "Slot", "Impulses", "Delta-v (m/s)"), segments, 2),
    ]


def _table(title: str, header: tuple[str, ...], rows: Sequence[tuple[str, ...]], text_columns: int) -> Report:
    if len(rows) > MAX_ROWS:
        title += f": the first {MAX_ROWS} of {len(rows)}; the plan file lists them all"
    return [Table(title, header, rows[:MAX_ROWS], text_columns)] if rows else []
