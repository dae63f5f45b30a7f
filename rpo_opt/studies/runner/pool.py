"""The default executor of studies: a process pool in which a death costs only the call in hand."""

import os
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from typing import Any, ParamSpec, TypeVar

import loky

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
        self._processes: dict[int, Any] = {}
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
                self._processes.popitem()[1].shutdown(kill_workers=cancel_futures)

    def _call(self, function: Callable[..., Any], args: Any, kwargs: Any) -> Any:
        thread = threading.get_ident()
        try:
            with self._guard:
                if self._killed:
                    raise BrokenExecutor("The pool has been shut down.")
                if thread not in self._processes:
                    self._processes[thread] = _process()
                future = self._processes[thread].submit(function, *args, **kwargs)
            return future.result()
        except BrokenExecutor:
            with self._guard:
                self._processes.pop(thread, None)
            raise


def _process() -> Any:
    threads = {name: os.environ.get(name, "1") for name in _ONE_THREAD}
    return loky.ProcessPoolExecutor(1, initializer=_settle, initargs=(os.getpid(),), env=threads)


def _settle(parent: int) -> None:
    if sys.platform != "win32":
        # Out of reach of the terminal's Ctrl-C, which would cut a solve short and pass for its result.
        os.setsid()
        threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _leave_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(POLL)
    os._exit(1)
