"""Arguments, loading and messages that the commands share."""

import json
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

import rpo_opt as rpo
from rpo_opt.core.errors import InputError, printable, shown
from rpo_opt.core.files import as_path, check_output
from rpo_opt.io.examples import examples

if TYPE_CHECKING:
    from rpo_opt.core.mission import Mission

NO_PLAN = 1
BAD_INPUT = 2

Commands = dict[str, Callable[..., None]]
MissionFile = Annotated[str, typer.Argument(metavar="MISSION", help="A mission file, TOML or JSON.")]
PlanFile = Annotated[str, typer.Argument(metavar="PLAN.json", help="A plan file from `solve -o`.")]
SolverOptions = Annotated[
    list[str] | None,
    typer.Option(
        "--solver-option", metavar="NAME=VALUE", help="One of the solver's own options. May be repeated."
    ),
]


def solver_options(pairs: Sequence[str] | None) -> dict[str, object]:
    """Each NAME=VALUE, with a value that reads as a number, true or false taken as one."""
    options: dict[str, object] = {}
    for pair in pairs or ():
        name, equals, text = (part.strip() for part in pair.partition("="))
        if not name or not equals or name in options:
            raise InputError(f"--solver-option: expected NAME=VALUE, each name once, not {shown(pair)}.")
        options[name] = {"true": True, "false": False}.get(text.lower(), text)
        for number in (float, json.loads):
            with suppress(ValueError, RecursionError):
                options[name] = number(text)
    return options


def output_option(description: str) -> object:
    return typer.Option("--output", "-o", metavar="FILE", help=description)


def plot_option(subject: str) -> object:
    return typer.Option(metavar="FILE", help=f"Draw {subject}: .png, .svg or .pdf.")


def check_target(path: str | None, formats: Sequence[str], source: str) -> None:
    if path is None:
        return
    files = as_path(path), as_path(source)
    if all(map(os.path.exists, files)) and os.path.samefile(*files):
        raise InputError(f"{path}: this is the input file. Choose another name for the output.")
    check_output(path, formats)


def load_mission(path: str) -> "Mission":
    name = path.removesuffix(".toml")
    if name in examples() and not os.path.exists(path):
        raise InputError(f"{path}: no such file. Write it out first: rpo-opt example {name} -o {name}.toml")
    return rpo.load(path)


def load_found(path: str) -> "rpo.Plan":
    plan = rpo.load_plan(path)
    if not plan.found:
        stop(f"{path}: holds no plan to fly; its status is {plan.status}. {plan.message}".rstrip(), NO_PLAN)
    return plan


def show(result: object) -> None:
    if sys.stdout.isatty():
        from rich.console import Console

        Console().print(result)
    else:
        print(result, flush=True)


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr)


def stop(message: str, status: int) -> NoReturn:
    tell(message)
    sys.exit(status)


def quantity_option(metavar: str, description: str, dimension: str = "pure number") -> object:
    """An option that takes a number, or text with a unit as in a mission file."""

    def read(text: str) -> float:
        from rpo_opt.core.units import to_si

        with suppress(ValueError):
            return float(text)
        try:
            return to_si(text, dimension)
        except InputError as error:
            raise typer.BadParameter(str(error)) from None

    return typer.Option(metavar=metavar, help=description, parser=read)
