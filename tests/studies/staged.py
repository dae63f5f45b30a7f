"""A kind of mission whose methods succeed and fail in known ways."""

import os
import signal
import time
from pathlib import Path
from typing import ClassVar

from rpo_opt.core.errors import InputError
from rpo_opt.core.kinds import register
from rpo_opt.core.mission import Mission
from rpo_opt.core.options import Progress
from rpo_opt.core.plan import Plan
from rpo_opt.core.verdict import Check, Verdict


class Staged(Mission):
    objective_label: ClassVar[str] = "Cost"
    objective_unit: ClassVar[str] = "kg"
    methods: ClassVar[tuple[str, ...]] = ("sound", "unflyable")

    kind: str = "staged"
    pid_file: str = ""

    def solve(self, options):
        method = options.method
        if options.solver:
            raise InputError(f"{options.solver} is not available.")
        print("chatter from a solver")
        options.progress(Progress(0.01, 20.0, 5.0))
        if self.pid_file:
            Path(self.pid_file).write_text(str(os.getpid()))
        if method == "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        if method == "raise":
            raise RuntimeError("out of luck")
        if method == "ctrl-c":
            os.kill(os.getppid(), signal.SIGINT)
        if method in ("hang", "ctrl-c"):
            time.sleep(100)
        value = 10.0 + options.seed
        return Plan(mission=self, status="optimal", objective=value, bound=value, method=method)

    def verify(self, plan):
        return Verdict((Check("flyable", plan.method != "unflyable", "as staged"),))

    def to_pyomo(self):
        raise NotImplementedError


class Maximised(Staged):
    maximised: ClassVar[bool] = True


register("staged", solve=Staged.solve, verify=Staged.verify)
