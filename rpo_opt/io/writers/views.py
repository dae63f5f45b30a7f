"""One view of any kind of plan, in metres, on the user's own axes or on new ones."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from rpo_opt.core.errors import InputError, as_known, shown, suggestion
from rpo_opt.core.plan import Plan
from rpo_opt.io.writers.sampling import track
from rpo_opt.io.writers.source import flyable
from rpo_opt.plotting.drawing import GREY, INK, PLANE, SPACE, Picture, Scene, Unit, View, vehicle_colour
from rpo_opt.plotting.lettering import add_badges, short_name, write_words
from rpo_opt.plotting.outlines import surface_points
from rpo_opt.verification.scenario import Scenario

# The components of RTN along each view's axes.
VIEWS = {"rt": PLANE, "rn": [2, 0], "tn": [1, 2], "3d": SPACE}
LABELS = ("R, radial (m)", "T, along-track (m)", "N, normal (m)")
POINTS = 600
# More vehicles or visits than these would hide the picture behind their key or their numbers.
MOST_NAMED, MOST_NUMBERED = 8, 30


class _InMetres(View):
    @property
    def unit(self) -> Unit:
        return Unit("m", 1.0)


def draw_view(plan: Plan, view: object, axes: Any) -> Any:
    """Draw paths, starts, impulses, numbered visits and zones, and return the figure of the axes."""
    if axes is not None and not isinstance(axes, Axes):
        raise InputError(f"ax: expected Matplotlib axes, not {shown(axes)}. Make them with plt.subplots().")
    in_space = axes is not None and axes.name == "3d"
    view = ("3d" if in_space else "rt") if view is None else as_known(view, VIEWS)
    if not isinstance(view, str) or view not in VIEWS:
        raise InputError(f"view: {shown(view)} is not available. {suggestion(view, VIEWS)}")
    if axes is not None and in_space != (view == "3d"):
        raise InputError('ax: the view "3d", and no other, needs axes made with projection="3d".')
    flown = flyable(plan).replayed
    if axes is None:
        figure = Picture(figsize=(7, 5), dpi=110, layout="constrained")
        axes = figure.add_subplot(projection="3d" if view == "3d" else None)
    _draw(flown, axes, VIEWS[view])
    return axes.figure.figure


def _draw(flown: Scenario, axes: Any, components: list[int]) -> None:
    paths = [track(flown, each, POINTS)[1][:, :3] for each in flown.vehicles]
    times, size = np.linspace(0, flown.duration, POINTS), View.around(np.vstack(paths)).size
    zones = [(surface_points(zone), centre(times[:1])[0, :3]) for zone, centre in flown.zones]
    # A zone far larger than the paths would shrink them to nothing.
    small = [points + centre for points, centre in zones if np.ptp(points) < 2 * size]
    scene = Scene(axes, _InMetres.around(np.vstack([*paths, *small])), components)
    earlier = axes.dataLim.frozen() if axes.has_data() else None
    for points, centre in zones:
        scene.draw_hull(points, centre)
    for motion in flown.targets.values():
        if np.ptp(path := motion(times)[:, :3], axis=0).any():
            scene.plot(path, color=GREY, lw=0.8, ls=":")
    scene.plot(np.zeros((1, 3)), color=INK, marker="+", ms=8)
    visits, key = [], []
    for index, (vehicle, path) in enumerate(zip(flown.vehicles, paths, strict=True)):
        colour, kicks = vehicle_colour(index), [impulse.time for impulse in vehicle.part.impulses]
        scene.plot(path, color=colour, lw=1.4, label=short_name(vehicle.part.name).replace("$", r"\$"))
        scene.plot(path[:1], color=colour, marker="s", mfc="white", ms=6)
        if kicks:
            scene.plot(vehicle.motion(np.array(kicks))[:, :3], color=colour, ls="none", marker="D", ms=3)
        stays = sorted(visit.start for visit in vehicle.part.visits)
        visits += [(vehicle.motion(np.array([at]))[0, :3], str(n), colour) for n, at in enumerate(stays, 1)]
        key.append((Line2D([], [], color=colour), short_name(vehicle.part.name)))
    if 0 < len(visits) <= MOST_NUMBERED:
        places, numbers, colours = zip(*visits, strict=True)
        add_badges(scene, np.array(places), numbers, colours)
    if 1 < len(key) <= MOST_NAMED:
        legend = axes.legend([line for line, _ in key], [" "] * len(key), fontsize=8)
        for text, (_, name) in zip(legend.get_texts(), key, strict=True):
            write_words(text, name)
    axes.set(**{f"{axis}label": LABELS[each] for axis, each in zip("xyz", components, strict=False)})
    axes.locator_params(nbins=4)
    if components == SPACE:
        axes.set_box_aspect(tuple((scene.view.high - scene.view.low)[SPACE]), zoom=0.8)
        axes.tick_params(labelsize=8, pad=0)
        return
    if earlier is not None:
        axes.update_datalim(earlier.get_points())
    shared = axes.get_shared_x_axes().joined(axes, axes) and axes.get_shared_y_axes().joined(axes, axes)
    axes.set_aspect("equal", adjustable="box" if shared else "datalim")
    axes.autoscale_view()
