"""The `rpo-opt` command. Each command imports what it needs, so that `--help` is quick."""

import io
import os
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

import rpo_opt as rpo
from rpo_opt.core.errors import InputError, printable
from rpo_opt.core.files import as_path, check_output, replacing
from rpo_opt.core.options import Options
from rpo_opt.io.examples import example_text, examples

if TYPE_CHECKING:
    from rpo_opt.core.mission import Mission

NO_PLAN = 1
BAD_INPUT = 2

app = typer.Typer(
    help="Plan spacecraft rendezvous and proximity operations by optimisation.",
    epilog="Exit status: 0 with a verified plan, 1 with none, 2 for bad input.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

MissionFile = Annotated[str, typer.Argument(metavar="MISSION", help="A mission file, TOML or JSON.")]
PlanFile = Annotated[str, typer.Argument(metavar="PLAN.json", help="A plan file from `solve -o`.")]


def _output(description: str) -> object:
    return typer.Option("--output", "-o", metavar="FILE", help=description)


@app.command()
def solve(
    mission: MissionFile,
    output: Annotated[str | None, _output("Write the plan to this .json file.")] = None,
    method: Annotated[
        str, typer.Option(metavar="M", help="For tours: auto, legs or big-m.")
    ] = Options.method,
    solver: Annotated[str | None, typer.Option(metavar="S", help="For tours: highs.")] = None,
    gap: Annotated[float, typer.Option(metavar="G", help="Stop at this relative gap.")] = Options.gap,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="Stop with the best plan so far; inf for no limit.")
    ] = Options.time_limit,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the search.")] = Options.seed,
    plot: Annotated[
        str | None, typer.Option(metavar="FILE", help="Draw the plan: .png, .svg or .pdf.")
    ] = None,
) -> None:
    """Find the best plan for a mission, replay it and print it."""
    from rpo_opt.core.plan import PLOT_FORMATS

    loaded = _load_mission(mission)
    _check_output(output, (".json",), mission)
    _check_output(plot, PLOT_FORMATS, mission)
    plan = rpo.solve(
        loaded, method=method, solver=solver, gap=gap, time_limit=time_limit, seed=seed, progress=True
    )
    # Files come first, so that a closed pipe cannot lose them; the summary is printed even if they fail.
    try:
        if output is not None and not plan.found and as_path(output).exists():
            _tell(f"No plan was found, so {output} is left as it was.")
        elif output is not None:
            plan.save(output)
            _tell(f"Wrote {output}")
        if plot is not None and plan.found:
            plan.plot(plot)
            _tell(f"Wrote {plot}")
    finally:
        _show(plan)
    if not plan.found:
        raise typer.Exit(NO_PLAN)


@app.command()
def export(mission: MissionFile, output: Annotated[str, _output("The .lp or .mps file to write.")]) -> None:
    """Write a mission's model for another solver."""
    from rpo_opt.planning import MODEL_FORMATS

    loaded = _load_mission(mission)
    _check_output(output, MODEL_FORMATS, mission)
    rpo.export(loaded, output)
    _tell(f"Wrote {output}")


@app.command()
def verify(plan: PlanFile) -> None:
    """Replay a plan and check every constraint."""
    verdict = _load_found(plan).verify()
    _show(verdict)
    if not verdict.ok:
        raise typer.Exit(NO_PLAN)


@app.command()
def plot(plan: PlanFile, output: Annotated[str, _output("The .png, .svg or .pdf file to write.")]) -> None:
    """Draw a plan that passes its replay."""
    from rpo_opt.core.plan import PLOT_FORMATS

    _check_output(output, PLOT_FORMATS, plan)
    loaded = _load_found(plan)
    if not loaded.verify().ok:
        _stop(f"{plan}: the plan fails its replay. See why with: rpo-opt verify {plan}", NO_PLAN)
    loaded.plot(output)
    _tell(f"Wrote {output}")


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The mission to write out.")] = None,
    output: Annotated[str | None, _output("Write to this new .toml file, not to standard output.")] = None,
) -> None:
    """List the shipped missions, or write one out."""
    if name is None:
        if output is not None:
            raise InputError("name the example to write. List them with: rpo-opt example")
        width = max(map(len, examples()), default=0)
        for each in examples():
            print(f"{each:{width}}  {example_text(each).splitlines()[0].removeprefix('# ')}")
    elif output is None:
        print(example_text(name), end="")
    else:
        text = example_text(name)
        check_output(output, (".toml",))
        if as_path(output).exists():
            raise InputError(
                f"{output}: the file exists, and may hold your own mission. Choose another name."
            )
        with replacing(output) as temporary:
            temporary.write_text(text, encoding="utf-8")
        _tell(f"Wrote {output}")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and exit with its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the console's code page lacks must not cost the result.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="rpo-opt")
    except InputError as error:
        _stop(str(error), BAD_INPUT)


def _check_output(path: str | None, formats: Sequence[str], source: str) -> None:
    if path is None:
        return
    files = as_path(path), as_path(source)
    if all(map(os.path.exists, files)) and os.path.samefile(*files):
        raise InputError(f"{path}: this is the input file. Choose another name for the output.")
    check_output(path, formats)


def _load_mission(path: str) -> "Mission":
    name = path.removesuffix(".toml")
    if name in examples() and not os.path.exists(path):
        raise InputError(f"{path}: no such file. Write it out first: rpo-opt example {name} -o {name}.toml")
    return rpo.load(path)


def _load_found(path: str) -> "rpo.Plan":
    plan = rpo.load_plan(path)
    if not plan.found:
        _stop(f"{path}: holds no plan to fly; its status is {plan.status}. {plan.message}".rstrip(), NO_PLAN)
    return plan


def _show(result: object) -> None:
    if sys.stdout.isatty():
        from rich.console import Console

        Console().print(result)
    else:
        print(result, flush=True)


def _tell(message: str) -> None:
    print(printable(message), file=sys.stderr)


def _stop(message: str, status: int) -> NoReturn:
    _tell(message)
    sys.exit(status)
