"""Running the independent cases of a study on any executor, without ever losing a finished one."""

import hashlib
import json
import sys
import time
import warnings
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import closing, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

import numpy as np

from rpo_opt.core.errors import InputError, check_switch, located, printable, shown
from rpo_opt.core.files import PathLike, as_path, check_output
from rpo_opt.core.units import UNITS, to_si
from rpo_opt.studies.runner.executors import Pool
from rpo_opt.studies.runner.journal import Journal, Outcome

Case = TypeVar("Case")
Work = Callable[[Case, np.random.Generator], Any]
MAX_RUNS = 100_000
SECONDS_BETWEEN_LINES = 2.0
# Waiting in short spells lets Ctrl-C through on Windows.
POLL = 0.5


def run_batch(
    work: Work[Case],
    cases: Mapping[str, Case],
    *,
    study: Mapping[str, Any],
    seed: int = 0,
    executor: Executor | None = None,
    results: PathLike | None = None,
    progress: bool = False,
    finished: Callable[[Outcome], None] | None = None,
) -> list[Outcome]:
    """Call `work(case, generator)` for each named case, and give the outcomes in the order of the cases.

    `work` and the cases must pickle, and `work` returns what JSON can hold, or NumPy arrays. A case's random
    numbers depend on `seed` and its name alone. A case that raises or kills its worker gets an `error`.
    After Ctrl-C, the cases not yet finished are left out.

    `results` is a .jsonl file that gets each outcome at once. Cases that succeeded there are not run again,
    so `study` must hold, as JSON, all that a result depends on besides the seed and the case's name.
    `finished` is told of each outcome as it comes, starting with those that the file held.
    """
    check_running(executor, progress)
    journal = None if results is None else Journal(results, {**study, "seed": seed})
    earlier = journal.earlier if journal else {}
    done = {name: earlier[name] for name in cases if name in earlier and earlier[name].error is None}
    calls = {name: (work, name, case, seed) for name, case in cases.items() if name not in done}
    tell = finished or (lambda _: None)
    for outcome in done.values():
        tell(outcome)
    said = -SECONDS_BETWEEN_LINES
    with suppress(KeyboardInterrupt), closing(_outcomes(calls, executor)) as outcomes:
        for outcome in outcomes:
            done[outcome.case] = outcome
            if journal:
                journal.append(outcome)
            tell(outcome)
            if progress and (len(done) == len(cases) or time.monotonic() - said > SECONDS_BETWEEN_LINES):
                said, failed = time.monotonic(), sum(each.error is not None for each in done.values())
                print(f"{len(done)}/{len(cases)} cases done, {failed} failed", file=sys.stderr)
    return [done[name] for name in cases if name in done]


def check_running(executor: object, progress: object) -> None:
    """Refuse bad arguments of `run_batch`, for a study that has slow work to do before it."""
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            f"executor: expected a concurrent.futures.Executor, not {shown(executor)}. "
            "Leave it out for a process pool, or pass a Dask client's get_executor(pure=False)."
        )
    check_switch("progress", progress)


def journal_of(results: PathLike | None) -> Path | None:
    """The .jsonl file, beside a study's table, from which the study resumes."""
    if results is None:
        return None
    check_output(results, (".csv",))
    return as_path(results).with_suffix(".jsonl")


def fingerprint(*content: object) -> str:
    """A short name for content that JSON can hold."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def generator(seed: int, name: str) -> np.random.Generator:
    """The random numbers of one case."""
    return np.random.default_rng([int.from_bytes(hashlib.sha256(json.dumps(name).encode()).digest()), seed])


def _outcomes(calls: dict[str, Any], executor: Executor | None) -> Generator[Outcome, None, None]:
    """A lost case gets a second try on our own pool.

    Other executors cannot tell which case killed a worker: a process pool fails every call, and Dask may
    fail those that were queued on that worker.
    """
    pool = executor if isinstance(executor, Pool) else Pool()
    try:
        lost = yield from _attempt(calls, executor or pool)
        if lost and executor not in (None, pool):
            message = f"The executor lost {len(lost)} of the cases, which now run on a local process pool."
            warnings.warn(message, RuntimeWarning, stacklevel=4)
        lost = yield from _attempt({name: calls[name] for name in lost}, pool)
        yield from (Outcome(name, error=why) for name, why in lost.items())
    finally:
        if pool is not executor:
            pool.shutdown(cancel_futures=True)


def _attempt(calls: dict[str, Any], executor: Executor) -> Generator[Outcome, None, dict[str, str]]:
    """Yield the outcomes as they come, and return the cases that gave none, each with the reason."""
    names: dict[Future[Outcome], str] = {}
    finished: SimpleQueue[Future[Outcome]] = SimpleQueue()
    lost = {}
    try:
        for name, call in calls.items():
            try:
                future = executor.submit(_run, *call)
            except BrokenExecutor as error:
                lost[name] = _described(error)
            except RuntimeError as error:
                raise InputError(f"executor: it takes no work ({error}). Pass one that is running.") from None
            else:
                names[future] = name
                future.add_done_callback(finished.put)
        while names:
            with suppress(Empty):
                future = finished.get(timeout=POLL)
                name = names.pop(future)
                if failure := CancelledError() if future.cancelled() else future.exception():
                    lost[name] = _described(failure)
                else:
                    yield future.result()
    finally:
        for future in names:
            future.cancel()
    return lost


def _run(work: Work[Case], name: str, case: Case, seed: int) -> Outcome:
    try:
        # Through JSON, so that a fresh result equals one that is read back from the file.
        return Outcome(name, json.loads(json.dumps(work(case, generator(seed, name)), default=_plain)))
    except (Exception, SystemExit) as error:
        return Outcome(name, error=_described(error))


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"JSON cannot hold a {type(value).__name__}")


def _described(error: BaseException) -> str:
    if isinstance(error, BrokenExecutor):
        return "Its process died."
    words = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return printable(" ".join(words.split())[:500])


def spread(key: str, value: object, dimension: str, most: float) -> float:
    """A standard deviation in SI."""
    with located(key):
        if not 0 <= (size := to_si(value, dimension)) <= most:
            unit = next(iter(UNITS[dimension]))
            hint = "Check the unit." if unit else "For 5%, write 0.05."
            raise InputError(f"must be from 0 to {f'{most:g} {unit}'.strip()}, not {shown(value)}. {hint}")
    return size
