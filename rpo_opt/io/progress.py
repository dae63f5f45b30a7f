"""Showing the progress of a solve on standard error."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rpo_opt.core.options import Progress
from rpo_opt.core.report import amount, percent

SECONDS_BETWEEN_LINES = 5.0
# A solve that ends sooner shows nothing, and need not load the display.
QUIET_SECONDS = 1.0


@contextmanager
def progress_display(unit: str) -> Iterator[Callable[[Progress], None]]:
    """Yield a callback, whose latest news is shown live on a terminal and as periodic lines elsewhere."""
    start = time.monotonic()
    latest: Progress | None = None

    def update(progress: Progress) -> None:
        nonlocal latest
        latest = progress

    # The display keeps its own clock, since a solver may be silent for a long time.
    def line() -> str:
        clock = f"{time.monotonic() - start:4.0f} s"
        if latest is None:
            return f"{clock}   preparing (a first solve also compiles its loops)"
        return (
            f"{clock}   best {amount(latest.objective, unit)}   "
            f"bound {amount(latest.bound, unit)}   gap {percent(latest.gap)}"
        )

    done = threading.Event()
    thread = threading.Thread(target=_show, args=(line, done), daemon=True)
    thread.start()
    try:
        yield update
    finally:
        done.set()
        thread.join()


def _show(line: Callable[[], str], done: threading.Event) -> None:
    if done.wait(QUIET_SECONDS):
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    console = Console(stderr=True, force_jupyter=False)
    if console.is_interactive:
        with Live(
            console=console, get_renderable=lambda: Text(line()), transient=True, redirect_stdout=False
        ):
            done.wait()
    else:
        while not done.wait(SECONDS_BETWEEN_LINES):
            console.print(Text(line()), soft_wrap=True)
