"""Hand a model to an outside solver."""

from typing import Any

from rpo_opt.core.files import PathLike, check_output
from rpo_opt.core.mission import Mission
from rpo_opt.planning import check_subject

MODEL_FORMATS = (".lp", ".mps")


def export(mission_or_model: Mission | Any, path: PathLike) -> None:
    """Write a mission's model, or your own, as an .lp or .mps file."""
    check_subject(mission_or_model)
    check_output(path, MODEL_FORMATS)
    from rpo_opt.solvers.export import write_model

    model = mission_or_model.to_pyomo() if isinstance(mission_or_model, Mission) else mission_or_model
    write_model(model, path)
