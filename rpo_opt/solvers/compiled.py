"""Compilation of the few loops that profiles show to matter."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the result on disk. Infinities keep their meaning."""
    options = {"fastmath": {"nnan", "nsz", "reassoc", "contract"}, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # Numba found no folder that it may write to, as in a read-only container.
        return cast(Function, numba.njit(**options)(function))
