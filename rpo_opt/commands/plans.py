"""Make, check and draw plans."""

from typing import Annotated

import typer

import rpo_opt as rpo
from rpo_opt.commands.common import (
    NO_PLAN,
    Commands,
    MissionFile,
    PlanFile,
    check_target,
    load_found,
    load_mission,
    output_option,
    show,
    stop,
    tell,
)
from rpo_opt.core.errors import InputError
from rpo_opt.core.files import as_path, check_output, replacing
from rpo_opt.core.options import Options
from rpo_opt.io.examples import example_text, example_title, examples


def solve(
    mission: MissionFile,
    output: Annotated[str | None, output_option("Write the plan to this .json file.")] = None,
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

    loaded = load_mission(mission)
    check_target(output, (".json",), mission)
    check_target(plot, PLOT_FORMATS, mission)
    plan = rpo.solve(
        loaded, method=method, solver=solver, gap=gap, time_limit=time_limit, seed=seed, progress=True
    )
    # Files come first, so that a closed pipe cannot lose them; the summary is printed even if they fail.
    try:
        if output is not None and not plan.found and as_path(output).exists():
            tell(f"No plan was found, so {output} is left as it was.")
        elif output is not None:
            plan.save(output)
            tell(f"Wrote {output}")
        if plot is not None and plan.found:
            plan.plot(plot)
            tell(f"Wrote {plot}")
    finally:
        show(plan)
    if not plan.found:
        raise typer.Exit(NO_PLAN)


def verify(
    plan: PlanFile,
    truth: Annotated[
        bool, typer.Option("--truth", help="Also show the misses under nonlinear two-body gravity.")
    ] = False,
    j2: Annotated[bool, typer.Option("--j2", help="With --truth: add the Earth's oblateness.")] = False,
) -> None:
    """Replay a plan and check every constraint."""
    if j2 and not truth:
        raise InputError("--j2 is part of the truth check. Add --truth.")
    loaded = load_found(plan)
    verdict = loaded.verify()
    show(verdict)
    if truth and verdict.ok:
        print()
        show(rpo.truth_check(loaded, j2=j2))
    elif truth:
        tell("The truth check is left out, since the plan fails its replay.")
    if not verdict.ok:
        raise typer.Exit(NO_PLAN)


def plot(
    plan: PlanFile, output: Annotated[str, output_option("The .png, .svg or .pdf file to write.")]
) -> None:
    """Draw a plan that passes its replay."""
    from rpo_opt.core.plan import PLOT_FORMATS

    check_target(output, PLOT_FORMATS, plan)
    loaded = load_found(plan)
    if not loaded.verify().ok:
        stop(f"{plan}: the plan fails its replay. See why with: rpo-opt verify {plan}", NO_PLAN)
    loaded.plot(output)
    tell(f"Wrote {output}")


def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The mission to write out.")] = None,
    output: Annotated[
        str | None, output_option("Write to this new .toml file, not to standard output.")
    ] = None,
) -> None:
    """List the shipped missions, or write one out."""
    if name is None:
        if output is not None:
            raise InputError("name the example to write. List them with: rpo-opt example")
        width = max(map(len, examples()), default=0)
        for each, path in examples().items():
            print(f"{each:{width}}  {example_title(path)}")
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
        tell(f"Wrote {output}")


COMMANDS: Commands = {"solve": solve, "verify": verify, "plot": plot, "example": example}
