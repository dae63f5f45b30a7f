"""Where a study's cases run: on our process pool, or on a Dask cluster."""

import multiprocessing
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, ParamSpec, TypeVar

import loky

from rpo_opt.core.errors import InputError, optional, printable, shown

CONNECT_SECONDS = 5
WATCH_SECONDS = 5
MAX_WORKERS = 1024
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
# With a process to each core, threads inside the numerical libraries only get in each other's way.
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
POLL = 0.5


class Pool(ThreadPoolExecutor):
    """Each thread drives a process of its own, since one death in a shared pool fails every call in it.

    Unlike multiprocessing, loky never runs the caller's script again, so notebooks and scripts need no guard.
    """

    def __init__(self, workers: int | None = None) -> None:
        super().__init__(workers or loky.cpu_count())
        self._processes: dict[int, tuple[Any, Future[int]]] = {}
        self._guard, self._killed = threading.Lock(), False

    def submit(
        self, fn: Callable[_Arguments, _Result], /, *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> Future[_Result]:
        """Call the function in another process. If that dies, the future holds a BrokenExecutor."""
        return super().submit(self._call, fn, args, kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the processes: after their work, or at once with `cancel_futures`."""
        super().shutdown(wait=not cancel_futures, cancel_futures=cancel_futures)
        with self._guard:
            self._killed = True
            while self._processes:
                _end(self._processes.popitem()[1], kill=cancel_futures)

    def _call(self, function: Callable[..., Any], args: Any, kwargs: Any) -> Any:
        thread = threading.get_ident()
        try:
            with self._guard:
                if self._killed:
                    raise BrokenExecutor("The pool has been shut down.")
                if thread not in self._processes:
                    self._processes[thread] = _process()
                future = self._processes[thread][0].submit(function, *args, **kwargs)
            return future.result()
        except BrokenExecutor:
            with self._guard:
                if process := self._processes.pop(thread, None):
                    _end(process, kill=True)
            raise


def _process() -> tuple[Any, Future[int]]:
    """An executor of one process, and that process's id once it has started."""
    threads = {name: os.environ.get(name, "1") for name in _ONE_THREAD}
    executor = loky.ProcessPoolExecutor(1, initializer=_settle, initargs=(os.getpid(),), env=threads)
    return executor, executor.submit(os.getpid)


def _end(process: tuple[Any, Future[int]], kill: bool) -> None:
    executor, pid = process
    executor.shutdown(kill_workers=kill)
    if kill and sys.platform != "win32" and pid.done() and not pid.exception():
        # Its whole group, since some solvers are programs that outlive the process that started them.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid.result(), signal.SIGKILL)


def _settle(parent: int) -> None:
    if sys.platform != "win32":
        # Out of reach of the terminal's Ctrl-C, which would cut a solve short and pass for its result.
        os.setsid()
        # Otherwise Pyomo's lock has a name, and Python warns of a leak when this process is killed.
        multiprocessing.set_start_method("fork", force=True)
        threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _leave_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(POLL)
    os._exit(1)


@contextmanager
def running(workers: int | None, scheduler: str | None) -> Iterator[Executor]:
    """A pool of `workers` processes, by default one to a core, or else the cluster of a Dask scheduler."""
    if scheduler is not None:
        if workers is not None:
            raise InputError("--workers sizes the local pool, which --scheduler replaces. Give only one.")
        with _cluster(scheduler) as executor:
            yield executor
        return
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"--workers: must be from 1 to {MAX_WORKERS}, not {shown(workers)}.")
    pool = Pool(workers)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    parts = re.fullmatch(r"(?:\w+://)?[^\s/]+:([0-9]{1,5})", address)
    if not parts or not 0 < int(parts[1]) < 2**16:
        raise InputError(f"--scheduler: {shown(address)} is no address. Write it like tcp://HOST:8786.")
    distributed = optional("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {shown(address)} ({printable(str(error))[:200]}). "
            "Check the address, start one with `dask scheduler`, or leave the option out to run here."
        ) from None
    over = threading.Event()
    threading.Thread(target=_watch_workers, args=(client, over), daemon=True).start()
    try:
        # Otherwise Dask merges equal calls, and would answer a second try with the first one's failure.
        yield client.get_executor(pure=False)
    finally:
        over.set()
        client.close()


def _watch_workers(client: Any, over: threading.Event) -> None:
    """Dask waits for workers in silence, and for ever."""
    had_workers = True
    # A lost scheduler is reported through the cases.
    with suppress(Exception):
        while not over.wait(WATCH_SECONDS):
            has_workers = bool(client.nthreads())
            if had_workers and not has_workers:
                print("The cluster has no workers. Waiting for one; Ctrl-C stops.", file=sys.stderr)
            had_workers = has_workers
