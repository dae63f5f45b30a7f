"""Compare methods and solvers on missions of any kind."""

import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from rpo_opt.core.data import is_list
from rpo_opt.core.errors import InputError, check_switch, printable, shown
from rpo_opt.core.files import PathLike
from rpo_opt.core.mission import Mission
from rpo_opt.core.options import Options
from rpo_opt.planning import checked_options
from rpo_opt.studies.compare.result import Comparison
from rpo_opt.studies.compare.row import Row
from rpo_opt.studies.compare.subject import Subject, is_model
from rpo_opt.studies.runner.isolation import run_alone

# A model, whose type is known only once Pyomo or CVXPY is imported, is the `Any`.
Source = Mission | PathLike | Any


def compare(
    missions: Source | Iterable[Source] | Mapping[str, Source],
    *,
    methods: str | Iterable[str] | None = None,
    solvers: str | Iterable[str] | None = None,
    gap: float = Options.gap,
    time_limit: float | None = None,
    seed: int = Options.seed,
    progress: bool = False,
    solver_options: Mapping[str, Any] | None = None,
) -> Comparison:
    """Solve each mission by each method with each solver, one at a time and each in its own process.

    `missions` is a mission, an edited model or a file, a list of them, or a dictionary that names them. A .py
    file is run, and must leave its model in the variable `model`. The default is every method of the
    mission's kind, with its usual solver. `gap`, `time_limit`, `seed` and `solver_options` are those of
    `solve`, for each row. A refusal, a crash or a hang is a row that says so, and Ctrl-C keeps the finished
    rows.

    Example:
        print(rpo.compare(mission, methods=["legs", "big-m"], time_limit="10 s"))
    """
    options = checked_options(Options.method, None, gap, time_limit, seed, solver_options)
    check_switch("progress", progress)
    chosen, named = _names("methods", methods), _named(missions)
    engines: list[str | None] = [*_names("solvers", solvers)] or [None]
    rows = [
        Row(name, method, solver, "skipped")
        for name, subject in named.items()
        for method in chosen or subject.methods
        for solver in engines
    ]
    # Between two solves, Ctrl-C leaves the rows not yet run marked as skipped.
    with suppress(KeyboardInterrupt):
        for index, row in enumerate(rows):
            if progress:
                print(printable(f"{index + 1}/{len(rows)}  {row.mission}: {row.label}"), file=sys.stderr)
            outcome = run_alone(
                named[row.mission].sent, replace(options, method=row.method, solver=row.solver)
            )
            rows[index] = replace(row, **outcome)
            if rows[index].status == "interrupted":
                break
    return Comparison(tuple(rows), {name: each.mission for name, each in named.items()}, options.gap)


def _names(key: str, given: Any) -> list[str]:
    if given is None:
        return []
    names = list(given) if is_list(given) else [given]
    if not names:
        raise InputError(f"{key}: the list is empty. Name one, or leave it out for the default.")
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"{key}: expected a name or a list of names, not {shown(name)}.")
    return list(dict.fromkeys(names))


def _named(given: Any) -> dict[str, Subject]:
    if isinstance(given, Mapping):
        pairs = [(str(name), Subject.of(source)) for name, source in given.items()]
    else:
        # A Pyomo model can be iterated over, like a list.
        sources = given if is_list(given) and not is_model(given) else [given]
        pairs = [((subject := Subject.of(source)).name, subject) for source in sources]
    if not pairs:
        raise InputError("missions: there are none. Give at least one mission or mission file.")
    named: dict[str, Subject] = {}
    for name, subject in pairs:
        copies = (f"{name} ({number})" for number in range(2, len(pairs) + 2))
        named[next(each for each in (name, *copies) if each not in named)] = subject
    return named
