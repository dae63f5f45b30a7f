"""Who visits what and when, and what that costs each vehicle."""

from typing import Any

from matplotlib.axes import Axes

from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.plots.tracks import Track
from rpo_opt.plotting.charts import LEFT, Page, Task, draw_budgets, draw_timeline, heading
from rpo_opt.plotting.drawing import chart, unit_for
from rpo_opt.plotting.lettering import short_name

SERVER: dict[str, Any] = {"marker": ">", "ms": 5, "mew": 0, "ls": "none", "zorder": 4}


def schedule_height(mission: Tour, tracks: list[Track]) -> float:
    """The inches that the schedule needs; zero if the key says it all."""
    rows = 0.14 * len(_tasks(mission, tracks))
    bars = 0.38 * len(tracks) if _has_budgets(mission) else 0.0
    return max(rows, bars, 0.9) if rows or bars else 0.0


def draw_schedule(page: Page, band: int, mission: Tour, tracks: list[Track]) -> None:
    """The timeline of visits beside the Δv used, each only if the mission calls for it."""
    tasks, budgets = _tasks(mission, tracks), _has_budgets(mission)
    left = max([LEFT, *(0.2 + 0.075 * len(short_name(task.name)) for task in tasks)])
    ratios = [2] * bool(tasks) + [1] * budgets
    cells = page.band(band, 1, len(ratios), left=left, width_ratios=ratios)
    if tasks:
        axes = page.time_chart(cells[0], mission.duration)
        draw_timeline(axes, tasks, unit_for("time", mission.duration))
        heading(axes, "Visits")
        _mark_servers(axes, mission, tracks)
    if budgets:
        axes = chart(page.figure, cells[-1])
        used = [track.flight.plan.delta_v or 0.0 for track in tracks]
        limits = [track.flight.vehicle.delta_v_budget for track in tracks]
        draw_budgets(axes, used, limits, [track.colour for track in tracks], list(map(_note, tracks)))
        heading(axes, "Δv used (m/s)")


def _has_budgets(mission: Tour) -> bool:
    return len(mission.vehicles) > 2 or any(each.delta_v_budget or each.mass for each in mission.vehicles)


def _tasks(mission: Tour, tracks: list[Track]) -> list[Task]:
    targets = {target.name: target for target in mission.targets}
    if len(tracks) == 1 and not any(each.window or each.after for each in mission.targets):
        return []
    visits = [(visit, track.colour) for track in tracks for visit in track.visits]
    return [
        Task(
            visit.target,
            visit.start,
            visit.end,
            colour,
            targets[visit.target].window,
            [row for row, (other, _) in enumerate(visits) if other.target in targets[visit.target].after],
        )
        for visit, colour in visits
    ]


def _mark_servers(axes: Axes, mission: Tour, tracks: list[Track]) -> None:
    """At the start of a target's row, a mark for each vehicle that it allows, if it names any."""
    allowed = {target.name: target.vehicles for target in mission.targets}
    colours = {track.flight.vehicle.name: track.colour for track in tracks}
    for row, visit in enumerate(visit for track in tracks for visit in track.visits):
        for place, name in enumerate(allowed[visit.target]):
            axes.plot(
                0.008 + 0.014 * place,
                row,
                color=colours[name],
                transform=axes.get_yaxis_transform(),
                **SERVER,
            )


def _note(track: Track) -> str:
    part, budget = track.flight.plan, track.flight.vehicle.delta_v_budget
    used = "not stated" if part.delta_v is None else f"{part.delta_v:.4g}"
    burnt = "" if part.propellant is None else f", {part.propellant:.3g} kg of propellant"
    return f"{short_name(part.name)}: {used}{f' of {budget:g}' if budget else ''}{burnt}"
