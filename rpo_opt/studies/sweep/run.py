"""Solve a mission for every combination of some of its keys' values."""

import math
import os
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from itertools import chain, product
from pathlib import Path
from typing import Any, Literal

import numpy as np

from rpo_opt.core.errors import InputError, as_known, located, shown, suggestion
from rpo_opt.core.files import PathLike, as_path
from rpo_opt.core.mission import Mission
from rpo_opt.core.options import Options
from rpo_opt.core.plan import Plan
from rpo_opt.io.missions import from_keys, load, read_keys
from rpo_opt.io.text import named_file
from rpo_opt.planning import checked_options, solve
from rpo_opt.studies.runner.batch import check_running, fingerprint, journal_of, run_batch
from rpo_opt.studies.runner.journal import Outcome
from rpo_opt.studies.sweep.keys import Variations
from rpo_opt.studies.sweep.result import Sweep, tabulated
from rpo_opt.studies.sweep.values import MAX_CASES, Case, read_values, scale_of

REFUSED = "Refused: "
# Rewriting a long table after every case would take longer than the cases.
WRITING_SHARE, QUICK_WRITE = 0.05, 0.1


def sweep(
    mission: Mission | PathLike,
    values: Mapping[str, Iterable[Any] | str],
    *,
    prefer: Literal["less", "more"] = "less",
    method: str = Options.method,
    solver: str | None = None,
    gap: float = Options.gap,
    time_limit: float | None = None,
    seed: int = Options.seed,
    executor: Executor | None = None,
    results: PathLike | None = None,
    progress: bool = False,
) -> Sweep:
    """Solve a mission, or a mission file, on the grid of `values`, such as {"duration": ["1 h", "2 h"]}.

    Keys may lead inside: `orbit.eccentricity`, `targets[0].dwell`, `targets[*].dwell`, `vehicles.count`.
    The Pareto fronts set the objective against the first key with numbers, of which you `prefer` less or
    more. The options of `solve` hold for each case.

    Cases go to `executor`, by default a process pool. As they finish, they are written to the .csv file
    `results` and their plans beside it, and the same call resumes from there. Ctrl-C keeps what is finished.

    Example:
        rpo.sweep(mission, {"duration": ["1 h", "2 h"]}).save("cases.csv")
    """
    options = checked_options(method, solver, gap, time_limit, seed)
    check_running(executor, progress)
    if (preferred := as_known(prefer, ("less", "more"))) not in ("less", "more"):
        raise InputError(f"prefer: {shown(prefer)} is not available. {suggestion(prefer, ('less', 'more'))}")
    base, written, folder = _source(mission)
    options.method_among(base.methods)
    grid = _grid(values)
    variations = Variations(base, written, grid)
    journal = journal_of(results)
    if results is not None:
        _check_not_read(as_path(results), folder, [*written.values(), *chain(*grid.values())])
    record = _Record(grid, _traded(grid, variations), preferred, results)
    asked = {key: getattr(options, key) for key in ("method", "solver", "gap", "time_limit", "seed")}
    jobs = {}
    for combination in product(*grid.values()):
        settings = dict(zip(grid, combination, strict=True))
        try:
            varied = from_keys(variations.keys(settings), folder)
        except InputError as error:
            record.cases.append(Case(settings, "invalid", message=str(error)))
            continue
        # Named for all that its plan depends on, a case is found again in any grid, and is never stale.
        name = fingerprint(varied.model_dump(mode="json"), asked)
        jobs[name] = (varied, asked)
        record.expect(name, varied, settings)
    if not jobs:
        raise InputError(f"no case is a valid mission. In the first, {record.cases[0].message}")
    run_batch(
        _solved,
        jobs,
        study={"kind": "sweep"},
        executor=executor,
        results=journal,
        progress=progress,
        finished=record.add,
    )
    return record.written()


def _source(mission: Mission | PathLike) -> tuple[Mission, dict[str, Any], Path]:
    if isinstance(mission, Mission):
        return mission, mission.model_dump(mode="json"), Path()
    return load(mission), read_keys(mission), as_path(mission).parent


def _check_not_read(results: Path, folder: Path, values: list[Any]) -> None:
    """A mission's table often shares its name, and so may the results."""
    for value in values:
        if isinstance(value, dict):
            _check_not_read(results, folder, list(value.values()))
        table = (
            named_file(folder, value) if isinstance(value, str) and value.isprintable() and value else folder
        )
        if os.path.isfile(table) and results.exists() and table.samefile(results):
            raise InputError(f"{results}: the mission reads this table. Choose another name for the output.")


def _grid(values: object) -> dict[str, tuple[Any, ...]]:
    if not isinstance(values, Mapping) or not values or not all(isinstance(key, str) for key in values):
        raise InputError('values: expected keys and their values, such as {"duration": ["1 h", "2 h"]}.')
    grid = {}
    for key, given in values.items():
        with located(shown(key)):
            grid[key] = read_values(given)
    if math.prod(map(len, grid.values())) > MAX_CASES:
        raise InputError(f"the grid has more than {MAX_CASES} cases. Give fewer values.")
    return grid


def _traded(grid: dict[str, tuple[Any, ...]], variations: Variations) -> str | None:
    """The first key with several numbers. A count serves only if there is no other."""
    numeric = [key for key, values in grid.items() if scale_of(values)]
    return min(numeric, key=lambda key: (len(grid[key]) == 1, variations.counts(key)), default=None)


def _solved(job: tuple[Mission, dict[str, Any]], _generator: np.random.Generator) -> dict[str, Any]:
    try:
        return solve(job[0], **job[1]).model_dump(mode="json", exclude={"mission"})
    except InputError as error:
        # As a failure it is tried again on resuming, when a missing solver may have been installed.
        raise InputError(f"{REFUSED}{error}") from None


class _Record:
    """The cases so far, kept on the disk if there is a `results` file."""

    def __init__(
        self, grid: dict[str, tuple[Any, ...]], traded: str | None, prefer: str, results: PathLike | None
    ) -> None:
        self.cases: list[Case] = []
        self._layout, self._results, self._due = (grid, traded, prefer), results, 0.0
        self._expected: dict[str, tuple[Mission, list[int]]] = {}
        self._folder = None if results is None else as_path(results).with_suffix(".plans")
        if self._folder and self._folder.exists() and not self._folder.is_dir():
            raise InputError(
                f"{self._folder}: a file is in the way of the plans' folder. Choose another name."
            )

    def expect(self, name: str, mission: Mission, settings: dict[str, Any]) -> None:
        self._expected.setdefault(name, (mission, []))[1].append(len(self.cases))
        self.cases.append(Case(settings, "unfinished"))

    def add(self, outcome: Outcome) -> None:
        mission, rows = self._expected[outcome.case]
        if outcome.error is None:
            with located(f"the stored case {outcome.case}"):
                stored = outcome.result if isinstance(outcome.result, dict) else {}
                plan = Plan(**{**stored, "mission": mission})
            case = Case({}, plan.status, plan, plan.message, self._kept(plan, outcome.case))
        else:
            status = "invalid" if outcome.error.startswith(REFUSED) else "crashed"
            case = Case({}, status, message=outcome.error.removeprefix(REFUSED))
        for row in rows:
            self.cases[row] = replace(case, values=self.cases[row].values)
        if self._results is not None and (start := time.monotonic()) >= self._due:
            self.written()
            if (taken := time.monotonic() - start) > QUICK_WRITE:
                self._due = start + taken / WRITING_SHARE

    def written(self) -> Sweep:
        table = tabulated(self.cases, *self._layout)
        if self._results is not None:
            table.save(self._results)
        return table

    def _kept(self, plan: Plan, name: str) -> Path | None:
        if self._folder is None or not plan.found:
            return None
        try:
            self._folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"{self._folder}: cannot be made: {error.strerror or error}.") from None
        plan.save(path := self._folder / f"{name}.json")
        return path
