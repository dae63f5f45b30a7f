"""An assembly plan as an animated GIF, written with Pillow, which Matplotlib needs anyway."""

from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from PIL import Image

from rpo_opt.core.arrays import Ints
from rpo_opt.core.errors import InputError
from rpo_opt.core.files import PathLike, check_output, replacing
from rpo_opt.core.plan import Plan
from rpo_opt.missions.assembly.mission import Assembly
from rpo_opt.missions.assembly.plots import LINK, SampledAssembly
from rpo_opt.plotting.charts import heading
from rpo_opt.plotting.drawing import INK, Picture, unit_for

FRAMES = 60  # for each stage
FRAME_TIME, LAST_FRAME_TIME = 80, 2000  # ms


def animate(plan: Plan, path: PathLike) -> None:
    """Write an assembly plan as a .gif: the segments and their links, ever closer, and the mirror.

    Example:
        rpo.animate(plan, "assembly.gif")
    """
    if not isinstance(plan, Plan) or not isinstance(plan.mission, Assembly):
        raise InputError("only the plan of an assembly can be animated. For other plans, use plan.plot().")
    check_output(path, (".gif",))
    record = SampledAssembly(plan.mission, plan, FRAMES)
    # The view closes in whenever all that is still to come fits in half of it.
    reach = np.maximum.accumulate(np.abs(record.positions[::-1, :, :2]).max(axis=(1, 2)))[::-1]
    shots = np.split(np.arange(len(reach)), 1 + np.flatnonzero(np.diff(np.floor(np.log2(reach / reach[-1])))))
    first, *others = (frame for samples in shots for frame in _frames(record, samples))
    durations = [FRAME_TIME] * len(others) + [LAST_FRAME_TIME]
    with replacing(path) as temporary:
        first.save(temporary, "GIF", save_all=True, append_images=others, duration=durations, loop=0)


def _frames(record: SampledAssembly, samples: Ints) -> list[Image.Image]:
    """The frames of one view. Only what moves is drawn for each frame, over a copy of the rest."""
    figure = Picture(figsize=(9, 4.6), dpi=90)
    figure.set_layout_engine("none")
    canvas: Any = FigureCanvasAgg(figure)
    cells = figure.add_gridspec(1, 2, left=0.08, right=0.98, top=0.85, bottom=0.11, wspace=0.22)
    whole = record.scene(figure, cells[0], record.positions[samples[0] :], slots=False)
    close = record.scene(figure, cells[1], record.between(record.arrival, record.end), slots=True)
    heading(whole.axes, "Segments, coloured by ring, and their links")
    heading(close.axes, "The mirror, and each segment's x axis")
    links = whole.axes.add_collection(LineCollection([], **LINK), autolim=False)
    hands = close.axes.add_collection(LineCollection([], color=INK, lw=1), autolim=False)
    dots = [record.draw_segments(scene, record.positions[0]) for scene in (whole, close)]
    caption = figure.text(0.08, 0.94, "", size=12, weight="bold", color=INK)
    moving = (links, *dots, hands, caption)
    for artist in moving:
        artist.set_animated(True)
    canvas.draw()
    background, clock, frames = canvas.copy_from_bbox(figure.bbox), unit_for("time", record.end), []
    for time, points in zip(record.times[samples], record.positions[samples], strict=True):
        latest = np.searchsorted(record.rounds, time, side="right") - 1
        tips = points + 0.5 * record.mission.mirror.spacing * record.pointing[latest]
        links.set_segments(record.links(whole, points))
        hands.set_segments(np.stack([close.coordinates(points).T, close.coordinates(tips).T], axis=1))
        for scene, drawn in zip((whole, close), dots, strict=True):
            drawn.set_offsets(scene.coordinates(points).T)
        stage = "Approach" if time < record.arrival else "Exchange" if time < record.settled else "Alignment"
        caption.set_text(f"{stage}: {time / clock.size:.1f} {clock.name}")
        canvas.restore_region(background)
        for artist in moving:
            figure.draw_artist(artist)
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        frames.append(image.quantize(method=Image.Quantize.FASTOCTREE))
    return frames
