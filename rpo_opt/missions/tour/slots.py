"""One vehicle's burns as the correction may change them, and the limits that the constraints set on them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Flags, Floats, Ints


class Requirement(NamedTuple):
    """For each listed slot: value + by_burn · (the change of Δv) + by_state · (that of its state) ≥ 0."""

    slots: Ints
    values: Floats
    by_burn: Floats
    by_state: Floats


@dataclass(eq=False)
class Slots:
    """A *slot* is an impulse, whose start and end are equal, or a span of constant thrust.

    `delta_v` (slots, 3) is what each gives now, and `states` (slots, 6) is the state just before it. A slot
    that is `holding` lies within a stay.
    """

    starts: Floats
    ends: Floats
    holding: Flags
    delta_v: Floats
    states: Floats
    # The components (slots, 3) that may change.
    free: Flags
    # The most that each slot may give, in the vehicle's `thrust_norm`.
    caps: Floats | None = None
    # Outside a stay, a thruster gives nothing or at least this.
    least: float = 0.0
    requirements: list[Requirement] = field(default_factory=list)

    @property
    def idle(self) -> Flags:
        """Whether each slot gives nothing now."""
        return np.asarray(~self.delta_v.any(axis=1))

    def forbid(self, which: Flags) -> None:
        """Keep these slots (slots,), or these components (slots, 3), as they are."""
        self.free &= ~which.reshape(len(self.free), -1)

    def require(self, slots: Ints, values: Floats, by_burn: Floats, by_state: Floats | None = None) -> None:
        """Add a `Requirement`, in any unit. A slot may be listed several times."""
        by_state = np.zeros((len(slots), 6)) if by_state is None else by_state
        self.requirements.append(Requirement(slots, values, by_burn, by_state))
