"""The assembly mission's data."""

from __future__ import annotations

import math
from collections import Counter
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from rpo_opt.core.data import ListOf, Name, check_unique
from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.mission import Mission, State, check_duration
from rpo_opt.core.orbit import Orbit
from rpo_opt.core.units import POSITIVE, Angle, Epoch, Extent, Time, whole_number, within
from rpo_opt.missions.assembly.mirror import Mirror, Ring, distances, with_centre

MAX_PULSES = 200
MAX_APPROACH_ORBITS = 20

_Turn = Annotated[Angle, within(1000, "rad")]


class Segment(State):
    """A spacecraft that carries one piece of the mirror, shaped for its `ring`."""

    name: Name
    """Its name, which differs from the others in its list."""
    ring: Ring
    """The ring of the mirror that its piece is shaped for, from 1 at the inside."""
    yaw: _Turn = 0.0
    """Its yaw at time zero."""
    pitch: _Turn = 0.0
    """Its pitch at time zero."""
    roll: _Turn = 0.0
    """Its roll at time zero."""


class Assembly(Mission):
    """Segments gather around a central spacecraft, and end at rest and aligned in slots of their rings.

    Example:
        rpo.load("models/assembly_eighteen.toml").replace(assignment="auction")
    """

    objective_label: ClassVar[str] = "Total delta-v"
    objective_unit: ClassVar[str] = "m/s"
    methods: ClassVar[tuple[str, ...]] = ("distributed", "central")

    kind: Literal["assembly"] = "assembly"
    """The kind of mission."""
    orbit: Orbit
    """The orbit of the central spacecraft."""
    epoch: Epoch | None = None
    """Time zero in UTC, such as 2026-03-20T12:00:00Z."""
    approach_duration: Annotated[Time, POSITIVE]
    """The length of the approach."""
    approach: Literal["glideslope", "least-fuel"] = "glideslope"
    """How the segments fly in. `pulses`, `assignment` and `cost` are for the glideslope."""
    pulses: Annotated[int, whole_number(MAX_PULSES)] = 10
    """How many pulses the approach has."""
    assignment: Literal["hungarian", "highs", "auction", "greedy", "local-hungarian", "hybrid"] = "hybrid"
    """How the segments share out the slots."""
    cost: Literal["distance", "squared-distance", "delta-v"] = "distance"
    """What the assignment minimises."""
    communication_radius: Extent | None = None
    """How far a segment can talk. Without it there is no limit."""
    min_separation: Extent | None = None
    """The least distance between centres, the central spacecraft's included."""
    mirror: Mirror
    """The mirror to assemble."""
    vehicles: ListOf[Segment]
    """The segments, one for each slot."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_duration("approach_duration", self.approach_duration, MAX_APPROACH_ORBITS, self.orbit.period)
        check_unique("vehicles", (segment.name for segment in self.vehicles))
        self._check_rings()
        self._check_separation()
        self._check_range()
        return self

    def _check_rings(self) -> None:
        rings = self.mirror.rings
        for index, segment in enumerate(self.vehicles):
            if segment.ring > rings:
                raise InputError(
                    f"vehicles[{index}] {shown(segment.name)} belongs to ring {segment.ring}, but the "
                    f"mirror ends at ring {rings}. Change its ring, or raise mirror.rings."
                )
        counts = Counter(segment.ring for segment in self.vehicles)
        if faults := [
            f"ring {ring} has {6 * ring} slots but {counts[ring]} segment{'s' * (counts[ring] != 1)}"
            for ring in range(1, rings + 1)
            if counts[ring] != 6 * ring
        ]:
            raise InputError(
                f"vehicles: {'; '.join(faults)}. Give each ring one segment per slot, or change mirror.rings."
            )

    def _check_separation(self) -> None:
        if self.min_separation is None:
            return
        if (spacing := self.mirror.spacing) < self.min_separation:
            raise InputError(
                f"min_separation: the closest slots are only {spacing:.6g} m apart. Lower it, or raise "
                f"mirror.expansion above {self.mirror.expansion * self.min_separation / spacing:.4g}."
            )
        apart = distances(with_centre(np.array([segment.position for segment in self.vehicles])))
        if apart.min() < self.min_separation:
            names = [f"vehicles[{index}] {shown(each.name)}" for index, each in enumerate(self.vehicles)]
            one, other = divmod(int(apart.argmin()), len(apart))
            raise InputError(
                f"{names[one]} starts {apart.min():.6g} m from {[*names, 'the central spacecraft'][other]}. "
                "Move it away, or lower min_separation."
            )

    def _check_range(self) -> None:
        from scipy.sparse.csgraph import minimum_spanning_tree

        # The least radius that connects the slots is the longest link of their spanning tree.
        needed = minimum_spanning_tree(distances(with_centre(self.mirror.slots.positions))).max()
        if self.reach < needed * (1 + 1e-4):
            raise InputError(
                f"communication_radius: at {self.reach:.6g} m the communication graph is disconnected even "
                f"with every segment in its slot. Give {1.001 * needed:.5g} m or more, or lower "
                "mirror.expansion."
            )

    @property
    def reach(self) -> float:
        """The communication radius in metres; infinite if none is given."""
        return self.communication_radius or math.inf

    @property
    def length_scale(self) -> float:
        """The size of the scene in metres, to which tolerances are relative."""
        time = min(self.approach_duration, 1 / self.orbit.peak_rate)
        sizes = [max(math.hypot(*each.position), time * math.hypot(*each.velocity)) for each in self.vehicles]
        return max(1.0, float(np.abs(self.mirror.slots.positions).max()), *sizes)
