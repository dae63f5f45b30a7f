"""The paths of a tour in space, among its zones, cones and targets."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.plan import Plan
from rpo_opt.geometry.zones import Zone
from rpo_opt.missions.tour.mission import Target, Tour
from rpo_opt.missions.tour.plots.tracks import DWELL, LOSS, TUBE_SIGMAS, VISIT, Drift, Track
from rpo_opt.missions.tour.verify.plume import firings
from rpo_opt.missions.tour.verify.replay import TourReplay, VehicleReplay
from rpo_opt.missions.tour.verify.zones import approaches_of
from rpo_opt.plotting.charts import LIMIT, Page, heading
from rpo_opt.plotting.drawing import CONE, GREY, INK, PLUME, SUN, Scene, View, plane_scene, space_scene
from rpo_opt.plotting.lettering import add_badges
from rpo_opt.plotting.outlines import cone_points, surface_points

# The visits get a view of their own if the whole flight is larger than they are by a factor in this range.
# Beyond it they are a single point, with nothing to show.
ZOOM = (2.0, 1e4)
# With more drifting targets than this, their paths would hide the vehicles'.
MOST_DRIFTS = 8
# More of one vehicle's plumes than this would hide its path.
MOST_PLUMES = 12
# The length of the longest arrow, as a share of the view.
ARROW = 0.09

START: dict[str, Any] = {"marker": "s", "ms": 6.5, "mfc": "white", "mew": 1.5, "ls": "none", "zorder": 5}
END: dict[str, Any] = {"marker": "x", "ms": 5, "mew": 1.5, "ls": "none", "zorder": 6}
DRIFT: dict[str, Any] = {"color": GREY, "lw": 1, "ls": ":", "marker": "o", "ms": 3.5, "mfc": "white"}
LEFT_OUT: dict[str, Any] = {"color": INK, "marker": "o", "ms": 5.5, "mfc": "none", "ls": "none", "zorder": 7}
OFFSET: dict[str, Any] = {"color": INK, "lw": 0.7, "marker": "P", "ms": 5, "mew": 0, "zorder": 4}


class _Setting(NamedTuple):
    """What surrounds the paths.

    A cone or a plume is its tip and its points from there; a sun, a point and a direction.
    """

    zones: list[Zone]
    drifts: list[Floats]
    offsets: list[Floats]
    cones: list[tuple[Floats, Floats]]
    plumes: list[tuple[Floats, Floats]]
    suns: list[tuple[Floats, Floats]]
    loss: Drift | None
    max_range: float | None
    # Where the targets that are left out lie at time zero.
    left_out: Floats


def drifting_shown(mission: Tour) -> list[Target]:
    """The drifting targets whose paths are drawn: all of a few, or else those that carry a zone."""
    drifting = [target for target in mission.targets if target.motion == "drifting"]
    carriers = {zone.attached_to for zone in mission.keep_out}
    return [target for target in drifting if len(drifting) <= MOST_DRIFTS or target.name in carriers]


def left_out(mission: Tour, tracks: list[Track]) -> list[Target]:
    """The targets that no vehicle visits."""
    visited = {visit.target for track in tracks for visit in track.visits}
    return [target for target in mission.targets if target.name not in visited]


class Stage(NamedTuple):
    """The setting, a view of everything, and perhaps a close one."""

    setting: _Setting
    whole: View
    close: View | None

    @property
    def is_strip(self) -> bool:
        """Whether the flight is so long in T that it needs little height."""
        radial, along, _ = self.whole.high - self.whole.low
        return bool(along > 1.5 * radial)

    @property
    def height(self) -> float:
        """The inches that the scenes need."""
        return 3.3 if self.is_strip and not self.close else 4.7


def stage_of(replay: TourReplay, tracks: list[Track], loss: Drift | None) -> Stage:
    """Gather and frame what surrounds the paths."""
    setting = _setting(replay, tracks, loss)
    return Stage(setting, *_views(setting, tracks))


def draw_scenes(page: Page, band: int, stage: Stage, tracks: list[Track]) -> None:
    """The paths in 3-D and in the R-T plane, with an overview if those show only the visits."""
    setting, whole, close = stage
    # The empty column makes room for the labels of the 3-D axes.
    widths = (1, 0.24, 1.7) if stage.is_strip and not close else (1, 0.13, 1)
    heights = (3, 1) if stage.is_strip else (3, 2)
    cells = page.band(band, 2, 3, left=0.2, gap=0.8, height_ratios=heights, width_ratios=widths)
    cells.update(wspace=0.1)
    space = space_scene(page.figure, cells[:, 0], close or whole)
    plane = plane_scene(page.figure, cells[0, 2] if close else cells[:, 2], close or whole)
    for scene, title in ((space, "Path in RTN"), (plane, "Projected on the R-T plane")):
        heading(scene.axes, f"{title}: close view" if close else title)
        _draw_setting(scene, setting)
        _draw_paths(scene, tracks)
        _draw_arrows(scene, setting, tracks)
        _number_visits(scene, tracks)
    if close:
        overview = plane_scene(page.figure, cells[1, 2], whole)
        heading(overview.axes, "Whole flight, with the close view dashed")
        overview.outline(plane)
        _draw_setting(overview, setting)
        _draw_paths(overview, tracks)


def _setting(replay: TourReplay, tracks: list[Track], loss: Drift | None) -> _Setting:
    mission = replay.mission
    times = np.linspace(0, mission.duration, 1000)
    drifts = [replay.target_path(target.name).positions(times) for target in drifting_shown(mission)]
    zones = [_placed(replay, zone, tracks) for zone in mission.keep_out]
    missed = np.reshape([np.add(each.position, each.offset) for each in left_out(mission, tracks)], (-1, 3))
    setting = _Setting(zones, drifts, [], [], [], [], loss, mission.max_range, missed)
    for track, visit in [(each, visit) for each in tracks for visit in each.visits]:
        target = replay.target(visit.target)
        point = track.flight.path.positions(visit.start)
        if any(target.offset):
            setting.offsets.append(np.array([point - target.offset, point]))
        if target.max_sun_angle:
            setting.suns.append((point, replay.sky.sun(visit.start, mission.sun)))
    for track in tracks:
        setting.cones.extend(_approach_cones(replay, track))
        setting.plumes.extend(_plumes(replay, track.flight))
    return setting


def _approach_cones(replay: TourReplay, track: Track) -> Iterator[tuple[Floats, Floats]]:
    for each in approaches_of(replay.mission, track.flight.plan):
        tip, run = each.tip(replay), track.between(each.begins, each.arrival)
        gaps = np.linalg.norm(track.states[run, :3] - tip.positions(track.times[run]), axis=1)
        slant = max(gaps.max(), 0.1 * replay.mission.length_scale)
        yield tip.positions(each.arrival), cone_points(each.keys.axis, each.keys.half_angle, slant)


def plumes(mission: Tour, plan: Plan) -> list[Floats]:
    """The plumes that the picture shows, each as its apex and then its rim (n, 3) in RTN."""
    if not any(vehicle.plume for vehicle in mission.vehicles):
        return []
    replay = TourReplay(mission, plan)
    return [apex + points for flight in replay.vehicles for apex, points in _plumes(replay, flight)]


def _plumes(replay: TourReplay, flight: VehicleReplay) -> list[tuple[Floats, Floats]]:
    """The exhaust of the firings that are nearest a zone, each where it begins."""
    vehicle, path = flight.vehicle, flight.path
    found: dict[tuple[float, ...], float] = {}
    if not vehicle.plume:
        return []
    for index in replay.mission.plume_zones(vehicle):
        spans, directions = firings(replay, vehicle, flight.plan, index)
        gaps = replay.clearance(replay.mission.keep_out[index], spans[:, 0], path.positions(spans[:, 0]))
        for time, direction, gap in zip(spans[:, 0], directions, gaps, strict=True):
            found[time, *direction] = min(gap, found.get((time, *direction), gap))
    return [
        (path.positions(time), cone_points(direction, vehicle.plume.half_angle, vehicle.plume.cone.slant))
        for time, *direction in sorted(found, key=found.__getitem__)[:MOST_PLUMES]
    ]


def _placed(replay: TourReplay, zone: Zone, tracks: list[Track]) -> Zone:
    """An attached zone where it is when its target is visited, or else at the closest approach."""
    if zone.attached_to is None:
        return zone
    centre = replay.zone_path(zone)
    times = [visit.start for track in tracks for visit in track.visits if visit.target == zone.attached_to]
    if not times:
        gaps = [zone.clearance(track.states[:, :3] - centre.positions(track.times)) for track in tracks]
        times = [np.concatenate([track.times for track in tracks])[np.concatenate(gaps).argmin()]]
    return zone.left_at(tuple(centre.positions(times[0]) - zone.center))


def _views(setting: _Setting, tracks: list[Track]) -> tuple[View, View | None]:
    """A view of everything, and one of the zones and the paths between visits if that is much smaller."""
    bodies = [surface_points(zone) + zone.center for zone in setting.zones]
    bodies += setting.offsets + [tip + points for tip, points in setting.cones]
    everything = np.vstack([*bodies, setting.left_out, *(track.states[:, :3] for track in tracks)])
    if setting.loss:
        everything = np.vstack([everything, setting.loss.positions])
    arrows = setting.suns or any(track.flight.plan.impulses for track in tracks)
    margin = 1.4 * ARROW if arrows else 0.08
    whole = View.around(everything, margin)
    action = bodies + [
        track.states[track.between(track.visits[0].start, track.visits[-1].end), :3]
        for track in tracks
        if track.visits
    ]
    if not action:
        return whole, None
    points = np.vstack([*action, setting.left_out])
    extent = np.ptp(points, axis=0).max()
    close = View.around(points, margin)
    return whole, close if ZOOM[0] * close.size < whole.size < ZOOM[1] * extent else None


def _draw_setting(scene: Scene, setting: _Setting) -> None:
    for zone in setting.zones:
        scene.draw_zone(zone)
    for tip, points in setting.cones:
        scene.draw_cone(points, tip, CONE)
    for tip, points in setting.plumes:
        scene.draw_hull(points, tip, PLUME)
    for drift in setting.drifts:
        scene.plot(drift, markevery=[0], **DRIFT)
    for offset in setting.offsets:
        scene.plot(offset, markevery=[0], **OFFSET)
    if len(setting.left_out):
        scene.plot(setting.left_out, **LEFT_OUT)
    if setting.max_range:
        scene.draw_range(setting.max_range, **LIMIT)
    if setting.loss:
        scene.plot(setting.loss.positions, markevery=[0], **LOSS)


def _draw_paths(scene: Scene, tracks: list[Track]) -> None:
    for track in tracks:
        positions = track.states[:, :3]
        if track.loop:
            spreads = TUBE_SIGMAS**2 * track.loop.state_covariances(track.times)[:, :3, :3]
            scene.draw_tube(positions, spreads, track.colour)
        scene.plot(positions, color=track.colour, lw=1.6 if len(tracks) < 3 else 1.1, zorder=3)
        scene.plot(positions[:1], color=track.colour, **START)
        scene.plot(positions[-1:], color=track.colour, **END)
        scene.plot(track.flight.path.positions(track.arrivals), color=track.colour, **VISIT)
        for dwell in track.dwells:
            scene.plot(positions[track.between(dwell.start, dwell.end)], color=track.colour, **DWELL)


def _draw_arrows(scene: Scene, setting: _Setting, tracks: list[Track]) -> None:
    length = ARROW * scene.view.size
    times = [track.impulses[0] for track in tracks]
    kicks = [track.impulses[1] for track in tracks]
    if largest := np.linalg.norm(np.vstack(kicks), axis=1).max(initial=0):
        points = np.vstack([t.flight.path.positions(when) for t, when in zip(tracks, times, strict=True)])
        scene.draw_arrows(points, np.vstack(kicks) * length / largest, INK)
    if setting.suns:
        points, directions = map(np.array, zip(*setting.suns, strict=True))
        scene.draw_arrows(points, length * directions, SUN)


def _number_visits(scene: Scene, tracks: list[Track]) -> None:
    points = np.vstack([track.flight.path.positions(track.arrivals) for track in tracks])
    numbers = [str(number + 1) for track in tracks for number in range(len(track.visits))]
    add_badges(scene, points, numbers, [track.colour for track in tracks for _ in track.visits])
