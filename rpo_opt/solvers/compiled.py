"""Compilation of the few loops that profiles show to matter."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from rpo_opt.solvers.compiler import CompactCompiler, KernelCompiler, SubroutineCompiler

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")
MOST_THREADS = 4
# Fast arithmetic under which infinities keep their meaning.
FAST = {"nnan", "nsz", "reassoc", "contract"}


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the result on disk. Infinities keep their meaning."""
    return _cached(function, fastmath=FAST, nogil=True)


def compactly_compiled(function: Function) -> Function:
    """The same for code whose loops are all short. It runs as fast, and compiles sooner."""
    return _cached(function, fastmath=FAST, nogil=True, pipeline_class=CompactCompiler)


def side_by_side(
    function: Callable[[Item], Result], items: Iterable[Item], *, worthwhile: bool
) -> list[Result]:
    """`map`, on several cores if that is worthwhile: if each call spends a millisecond in `compiled` code.

    The calls must not depend on each other, so the results are the same on any number of cores.
    """
    items = list(items)
    if not worthwhile or (threads := min(len(items), cores(), MOST_THREADS)) < 2:
        return list(map(function, items))
    # A pool that outlived the call would have no threads in a forked process.
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def subroutine(function: Function) -> Function:
    """Part of a `compiled` function. It makes no array and needs no wrapper, so it compiles sooner."""
    options = {
        "fastmath": FAST,
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
        "_nrt": False,
        "no_rewrites": True,
    }
    return cast(Function, register_jitable(pipeline_class=SubroutineCompiler, **options)(function))


def compiled_in_place(function: Function) -> Function:
    """As `exactly_compiled`, for code that makes no array. It counts no references, so calls are cheap."""
    return _cached(function, _nrt=False)


def exactly_compiled(function: Function) -> Function:
    """The same without fast arithmetic, whose rounding differs between fresh and cached code."""
    return _cached(function)


def uncached(function: Function) -> bool:
    """Whether a compiled function has a cache on disk, and nothing in it yet."""
    with suppress(Exception):
        return not cast(Any, function)._cache._cache_file._load_index()
    return False


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """A cache whose faults, such as a full disk or a damaged file, cost time and never the solve."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled code, or None if it must be compiled again."""
        # Numba would first load all of its compiler, and SciPy with it. Stored code needs only the runtime.
        with suppress(Exception):
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        try:
            return super().load_overload(signature, context)
        except Exception:  # A damaged pickle may raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        """Keep the compiled code if that can be done."""
        with suppress(Exception):
            super().save_overload(*arguments)


def _cached(function: Function, **options: object) -> Function:
    usual = {"error_model": "numpy", "no_cfunc_wrapper": True, "pipeline_class": KernelCompiler}
    dispatcher = numba.njit(**usual | options)(function)
    # Numba may find no folder that it can write to, as in a read-only container.
    with suppress(RuntimeError, OSError):
        dispatcher._cache = _OptionalCache(function)
    return cast(Function, dispatcher)
