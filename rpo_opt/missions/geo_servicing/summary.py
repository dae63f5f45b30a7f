"""What the summary of a campaign says."""

import math
from itertools import accumulate

from rpo_opt.core.plan import Plan
from rpo_opt.core.report import Report, Table
from rpo_opt.missions.geo_servicing.mission import DAY, GeoServicing
from rpo_opt.missions.geo_servicing.verify import stops_of

# A plane change of this many radians costs about as much as a usual transfer.
NOTABLE_TILT = math.radians(0.2)


def dollars(amount: float) -> str:
    """An amount in whole dollars."""
    return f"{'-' * (round(amount) < 0)}${abs(amount):,.0f}"


def remarks(mission: GeoServicing, plan: Plan) -> list[tuple[str, str]]:
    """The campaign's accounts, length and Δv."""
    if not (stops := stops_of(mission, plan)):
        return []
    fees, penalties = sum(stop.fee for stop in stops), sum(stop.penalty for stop in stops)
    turning, served = sum(stop.turning for stop in stops), {stop.name for stop in stops}
    lines = [
        ("Net", f"{dollars(fees - penalties)}: {dollars(fees)} in fees, {dollars(penalties)} in penalties"),
        ("Length", f"{stops[-1].end / DAY:g} d"),
        (
            "Delta-v",
            f"{stops[-1].delta_v:.6g} m/s"
            + f", of which {turning:.6g} m/s for plane changes" * mission.plane_changes,
        ),
    ]
    tilt = max(client.inclination for client in mission.clients if client.name in served)
    if tilt > NOTABLE_TILT and not mission.plane_changes:
        words = f"clients are inclined by up to {math.degrees(tilt):.3g} deg, which the delta-v leaves out"
        lines.append(("Warning", f"{words}. Set plane_changes = true"))
    return lines


def tables(mission: GeoServicing, plan: Plan) -> Report | None:
    """One row for each visit."""
    if not (stops := stops_of(mission, plan)):
        return None
    operations = {client.name: client.operation for client in mission.clients}
    totals = accumulate(stop.fee - stop.penalty for stop in stops)
    rows = [
        (
            f"{number}. {stop.name}",
            operations[stop.name],
            f"{math.degrees(stop.longitude) % 360:.2f}",
            *([f"{math.degrees(stop.rate or 0) * DAY:.4g}"] if mission.drift_rates else []),
            *(f"{time / DAY:g}" for time in (stop.start, stop.end)),
            *map(dollars, (stop.penalty, total)),
        )
        for number, (stop, total) in enumerate(zip(stops, totals, strict=True), 1)
    ]
    rate = ["Drift (deg/d)"] if mission.drift_rates else []
    header = ("Visit", "Operation", "Deg E", *rate, "From (d)", "To (d)", "Penalty", "Value so far")
    return [Table("Servicer", header, rows, text_columns=2)]
