"""Compilation of the few loops that profiles show to matter."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the result on disk. Infinities keep their meaning."""
    return _cached(function, fastmath={"nnan", "nsz", "reassoc", "contract"})


def exactly_compiled(function: Function) -> Function:
    """The same without fast arithmetic, whose rounding differs between fresh and cached code."""
    return _cached(function)


def _cached(function: Function, **options: object) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy", **options)(function))
    except RuntimeError:
        # Numba found no folder that it may write to, as in a read-only container.
        return cast(Function, numba.njit(error_model="numpy", **options)(function))
