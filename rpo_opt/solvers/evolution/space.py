"""What may be chosen, and populations of choices as arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpo_opt.core.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Designs:
    """One design to a row. A part that the space lacks has no columns."""

    orders: Ints
    bits: Flags
    reals: Floats

    def __len__(self) -> int:
        return len(self.reals)

    def __getitem__(self, rows: int | slice | list[int] | NDArray[Any]) -> "Designs":
        """A copy of these rows; a single index gives a population of one."""
        index = np.atleast_1d(np.arange(len(self))[rows])
        return Designs(self.orders[index], self.bits[index], self.reals[index])

    def join(self, *others: "Designs") -> "Designs":
        """These rows, then those of the others."""
        parts = (self, *others)
        return Designs(
            np.concatenate([part.orders for part in parts]),
            np.concatenate([part.bits for part in parts]),
            np.concatenate([part.reals for part in parts]),
        )

    def distinct(self, *, reals: bool = True) -> Ints:
        """The first row of each different design, in order; by option, judged without the reals."""
        first: dict[bytes, int] = {}
        table = np.hstack([self.orders, self.bits, self.reals] if reals else [self.orders, self.bits])
        for row, values in enumerate(table):
            first.setdefault(values.tobytes(), row)
        return np.fromiter(first.values(), np.intp)


class Space:
    """An order of `order` things, `bits` bits, and one real between each `lower` and `upper`.

    `periodic` has a flag for each real: such a real wraps from its upper bound to its lower.
    """

    def __init__(
        self,
        *,
        order: int = 0,
        bits: int = 0,
        lower: ArrayLike = (),
        upper: ArrayLike = (),
        periodic: ArrayLike = False,
    ) -> None:
        self.order, self.bits = order, bits
        self.lower: Floats = np.array(lower, float, ndmin=1)
        self.upper: Floats = np.array(upper, float, ndmin=1)
        if min(order, bits) < 0:
            raise ValueError("order and bits are counts, and cannot be negative.")
        if self.lower.ndim > 1 or self.lower.shape != self.upper.shape:
            raise ValueError("lower and upper need one value for each real.")
        if not (np.isfinite([self.lower, self.upper]).all() and (self.lower <= self.upper).all()):
            raise ValueError("Each real needs finite bounds, with lower <= upper.")
        flags = np.asarray(periodic)
        if flags.size and (flags.dtype != bool or flags.shape not in ((), self.lower.shape)):
            raise ValueError("periodic needs True or False for each real.")
        self.reals = len(self.lower)
        self.width: Floats = self.upper - self.lower
        self.periodic: Flags = (self.width > 0) & (flags if flags.size else False)

    def sample(self, count: int, rng: np.random.Generator) -> Designs:
        """Random designs, whose reals form a Latin hypercube."""
        strata = rng.random((count, self.reals)).argsort(axis=0)
        return Designs(
            rng.random((count, self.order)).argsort(axis=1),
            rng.random((count, self.bits)) < 0.5,
            self.confine(self.lower + self.width * (strata + rng.random(strata.shape)) / max(count, 1)),
        )

    def designs(self, orders: ArrayLike = (), bits: ArrayLike = (), reals: ArrayLike = ()) -> Designs:
        """Checked designs from one row or many of each part. A single row is repeated; reals are confined."""
        parts = [np.atleast_2d(part) for part in (orders, bits, reals)]
        widths = {"orders": self.order, "bits": self.bits, "reals": self.reals}
        count = next((len(part) for part in parts if len(part) != 1), 1)
        for part, (name, width) in zip(parts, widths.items(), strict=True):
            if part.shape not in ((1, width), (count, width)):
                raise ValueError(f"{name} has shape {part.shape}, but the space needs {(count, width)}.")
        order, bit, real = (np.broadcast_to(part, (count, part.shape[1])) for part in parts)
        if (np.sort(order, axis=1) != np.arange(self.order)).any():
            raise ValueError(f"Each order must hold every number from 0 to {self.order - 1} once.")
        if not np.isfinite(real).all():
            raise ValueError("The reals of a design must be finite.")
        return Designs(order.astype(np.intp), bit.astype(bool), self.confine(real.astype(float)))

    def confine(self, reals: Floats) -> Floats:
        """The reals within their bounds: periodic ones wrapped, the others clipped."""
        if self.periodic.any():
            outside = self.periodic & ((reals < self.lower) | (reals > self.upper))
            wrapped = self.lower + (reals - self.lower) % np.where(self.periodic, self.width, 1.0)
            reals = np.where(outside, wrapped, reals)
        return np.clip(reals, self.lower, self.upper)

    def difference(self, to: Floats, start: Floats) -> Floats:
        """`to - start`, by the shorter way round for periodic reals."""
        step = to - start
        if self.periodic.any():
            step -= self.periodic * self.width * np.round(step / np.where(self.periodic, self.width, 1.0))
        return step
