"""Running one solve in a process of its own, so that a crash or a hang costs nothing else."""

import json
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rpo_opt.core.mission import Mission
from rpo_opt.core.options import Options, Progress
from rpo_opt.studies.runner import worker

# A solve is killed when it overruns its limit by this many seconds plus this share of the limit.
GRACE, GRACE_SHARE = 10.0, 0.2
# Imports and first-time compilation precede a solve's own clock, which its first report reveals.
START_UP = 90.0
POLL = 0.1


def run_alone(mission: Mission, options: Options) -> dict[str, Any]:
    """The status and figures of a solve, whatever becomes of it. Ctrl-C gives the status "interrupted"."""
    with tempfile.TemporaryDirectory(prefix="rpo-opt-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        (folder / worker.JOB).write_bytes(pickle.dumps((mission, options)))
        news, log = _News(folder / worker.NEWS), folder / "log"
        try:
            with _started(folder, log) as process:
                ending = _await(process, news, options.time_limit, log)
        except KeyboardInterrupt:
            ending = {"status": "interrupted", "message": "Stopped by Ctrl-C."}
        news.read()
    outcome = news.result or {**ending, "time": news.elapsed}
    return {**outcome, "memory": news.memory, "history": tuple(news.history)}


class _News:
    """What the worker has said so far."""

    def __init__(self, path: Path) -> None:
        path.touch()
        self._path, self._offset, self._start = path, 0, time.monotonic()
        self.history: list[Progress] = []
        self.result: dict[str, Any] = {}
        self.memory: int | None = None

    @property
    def elapsed(self) -> float:
        """Seconds on the solve's clock, or since the process began if it has reported nothing."""
        return time.monotonic() - self._start

    def read(self) -> None:
        with self._path.open("rb") as file:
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


@contextmanager
def _started(folder: Path, log: Path) -> Iterator[subprocess.Popen[bytes]]:
    # Unlike multiprocessing, a module of our own never runs the caller's script again.
    command = [sys.executable, "-P", "-m", worker.__name__, str(folder)]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with (
        log.open("wb") as errors,
        subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=errors,
            env=environment,
            start_new_session=True,
        ) as process,
    ):
        try:
            yield process
        finally:
            if sys.platform != "win32":
                # The whole group, since some solvers are programs that the worker starts.
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            process.wait()


def _await(process: subprocess.Popen[bytes], news: _News, limit: float, log: Path) -> dict[str, Any]:
    """Wait for the result, and say what it means if there is none."""
    allowed = limit * (1 + GRACE_SHARE) + GRACE
    while not news.result:
        with suppress(subprocess.TimeoutExpired):
            return {"status": "crashed", "message": _last_words(process.wait(POLL), log)}
        news.read()
        if news.elapsed > allowed + (0 if news.history else START_UP):
            return {"status": "killed", "message": f"Still running well past the time limit of {limit:g} s."}
    return {}


def _last_words(status: int, log: Path) -> str:
    how = f"signal {-status}" if status < 0 else f"exit status {status}"
    lines = log.read_text(encoding="utf-8", errors="replace").strip().splitlines()
    return f"The process ended with {how}" + (f": {lines[-1][:300]}" if lines else ".")
