"""Words and numbers on pictures. Users' names stay plain text."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Annotation, Text

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import printable
from rpo_opt.plotting.drawing import INK, Scene

# Matplotlib ships this font, so it is on every machine.
FONT = "DejaVu Sans"
LONGEST_NAME = 32
KEY_ROWS_PER_INCH = 5.2
# In points: the distance that keeps two badges apart, and the places tried for one, nearest first.
BADGE_SPACING = 15.0
_TURNS = np.pi / 4 + np.arange(12) * np.pi / 6
_OFFSETS = np.concatenate([reach * np.c_[np.cos(_TURNS), np.sin(_TURNS)] for reach in (13, 26, 39, 52)])


def short_name(name: str) -> str:
    """The name on one line, cut in the middle if long, since like names tend to differ at the end."""
    name = "".join(letter if _font_with(letter) else ascii(letter)[1:-1] for letter in printable(name))
    half = LONGEST_NAME // 2
    return name if len(name) <= LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"


def add_key(figure: Figure, entries: Sequence[tuple[Artist, str]]) -> None:
    """Widen the figure by a legend on its right, whose labels are shown as written."""
    # The labels go in afterwards, because Matplotlib may drop those that start with an underscore.
    key = figure.legend(
        [handle for handle, _ in entries],
        [" "] * len(entries),
        loc="outside right upper",
        ncols=math.ceil(len(entries) / (KEY_ROWS_PER_INCH * figure.get_figheight())),
        fontsize=8.5,
        labelspacing=0.45,
        frameon=False,
    )
    for text, (_, label) in zip(key.get_texts(), entries, strict=True):
        write_words(text, label)
    figure.set_figwidth(figure.get_figwidth() + key.get_window_extent().width / figure.dpi)


def write_words(text: Text, words: str) -> None:
    fallbacks = sorted({font for letter in words if (font := _font_with(letter))} - {FONT})
    text.set(text=words, parse_math=False, usetex=False, fontfamily=[FONT, *fallbacks], color=INK)


@cache
def _font_with(letter: str) -> str | None:
    """An installed font that has the letter, if there is one."""
    if ord(letter) in _letters(FONT):
        return FONT
    upright = {f.name for f in font_manager.fontManager.ttflist if (f.style, f.weight) == ("normal", 400)}
    # The "Last Resort" font has only placeholders, and those of TeX put their glyphs at the wrong codes.
    fonts = sorted(name for name in upright if not name.startswith(("Last Resort", "cm", "STIX")))
    return next((font for font in fonts if ord(letter) in _letters(font)), None)


@cache
def _letters(font: str) -> frozenset[int]:
    try:
        path = font_manager.findfont(font_manager.FontProperties(family=[font]))
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


def add_badges(scene: Scene, points: Floats, labels: Sequence[str], colours: Sequence[str]) -> None:
    """Tie a short label in a coloured disc to each of the points (n, 3), clear of the other discs."""
    badges = [
        scene.axes.annotate(
            label,
            (0, 0),
            (0, 0),
            textcoords="offset points",
            ha="center",
            va="center_baseline",
            color="white",
            fontsize=8 if len(label) == 1 else 6.5,
            fontweight="bold",
            bbox={"boxstyle": "circle,pad=0.22", "facecolor": colour, "edgecolor": "white", "lw": 0.6},
            # The disc covers the end of its tie, so that needs no slow clipping.
            arrowprops={
                "arrowstyle": "-",
                "color": colour,
                "lw": 0.6,
                "shrinkA": 0,
                "shrinkB": 0,
                "patchA": None,
            },
            zorder=10,
            in_layout=False,
        )
        for label, colour in zip(labels, colours, strict=True)
    ]
    if badges:
        scene.axes.add_artist(_Placer(scene.plot(points, linestyle="none"), badges))


class _Placer(Artist):
    """Places badges as the axes are drawn: only then are the layout and the 3-D projection known."""

    zorder = 9

    def __init__(self, anchors: Line2D, badges: list[Annotation]) -> None:
        super().__init__()
        self.anchors, self.badges = anchors, badges
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        places = np.asarray(self.anchors.get_xydata())
        points = self.anchors.get_transform().transform(places) / np.asarray(renderer.points_to_pixels(1.0))
        for badge, place, offset in zip(self.badges, places, _spread(points), strict=True):
            badge.xy, badge.xyann = tuple(place), tuple(offset)


def _spread(points: Floats) -> Floats:
    """For each point, the nearest offset that covers neither a point nor an earlier badge."""
    offsets = np.zeros_like(points)
    for index, point in enumerate(points):
        trials = (point + _OFFSETS)[:, None]
        to_points = np.linalg.norm(trials - points, axis=-1).min(axis=1)
        to_badges = np.linalg.norm(trials - (points + offsets)[:index], axis=-1).min(axis=1, initial=np.inf)
        room = np.minimum(np.minimum(1.4 * to_points, to_badges), BADGE_SPACING)
        offsets[index] = _OFFSETS[room.argmax()]
    return offsets
