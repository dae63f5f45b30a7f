"""The clock of one solve: its deadline, Ctrl-C and progress reports."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from rpo_opt.core.options import Options, Progress
from rpo_opt.core.plan import Status

REPORT_INTERVAL = 0.2
# Solvers' own tolerances are about this large, so no smaller gap can be proved.
LEAST_GAP = 1e-6


class Watch:
    """Tells a minimisation when to stop, and passes its best figures to the caller."""

    def __init__(self, options: Options) -> None:
        self.gap = max(options.gap, LEAST_GAP)
        self.seed, self.solver = options.seed, options.solver
        self.solver_options = options.solver_options
        self.interrupted = False
        self._progress = options.progress
        self._start = time.perf_counter()
        self._limit = self._whole_limit = options.time_limit
        self._last = (-math.inf, math.inf)

    @property
    def elapsed(self) -> float:
        """Seconds since the solve began."""
        return time.perf_counter() - self._start

    @property
    def remaining(self) -> float:
        """Seconds until the time limit; none after Ctrl-C."""
        return 0.0 if self.interrupted else max(self._limit - self.elapsed, 0.0)

    @property
    def stopped(self) -> bool:
        """Whether the search should return what it has."""
        return self.remaining == 0

    @property
    def reason(self) -> str:
        """Why the search stopped early, as a sentence."""
        return (
            "Stopped by Ctrl-C."
            if self.interrupted
            else f"Stopped at the time limit of {self._whole_limit:g} s."
        )

    def cutoff(self, objective: float) -> float:
        """The bound that proves a plan of this objective optimal."""
        return objective if math.isinf(objective) else objective - max(self.gap * abs(objective), 1e-9)

    def status(self, objective: float | None, bound: float) -> Status:
        """The status that a search for a minimum has earned. An infinite bound proves that no plan exists."""
        if objective is None:
            return "infeasible" if bound == math.inf else "no_solution"
        return "optimal" if bound >= self.cutoff(objective) else "feasible"

    def report(self, objective: float, bound: float) -> None:
        """Pass on progress: at once for a better plan, otherwise a few times a second."""
        when, best = self._last
        if self._progress and (objective != best or self.elapsed - when > REPORT_INTERVAL):
            self._last = (self.elapsed, objective)
            self._progress(Progress(self.elapsed, _finite(objective), _finite(min(bound, objective))))

    @contextmanager
    def muted(self) -> Iterator[None]:
        """Report no progress from a stage whose figures are not those of the whole solve."""
        progress, self._progress = self._progress, None
        try:
            yield
        finally:
            self._progress = progress

    @contextmanager
    def hurried(self, gap: float = 1.0) -> Iterator[None]:
        """Let a stage stop at a gap of its own: by default, at its first plan."""
        gap, self.gap = self.gap, gap
        try:
            yield
        finally:
            self.gap = gap

    @contextmanager
    def share(self, seconds: float) -> Iterator[None]:
        """Give one stage of the solve at most this long."""
        limit = self._limit
        self._limit = min(limit, self.elapsed + seconds)
        try:
            yield
        finally:
            self._limit = limit


def negating(options: Options) -> Options:
    """Options for a maximisation that is watched as its negative: progress gets its true sign back."""
    if (listener := options.progress) is None:
        return options

    def tell(news: Progress) -> None:
        objective, bound = (None if figure is None else -figure for figure in (news.objective, news.bound))
        listener(Progress(news.elapsed, objective, bound))

    return replace(options, progress=tell)


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


@contextmanager
def watching(options: Options) -> Iterator[Watch]:
    """A watch for which a first Ctrl-C ends the search in good order, and a second at once."""
    watch = Watch(options)
    if threading.current_thread() is not threading.main_thread():
        yield watch
        return

    def interrupt(*_: object) -> None:
        if watch.interrupted:
            raise KeyboardInterrupt
        watch.interrupted = True

    previous = signal.signal(signal.SIGINT, interrupt)
    try:
        yield watch
    finally:
        signal.signal(signal.SIGINT, previous)
