"""Libraries that only an extra of the package installs."""

import importlib
from types import ModuleType

from rpo_opt.core.errors import InputError


def optional(library: str, extra: str, purpose: str) -> ModuleType:
    """Import `library`, or say which extra installs it. `purpose` names what needs it."""
    try:
        return importlib.import_module(library)
    except ImportError as error:
        state = "is not installed" if error.name == library else f"cannot be loaded ({error})"
        raise InputError(
            f'{purpose} needs {library}, which {state}. Run pip install ".[{extra}]" in a clone of rpo-opt.'
        ) from None
