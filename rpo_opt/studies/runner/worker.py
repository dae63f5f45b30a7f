"""The process of one solve: reads a job from a folder, and appends its news to a file there.

News is one JSON object a line, in a file of its own since solvers write what they like to standard output.
"""

import json
import os
import pickle
import re
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

from rpo_opt.core.errors import InputError
from rpo_opt.core.kinds import part
from rpo_opt.core.mission import Mission
from rpo_opt.core.options import Options
from rpo_opt.planning import replayed

JOB, NEWS = "job.pickle", "news.jsonl"


def main(folder: Path) -> None:
    """Do the job."""
    threading.Thread(target=_leave_with_parent, daemon=True).start()
    mission, options = pickle.loads((folder / JOB).read_bytes())
    with (folder / NEWS).open("a", encoding="ascii") as file:

        def send(**news: object) -> None:
            file.write(json.dumps({**news, "memory": _peak_memory()}, default=float) + "\n")
            file.flush()

        send(result=_result(mission, options, send))


def _result(mission: Mission, options: Options, send: Callable[..., None]) -> dict[str, Any]:
    try:
        claimed = part(mission.kind, "solve")(
            mission, replace(options, progress=lambda news: send(progress=astuple(news)))
        )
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


def _leave_with_parent() -> None:
    # The parent never writes to this pipe, so the read returns only when the parent is gone.
    os.read(0, 1)
    os._exit(1)


def _peak_memory() -> int | None:
    """In bytes. On Linux, `getrusage` would include the peak of the parent."""
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    with suppress(OSError):
        if found := re.search(rb"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_bytes()):
            return 1024 * int(found[1])
    return None


if __name__ == "__main__":
    main(Path(sys.argv[1]))
