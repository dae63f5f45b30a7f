"""Write a Pyomo model as an .lp or .mps file, with names that any reader takes and that map back."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.opt import WriterFactory

from rpo_opt.core.errors import InputError, quoted
from rpo_opt.core.files import PathLike, replacing, write_text
from rpo_opt.solvers.backends.highs import new_highs
from rpo_opt.solvers.program.matrices import active_objective

# The strictest common reader, CBC, takes 100 characters, and Pyomo adds five to a row's name.
MAX_NAME = 95
MAX_PART = 28
# The column that Pyomo adds to carry constants.
CONSTANT = "ONE_VAR_CONSTANT"

NEGATED = "The model maximises. This file minimises the negative of its objective."
FOR_CBC = 'In CBC, set "preprocess off": its preprocessing can give a wrong optimum on Big-M rows.'

_COMMENT = {"lp": "\\", "mps": "*"}

# What an .lp reader would take for a number or for a word of the format.
_RESERVED = re.compile(
    r"\d|inf|nan|e\d|(e|st|end|free|bounds?|bin|binary|binaries|gen|generals?|integers?|semis?|sos|subject|such"
    r"|(min|max)(imum|imi[sz]e)?)$",
    re.IGNORECASE,
)


class Start(NamedTuple):
    """A MIP start: its file, its values by column name, and its objective."""

    path: PathLike
    columns: dict[str, float]
    objective: float


def write_model(model: Any, path: PathLike, notes: Sequence[str] = (), start: Start | None = None) -> None:
    """Write the format that the path's suffix names, under these comments, and any start beside it."""
    objective, names = active_objective(model), file_names(model)
    with replacing(path) as temporary:
        kind = temporary.suffix.lower()[1:]
        options: dict[str, Any] = {"labeler": lambda item: names.get(item) or item.name}
        # MPS has no sense that all readers know: CBC ignores OBJSENSE, and GLPK rejects it.
        negate = kind == "mps" and not objective.is_minimizing()
        if kind == "mps":
            options["skip_objective_sense"] = True
        try:
            with _negated(objective) if negate else nullcontext():
                WriterFactory(kind)(model, str(temporary), lambda _: True, options)
        except (ValueError, RuntimeError) as error:
            raise InputError(f"{path}: this format cannot hold the model. {quoted(error)}") from None
        notes = [*notes, *[NEGATED] * negate, FOR_CBC]
        header = "".join(f"{_COMMENT[kind]} {note}\n" for note in notes).encode()
        # SCIP reads a square only without the spaces.
        text = temporary.read_bytes().replace(b" ^ 2", b"^2")
        if kind == "mps":
            # Without the word FREE, CBC takes lines with short names for the fixed format.
            title = _cut(_escaped(str(model.name)), MAX_PART, "") or "model"
            text = re.sub(rb"(?sm)^NAME .*?^ROWS", f"NAME {title} FREE\nROWS".encode(), text, count=1)
        temporary.write_bytes(header + text)
        if start is not None:
            start = start._replace(objective=-start.objective) if negate else start
            _write_start(start, constant=CONSTANT.encode() in text)


@contextmanager
def _negated(objective: Any) -> Iterator[None]:
    expression = objective.expr
    objective.expr, objective.sense = -expression, pyo.minimize
    try:
        yield
    finally:
        objective.expr, objective.sense = expression, pyo.maximize


def _write_start(start: Start, constant: bool) -> None:
    """MIPLIB's format: HiGHS needs its first line, which other solvers skip."""
    columns = start.columns | ({CONSTANT: 1.0} if constant else {})
    lines = [f"{name} {value + 0.0!r}\n" for name, value in {"=obj=": start.objective, **columns}.items()]
    write_text(start.path, "".join(lines))


def column_order(model: Any, suffix: str) -> list[str]:
    """The names of the columns, in the order in which a reader of the model's file meets them."""
    with TemporaryDirectory() as folder:
        write_model(model, path := Path(folder, f"model{suffix}"))
        highs = new_highs()
        highs.readModel(str(path))
    return list(highs.getLp().col_names_)


def file_names(model: Any) -> ComponentMap:
    """The name in a file of each variable, constraint and objective, such as `visit(one,aft%20port,3)`.

    Other characters than ASCII letters, digits and _ are escaped as in a URL. Text too long to keep is cut,
    and ends in ~ and a number that tells it from the rest.
    """
    names, parts = ComponentMap(), _Parts()
    taken: set[str] = set()
    for component in model.component_objects((pyo.Var, pyo.Constraint, pyo.Objective)):
        stem = _escaped(component.getname(fully_qualified=True, relative_to=model))
        if _RESERVED.match(stem):
            stem = f"%{ord(stem[0]):02X}{stem[1:]}"
        for index, item in component.items():
            keys = index if isinstance(index, tuple) else (index,)
            name = stem if index is None else f"{stem}({','.join([parts[str(key)] for key in keys])})"
            if len(name) > MAX_NAME or name in taken:
                name = _cut(name, MAX_NAME, f"~~{len(taken)}")
            taken.add(name)
            names[item] = name
    return names


class _Parts(dict[str, str]):
    """Index values as they are written, so that a long one is cut the same way everywhere."""

    def __init__(self) -> None:
        self._cuts = 0

    def __missing__(self, text: str) -> str:
        part = _escaped(text)
        if len(part) > MAX_PART:
            self._cuts += 1
            part = _cut(part, MAX_PART, f"~{self._cuts}")
        self[text] = part
        return part


def _escaped(text: str) -> str:
    raw = text.encode(errors="surrogatepass")
    return re.sub(rb"\W", lambda byte: b"%%%02X" % ord(byte[0]), raw).decode()


def _cut(text: str, length: int, mark: str) -> str:
    return re.sub("%.?$", "", text[: length - len(mark)]) + mark
