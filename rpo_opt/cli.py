"""The `rpo-opt` command."""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from rpo_opt import __version__
from rpo_opt.commands import models, plans, studies, survey
from rpo_opt.commands.common import BAD_INPUT, stop, tell
from rpo_opt.core.errors import InputError

# New objects before the first search for garbage, which is more than start-up makes, and between later ones.
OBJECTS_AT_START, OBJECTS_BETWEEN_COLLECTIONS = 500_000, 100_000

app = typer.Typer(
    help="Plan spacecraft rendezvous and proximity operations by optimisation.",
    epilog="Exit status: 0 with a verified plan, 1 with none, 2 for bad input.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"rpo-opt {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


for group in (plans, models, studies, survey):
    for name, command in group.COMMANDS.items():
        app.command(name)(command)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and exit with its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the console's code page lacks must not cost the result.
        sys.stdout.reconfigure(errors="backslashreplace")
    if arguments is None:
        # Libraries make many objects that last. It is slow to search them for garbage, on exit too.
        gc.set_threshold(OBJECTS_AT_START)
        gc.callbacks.append(lambda *_: gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS))
        atexit.register(gc.freeze)
        # Pydantic would look through every installed package for plug-ins, of which we use none.
        os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(arguments, prog_name="rpo-opt")
    except InputError as error:
        stop(str(error), BAD_INPUT)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    tell(f"Warning: {message}")
