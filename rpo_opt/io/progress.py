"""Showing the progress of a solve on standard error."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.text import Text

from rpo_opt.core.options import Progress
from rpo_opt.core.report import amount, percent

SECONDS_BETWEEN_LINES = 5.0


@contextmanager
def progress_display(unit: str) -> Iterator[Callable[[Progress], None]]:
    """Yield a callback, whose latest news is shown live on a terminal and as periodic lines elsewhere."""
    start = time.monotonic()
    latest: Progress | None = None

    def update(progress: Progress) -> None:
        nonlocal latest
        latest = progress

    # The display keeps its own clock, since a solver may be silent for a long time.
    def line() -> Text:
        if latest is None:
            return Text(
                f"{time.monotonic() - start:4.0f} s   preparing (a first solve also compiles its loops)"
            )
        return Text(
            f"{time.monotonic() - start:4.0f} s   best {amount(latest.objective, unit)}   "
            f"bound {amount(latest.bound, unit)}   gap {percent(latest.gap)}"
        )

    console = Console(stderr=True, force_jupyter=False)
    if console.is_interactive:
        with Live(console=console, get_renderable=line, transient=True, redirect_stdout=False):
            yield update
    else:
        with _repeating(lambda: console.print(line(), soft_wrap=True)):
            yield update


@contextmanager
def _repeating(action: Callable[[], None]) -> Iterator[None]:
    done = threading.Event()

    def repeat() -> None:
        while not done.wait(SECONDS_BETWEEN_LINES):
            action()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
