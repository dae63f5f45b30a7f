"""What a comparison solves: a mission, or a model that a user has edited, given as it is or by a file."""

import os
import runpy
import sys
import traceback
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple, Self

from rpo_opt.core.errors import InputError, located, printable, shown
from rpo_opt.core.files import PathLike, as_path
from rpo_opt.core.mission import Mission
from rpo_opt.io.missions import load
from rpo_opt.planning import is_cvxpy, is_pyomo


class Subject(NamedTuple):
    """A default name, the mission behind it, the methods to try, and what is `sent` to each row's process."""

    name: str
    mission: Mission
    methods: tuple[str, ...]
    sent: Any

    @classmethod
    def of(cls, source: Any) -> Self:
        """The subject for a mission, a model, a mission file or a script."""
        if isinstance(source, str | os.PathLike):
            path = as_path(source)
            if not is_script(path):
                return cls.of(load(source))._replace(name=path.stem)
            with located(source):
                return cls.of(_model_of(path))._replace(name=path.stem)
        if isinstance(source, Mission):
            return cls(source.kind, source, source.methods, source)
        if not is_model(source):
            raise InputError(
                f"missions: expected a mission or the path of a mission file, not {shown(source)}. "
                "A model from to_pyomo() or to_cvxpy() will do too."
            )
        if is_cvxpy(source):
            from rpo_opt.solvers.models.cvxpy_reading import described

            mission, methods = described(source)
            return cls(f"{mission.kind} model", mission, methods, _Problem(source))
        from rpo_opt.solvers.models.origin import Origin

        origin = Origin.of(source)
        return cls(f"{origin.mission.kind} model", origin.mission, origin.methods, source)


def is_model(source: object) -> bool:
    """Whether this is a Pyomo model or a CVXPY problem."""
    return is_pyomo(source) or is_cvxpy(source)


def is_script(path: PathLike) -> bool:
    """Whether the file is Python, to be run for its model."""
    return as_path(path).suffix.lower() == ".py"


def _model_of(script: Path) -> Any:
    if not script.is_file():
        raise InputError("there is no such file.")
    try:
        # What the script prints must not end up in the table.
        with redirect_stdout(sys.stderr):
            names = runpy.run_path(str(script))
    except (Exception, SystemExit) as error:
        lines = [
            each.lineno for each in traceback.extract_tb(error.__traceback__) if each.filename == str(script)
        ]
        where = f" at line {lines[-1]}" if lines else ""
        raise InputError(
            f"the script stopped{where}: {printable(f'{type(error).__name__}: {error}')}"
        ) from None
    if not is_model(names.get("model")):
        raise InputError(
            "the script must leave its model in the variable `model`: model = mission.to_pyomo()."
        )
    return names["model"]


class _Problem:
    """Arrives in another process as the CVXPY problem itself.

    CVXPY tells variables apart by a number that each process counts from one, so the count must go with it.
    """

    def __init__(self, problem: Any) -> None:
        self._problem = problem

    def __reduce__(self) -> tuple[Any, ...]:
        from cvxpy.lin_ops.lin_utils import get_id

        return _counted_on, (self._problem, get_id())


def _counted_on(problem: Any, count: int) -> Any:
    from cvxpy.lin_ops.lin_utils import ID_COUNTER

    ID_COUNTER.count = max(ID_COUNTER.count, count)
    return problem
