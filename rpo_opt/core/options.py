"""What the caller asks of a solve, and what a solve tells the caller while it runs."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from rpo_opt.core.errors import InputError, as_known, shown, suggestion


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    """How far the best plan may be from the optimum, as a fraction of its objective."""
    if objective is None or bound is None:
        return None
    distance = abs(objective - bound)
    if distance <= 1e-9:
        return 0.0
    return distance / abs(objective) if objective else math.inf


@dataclass(frozen=True)
class Progress:
    """The state of a running solve."""

    elapsed: float
    objective: float | None
    bound: float | None

    @property
    def gap(self) -> float | None:
        """The relative gap so far."""
        return relative_gap(self.objective, self.bound)


@dataclass(frozen=True)
class Options:
    """The arguments of `solve`, with its defaults."""

    method: str = "auto"
    solver: str | None = None
    gap: float = 1e-4
    time_limit: float = 300.0
    seed: int = 0
    progress: Callable[[Progress], None] | None = None
    solver_options: Mapping[str, Any] = field(default_factory=dict)

    def method_among(self, methods: Sequence[str]) -> str:
        """The method that these options name. "auto" means the first of `methods`."""
        method = as_known(self.method, known := ("auto", *methods))
        if method not in known:
            raise InputError(f"method: {shown(method)} is not available. {suggestion(method, known)}")
        return methods[0] if method == "auto" else method
