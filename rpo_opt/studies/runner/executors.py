"""Where a command's cases run: on a process pool, or on a Dask cluster."""

import re
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from typing import Any

from rpo_opt.core.errors import InputError, optional, printable, shown
from rpo_opt.studies.runner.pool import Pool

CONNECT_SECONDS = 5
WATCH_SECONDS = 5
MAX_WORKERS = 1024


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
