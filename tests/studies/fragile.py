"""Killing the process that works on a chosen case."""

import os
import signal
from pathlib import Path


def _guarded(marker, function, work, name, case, seed):
    # A sweep's case starts with its mission.
    chosen = name == "runs 1 to 50" or getattr(case[0], "duration", None) == 500
    if chosen and not (marker and Path(marker).exists()):
        if marker:
            Path(marker).touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return function(work, name, case, seed)


def sabotage(executor, marker=None):
    """Make the executor lose a worker to the chosen case: once if given a `marker` file, or else always."""
    submit = executor.submit
    executor.submit = lambda *call: submit(_guarded, marker, *call)
    return executor
