"""Choose few viewpoints that see a share of the visible surface, and draw them in to shorten the tour."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Flags, Floats, unit
from rpo_opt.core.errors import InputError
from rpo_opt.geometry.zones import Shape
from rpo_opt.studies.survey.surface import Camera, Surface, outside

# Points on which the viewpoints are chosen, and other points on which their coverage is measured.
CHOOSING, MEASURING = 10_000, 60_000
# Camera positions are tried in rounds. Each round after the first aims at what the fewest have seen.
POSITIONS = (300, 150, 150)
# So many times as many are drawn, since some fall inside the zones.
SPARE = 4
# A camera stands off its point by a share of the greatest range between these.
STAND_OFF = (0.4, 0.98)
# A viewpoint keeps this share of the range clear of the zones, to leave the path some room.
ROOM = 0.01
# The measured coverage must exceed the one asked for by this many of its standard errors.
SIGMAS = 3.0
ATTEMPTS = 6
# How many looks are tried from one position.
LOOKS = 30
# Each viewpoint tries so many moves inwards, with a scatter of this share of its distance from the centre.
MOVES, SCATTER = 120, 0.08
OUT_OF_RANGE = (
    "max_range: no place outside the zones is this near the surface. Lengthen it, or cut the margin."
)


class Choice(NamedTuple):
    """Viewpoints with their unit looks, the least number that could serve, and how many were considered."""

    positions: Floats
    looks: Floats
    bound: int
    candidates: int


class Sample:
    """Random points of the surface. `points` holds each side of them that some camera could see."""

    def __init__(
        self, surface: Surface, camera: Camera, zones: Sequence[Shape], count: int, rng: np.random.Generator
    ) -> None:
        sides = surface.sample(count, rng).both_sides()
        ways = surface.ways_out(sides, camera, zones, rng)
        visible = ~np.isnan(ways[:, 0])
        self.points, self.ways = sides.among(visible), ways[visible]
        # A sheet's two sides are one point of the surface.
        self.visible = int(visible.reshape(2, -1).any(axis=0).sum())
        self.hidden_share = 1 - self.visible / count

    def coverage(self, seen: Flags) -> float:
        """The share of the visible surface that is not missed, given (viewpoints, points).

        A sheet counts once in the surface, and once for each side that is missed, so both readings hold.
        """
        return max(1 - int((~seen.any(axis=0)).sum()) / self.visible, 0.0)

    def needed(self, coverage: float) -> int:
        """How many of `points` must be seen for this coverage."""
        return max(len(self.ways) - math.floor(max(1 - coverage, 0) * self.visible), 1)

    def error(self, coverage: float) -> float:
        """The standard error of a coverage that is measured on these points."""
        return math.sqrt(coverage * (1 - coverage) / self.visible)


class Chooser:
    """Chooses on one sample of the surface, and confirms on another, `check`."""

    def __init__(
        self, surface: Surface, camera: Camera, zones: Sequence[Shape], rng: np.random.Generator
    ) -> None:
        self._surface, self._camera, self._zones, self._rng = surface, camera, zones, rng
        self._sample, self.check = (
            Sample(surface, camera, zones, count, rng) for count in (CHOOSING, MEASURING)
        )
        # Positions are rounded before they are judged, so that the file holds just what was judged.
        self._digits = 4 - math.floor(math.log10(camera.max_range))
        if not (self._sample.visible and self.check.visible):
            raise InputError(OUT_OF_RANGE)

    def choose(self, coverage: float, most: int) -> Choice:
        """At most so many viewpoints that see this share."""
        from rpo_opt.studies.survey.cover import SetCover

        sample, best = self._sample, 0.0
        positions, looks, table = self._candidates()
        cover = SetCover(table, sample.needed(coverage), most)
        wanted = coverage + SIGMAS * self.check.error(coverage)
        # A choice suits the points that it was made on a little better than others, so it aims higher.
        aim = wanted + sample.error(coverage)
        for _ in range(ATTEMPTS):
            if (rows := cover.rows(sample.needed(aim))) is None:
                break
            chosen = positions[rows], looks[rows]
            for cushion in (1, 3):
                nearer = self._drawn_in(*chosen, sample.needed(aim + cushion * sample.error(coverage)))
                if self._measured(*nearer) >= wanted:
                    return Choice(*nearer, cover.bound, len(table))
            if (measured := self._measured(*chosen)) >= wanted:
                return Choice(*chosen, cover.bound, len(table))
            aim, best = max(aim, sample.coverage(table[rows])) + wanted - measured, max(best, measured)
        nearest = f" The best choice sees {best:.2%}." if best else ""
        raise InputError(
            f"coverage: no set of at most {most} viewpoints was found that surely sees {100 * coverage:g}% "
            f"of the visible surface.{nearest} Ask for less, or allow more range, incidence or field of view."
        )

    def _measured(self, positions: Floats, looks: Floats) -> float:
        return self.check.coverage(self._surface.seen(self.check.points, positions, looks, self._camera))

    def _free(self, positions: Floats) -> Flags:
        return outside(self._zones, positions, ROOM * self._camera.max_range)

    def _candidates(self) -> tuple[Floats, Floats, Flags]:
        """Positions and looks, and which of the sample's points each sees."""
        points, ways, camera, found = self._sample.points, self._sample.ways, self._camera, []
        views = np.zeros(len(ways))
        for count in POSITIONS:
            weights = 1 / (1 + views) ** 2
            aimed = self._rng.choice(len(views), SPARE * count, p=weights / weights.sum())
            reach = camera.max_range * self._rng.uniform(*STAND_OFF, (len(aimed), 1))
            places = (points.places[aimed] + reach * ways[aimed]).round(self._digits)
            for index in np.flatnonzero(self._free(places))[:count]:
                rows, directions = self._surface.facing(points, places[index], camera)
                so_far = np.zeros(len(views), bool)
                for look in _looks(camera, directions, -ways[aimed[index]]):
                    seen = np.zeros(len(views), bool)
                    seen[rows] = camera.frames(directions, unit(look))
                    if (seen & ~so_far).any():
                        found.append((places[index], look, seen))
                        so_far |= seen
                views += so_far
        if not found:
            raise InputError(OUT_OF_RANGE)
        positions, looks, table = map(np.array, zip(*found, strict=True))
        return positions, looks, table

    def _drawn_in(self, positions: Floats, looks: Floats, needed: int) -> tuple[Floats, Floats]:
        """Each viewpoint in turn tries a random move towards the mesh's centre.

        The move stands if as many points are seen as before, or as are needed.
        """
        surface, camera, points = self._surface, self._camera, self._sample.points
        positions, looks = positions.copy(), looks.copy()
        seen = surface.seen(points, positions, looks, camera)
        for index in list(range(len(seen))) * MOVES:
            offset = positions[index] - surface.centre
            scatter = SCATTER * self._rng.random() * self._rng.normal(size=4)
            way = unit(unit(offset) + 2 * scatter[:3]) * (1 - abs(scatter[3]))
            place = (surface.centre + np.linalg.norm(offset) * way).round(self._digits)
            if not self._free(place[None])[0]:
                continue
            left = np.delete(seen, index, axis=0).sum(axis=0) == 0
            directions = surface.facing(points.among(left), place, camera)[1]
            look = _looks(camera, directions, looks[index])[0]
            enough = min(needed - (~left).sum(), seen[index, left].sum())
            if camera.frames(directions, unit(look)).sum() >= max(enough, 1):
                positions[index], looks[index] = place, look
                seen[index] = surface.seen(points, place[None], look[None], camera)[0]
        return positions, looks


def _looks(camera: Camera, directions: Floats, first: Floats) -> list[Floats]:
    """The look that frames the most of some tried, and then `first`, which aims at one point."""
    tried = np.vstack([first, directions[:: len(directions) // LOOKS + 1], directions.sum(axis=0) + first])
    tried = unit(tried).round(4)
    return [tried[camera.frames(directions, unit(tried).T).sum(axis=0).argmax()], tried[0]]
