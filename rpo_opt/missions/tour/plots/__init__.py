"""The picture of a tour's plan. Every path in it comes from the replay."""

import math

from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path

from rpo_opt.core.plan import Plan, total_delta_v
from rpo_opt.core.report import amount, percent
from rpo_opt.missions.tour.constraints.approach import destinations
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.plots import scenes
from rpo_opt.missions.tour.plots.histories import NO_BURN, draw_histories, history_rows
from rpo_opt.missions.tour.plots.margins import list_margins
from rpo_opt.missions.tour.plots.schedule import SERVER, draw_schedule, schedule_height
from rpo_opt.missions.tour.plots.tracks import DWELL, LOSS, TUBE_SIGMAS, VISIT, Track, tracks_of, worst_drift
from rpo_opt.missions.tour.verify.replay import TourReplay, schedule_faults
from rpo_opt.plotting.charts import LIMIT, WINDOW, Page, check_drawable, draw_margin
from rpo_opt.plotting.drawing import ARROW_MARK, CONE, GREY, INK, PLUME, SUN, ZONE_STYLE, Unit, unit_for
from rpo_opt.plotting.lettering import short_name


def plot(mission: Tour, plan: Plan) -> Figure:
    """The paths in space, over the schedule, the margins, and the states and thrust against time."""
    check_drawable(plan, schedule_faults(mission, plan))
    replay = TourReplay(mission, plan)
    tracks = tracks_of(replay)
    clock, loss = unit_for("time", mission.duration), worst_drift(replay)
    margins, schedule = list_margins(replay, tracks, loss), schedule_height(mission, tracks)
    rows = math.ceil(len(margins) / 3)
    stage = scenes.stage_of(replay, tracks, loss)
    heights = [
        stage.height,
        *[schedule] * bool(schedule),
        *[1.05] * rows,
        1.1 * len(history_rows(mission, tracks)),
    ]

    key = _vehicle_key(mission, tracks, clock) + _symbol_key(mission, tracks, bool(margins))
    page = Page(_title(mission, plan), heights, key)
    scenes.draw_scenes(page, 0, stage, tracks)
    if schedule:
        draw_schedule(page, 1, mission, tracks)
    for row in range(rows):
        shown = margins[row * len(margins) // rows : (row + 1) * len(margins) // rows]
        cells = page.band(1 + bool(schedule) + row, 1, len(shown))
        for column, margin in enumerate(shown):
            draw_margin(page.time_chart(cells[column], mission.duration), margin, clock)
    draw_histories(page, len(heights) - 1, mission, tracks)
    return page.figure


def _title(mission: Tour, plan: Plan) -> str:
    delta_v = plan.objective
    if mission.minimize == "time" or any(target.reward for target in mission.targets):
        delta_v = total_delta_v(plan.vehicles)
    parts = [
        f"{plan.status.capitalize()} {'tour' if mission.targets else 'transfer'}",
        f"Δv {amount(delta_v, 'm/s')}",
        "no bound proved" if plan.gap is None else f"gap {percent(plan.gap)}",
    ]
    if mission.minimize == "time":
        parts.insert(1, f"last stay ends at {amount(plan.objective, 's')}")
    elif any(target.reward for target in mission.targets):
        parts.insert(2, f"with lost rewards {amount(plan.objective, 'm/s')}")
    if mission.orbit.eccentricity:
        parts.append(f"eccentricity {mission.orbit.eccentricity:g}")
    return "  ·  ".join(parts)


def _vehicle_key(mission: Tour, tracks: list[Track], clock: Unit) -> list[tuple[Artist, str]]:
    entries: list[tuple[Artist, str]] = []
    passes = {target.name for target in mission.targets if not target.stop}
    for track in tracks:
        part = track.flight.plan
        cost = "" if part.delta_v is None else f": {part.delta_v:.4g} m/s"
        note = cost if part.burns or part.impulses or part.visits else ": unused"
        entries.append((Line2D([], [], color=track.colour, lw=3), short_name(part.name) + note))
        for number, visit in enumerate(track.visits, 1):
            when = "–".join(f"{time / clock.size:.5g}" for time in sorted({visit.start, visit.end}))
            label = f"{number}. {short_name(visit.target)}, {when} {clock.name}"
            label += ", passing" * (visit.target in passes)
            entries.append((Line2D([], [], color=track.colour, **VISIT), label))
    mark = Line2D([], [], **scenes.LEFT_OUT)
    return entries + [
        (mark, f"{short_name(each.name)}, left out") for each in scenes.left_out(mission, tracks)
    ]


def _symbol_key(mission: Tour, tracks: list[Track], limits: bool) -> list[tuple[Artist, str]]:
    def arrow(colour: str) -> Line2D:
        return Line2D([], [], color=colour, ls="none", marker=Path(ARROW_MARK), ms=14, mew=0)

    targets, zones = mission.targets, mission.keep_out
    sampled = [zone.enforce == "samples" for zone in zones]
    caveat = f"\n({'' if all(sampled) else 'some '}at grid times only)" if any(sampled) else ""
    if any(zone.attached_to for zone in zones):
        caveat += "\n(if attached, as at the visit)"
    if any(zone.window for zone in zones):
        caveat += "\n(if it has a window, only then)"
    cone = Patch(color=CONE, alpha=0.3)
    symbols = [
        (True, Line2D([], [], ls="none"), ""),
        (True, Line2D([], [], color=GREY, **scenes.START), "start"),
        (True, Line2D([], [], color=GREY, **scenes.END), "end"),
        (any(track.dwells for track in tracks), Line2D([], [], color=GREY, **DWELL), "dwell"),
        (any(track.flight.plan.impulses for track in tracks), arrow(INK), "impulse, in proportion"),
        (scenes.drifting_shown(mission), Line2D([], [], **scenes.DRIFT), "drifting target, from time 0"),
        (any(any(each.offset) for each in targets), Line2D([], [], **scenes.OFFSET), "target and offset"),
        (zones, Patch(**ZONE_STYLE), "keep-out zone" + caveat),
        (any(destinations(mission)), cone, "approach cone, at arrival"),
        (
            any(each.plume for each in mission.vehicles),
            Patch(color=PLUME, alpha=0.3),
            "exhaust, near a zone",
        ),
        (any(each.max_sun_angle for each in targets), arrow(SUN), "to the Sun, at arrival"),
        (mission.errors, Patch(color=GREY, alpha=0.25), f"{TUBE_SIGMAS}σ tube (dotted: its clearance)"),
        (zones and mission.passive_safety, Line2D([], [], **LOSS), "worst drift if thrust is lost"),
        (limits or any(each.delta_v_budget for each in mission.vehicles), Line2D([], [], **LIMIT), "limit"),
        (any(each.window for each in targets), Line2D([], [], **WINDOW), "time window"),
        (any(each.no_burn for each in mission.vehicles), Patch(color=GREY, **NO_BURN), "no burn allowed"),
        (any(each.after for each in targets), arrow(GREY), "required order"),
        (
            len(tracks) > 1 and any(each.vehicles for each in targets),
            Line2D([], [], color=GREY, **SERVER),
            "vehicle allowed",
        ),
    ]
    return [(handle, label) for used, handle, label in symbols if used]
