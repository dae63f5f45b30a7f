"""Running one solve in a process of its own, so that a crash or a hang costs nothing else.

The process appends its news to a file, one JSON object a line, so that all it said outlives a crash.
"""

import json
import os
import re
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, wait
from contextlib import suppress
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

from rpo_opt.core.errors import MOST_QUOTED, InputError
from rpo_opt.core.mission import Mission
from rpo_opt.core.options import Options, Progress
from rpo_opt.planning import replayed, unreplayed
from rpo_opt.studies.runner.executors import running

# A solve is killed when it overruns its limit by this many seconds plus this share of the limit.
GRACE, GRACE_SHARE = 10.0, 0.2
# Imports and first-time compilation precede a solve's own clock, which its first report reveals.
START_UP = 90.0
POLL = 0.1


def run_alone(mission: Mission, options: Options) -> dict[str, Any]:
    """The status and figures of a solve, whatever becomes of it. Ctrl-C gives the status "interrupted"."""
    with tempfile.TemporaryDirectory(prefix="rpo-opt-", ignore_cleanup_errors=True) as name:
        news, log = _News(Path(name, "news.jsonl")), Path(name, "log")
        try:
            with running(1, None) as pool:
                future = pool.submit(_solve, mission, options, news.path, log)
                ending = _await(future, news, options.time_limit, log)
        except KeyboardInterrupt:
            ending = {"status": "interrupted", "message": "Stopped by Ctrl-C."}
        news.read()
    outcome = news.result or {**ending, "time": news.elapsed}
    return {**outcome, "memory": news.memory, "history": tuple(news.history)}


class _News:
    """What the process has said so far."""

    def __init__(self, path: Path) -> None:
        path.touch()
        self.path, self._offset, self._start = path, 0, time.monotonic()
        self.history: list[Progress] = []
        self.result: dict[str, Any] = {}
        self.memory: int | None = None

    @property
    def elapsed(self) -> float:
        """Seconds on the solve's clock, or since the process began if it has reported nothing."""
        return time.monotonic() - self._start

    def read(self) -> None:
        """Take in the lines that are new."""
        with self.path.open("rb") as file:
            file.seek(self._offset)
            # The last piece is empty, or a line that is still being written.
            lines = file.read().split(b"\n")[:-1]
        for line in lines:
            self._offset += len(line) + 1
            item = json.loads(line)
            self.memory, self.result = item["memory"], item.get("result", self.result)
            if "progress" in item:
                if not self.history:
                    self._start = time.monotonic() - item["progress"][0]
                self.history.append(Progress(*item["progress"]))


def _await(future: Future[None], news: _News, limit: float, log: Path) -> dict[str, Any]:
    """Wait for the result, and say what it means if there is none."""
    allowed = limit * (1 + GRACE_SHARE) + GRACE
    while wait([future], POLL).not_done:
        news.read()
        if news.elapsed > allowed + (0 if news.history else START_UP):
            return {"status": "killed", "message": f"Still running well past the time limit of {limit:g} s."}
    error = future.exception()
    return {} if error is None else {"status": "crashed", "message": _last_words(error, log)}


def _last_words(error: BaseException, log: Path) -> str:
    if not isinstance(error, BrokenExecutor):
        return f"The process ended with {traceback.format_exception_only(error)[-1].strip()[:MOST_QUOTED]}"
    # loky gives the exit status only in its message, as in "{SIGKILL(-9)}".
    found = re.search(r"\((-?)(\d+)\)\}", str(error))
    how = f" with {'signal' if found[1] else 'exit status'} {found[2]}" if found else ""
    lines = log.read_text(encoding="utf-8", errors="replace").strip().splitlines() if log.exists() else []
    return f"The process ended{how}" + (f": {lines[-1][:MOST_QUOTED]}" if lines else ".")


def _solve(mission: Mission, options: Options, news: Path, log: Path) -> None:
    """The work of the other process. Solvers write what they like to the standard streams."""
    with open(os.devnull, "wb") as nowhere, log.open("wb") as errors:
        os.dup2(nowhere.fileno(), 1)
        os.dup2(errors.fileno(), 2)
    with news.open("a", encoding="ascii") as file:

        def send(**items: object) -> None:
            file.write(json.dumps({**items, "memory": _peak_memory()}, default=float) + "\n")
            file.flush()

        send(result=_result(mission, options, send))


def _result(mission: Mission, options: Options, send: Callable[..., None]) -> dict[str, Any]:
    try:
        claimed = unreplayed(mission, replace(options, progress=lambda news: send(progress=astuple(news))))
    except InputError as error:
        return {"status": "refused", "message": str(error)}
    plan = replayed(claimed) if claimed.found else claimed
    return {
        "status": plan.status,
        "objective": plan.objective,
        "bound": plan.bound,
        "time": plan.solve_time,
        "replay": ("passed" if plan.found else "failed") if claimed.found else None,
        "message": plan.message,
    }


def _peak_memory() -> int | None:
    """In bytes. On Linux, `getrusage` would include the peak of the parent."""
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    with suppress(OSError):
        if found := re.search(rb"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_bytes()):
            return 1024 * int(found[1])
    return None
