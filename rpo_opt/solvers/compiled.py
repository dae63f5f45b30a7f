"""Compilation of the few loops that profiles show to matter."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the result on disk. Infinities keep their meaning."""
    flags = {"nnan", "nsz", "reassoc", "contract"}
    return cast(Function, numba.njit(cache=True, fastmath=flags, error_model="numpy")(function))
