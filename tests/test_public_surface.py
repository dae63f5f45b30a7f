"""Whatever release 0.1.0 offered keeps working: names, members, parameters, command flags and mission keys.

`fixtures/surface_0_1_0.json` holds what the functions below gave for commit 0d17867. It is never rewritten.
"""

import dataclasses
import inspect
import json
import pkgutil
import typing
from pathlib import Path

import pytest
import typer
from pydantic import BaseModel

from rpo_opt.cli import app

RELEASED = json.loads((Path(__file__).parent / "fixtures" / "surface_0_1_0.json").read_text())
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
REQUIRED = "required"


def find(name):
    """What a dotted name stands for. A name that ends in "()" stands for the class that it returns."""
    if not name.endswith("()"):
        return pkgutil.resolve_name(name)
    return inspect.signature(find(name[:-2]), eval_str=True).return_annotation


def members(cls):
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    names = {*dir(cls), *fields, *getattr(cls, "model_fields", ())}
    return sorted(name for name in names if not name.startswith("_"))


def _shown(default):
    return default.__name__ if inspect.isfunction(default) else repr(default)


def parameters(function):
    return [
        [each.name, each.kind.name, REQUIRED if each.default is each.empty else _shown(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def flags(command):
    found = typer.main.get_command(app).commands[command].params
    return {
        flag: REQUIRED if each.required else repr(each.default)
        for each in found
        for flag in (*each.opts, *each.secondary_opts)
    }


def keys(annotation, path=""):
    """Each key that a mission file may hold, with its default, and each word that it may have as a value."""
    found = {}
    if typing.get_origin(annotation) is typing.Literal:
        return {f"{path} = {word}": "" for word in typing.get_args(annotation)}
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for key, field in annotation.model_fields.items():
            plain = isinstance(field.default, str | float | int | tuple | None)
            found[f"{path}.{key}"] = REQUIRED if field.is_required() else repr(field.default) if plain else ""
            found |= keys(field.annotation, f"{path}.{key}")
    for each in typing.get_args(annotation):
        found |= keys(each, path)
    return found


def breaks(old, new):
    """What is gone, has another default, or is newly required beside what was there."""
    lost = [key for key, default in old.items() if key not in new or default not in (REQUIRED, new[key])]
    parents = {"", *old}
    return lost + [
        key for key in new if key not in old and new[key] == REQUIRED and key.rpartition(".")[0] in parents
    ]


def call_breaks(old, new):
    """The parameters that an old call can no longer give, or leave out, in the old way."""
    before, after = ([name for name, kind, _ in each if kind in POSITIONAL] for each in (old, new))
    moved = [name for index, name in enumerate(before) if after[index : index + 1] != [name]]
    gathering = [name for name, kind, _ in new if kind.startswith("VAR")]
    defaults = [{name: "" if name in gathering else value for name, _, value in each} for each in (old, new)]
    return moved + breaks(*defaults)


def test_no_name_is_lost():
    assert set(RELEASED["all"]) <= set(find("rpo_opt.__all__"))
    for name in RELEASED["names"]:
        find(name)


@pytest.mark.parametrize("name", RELEASED["members"])
def test_no_class_loses_a_member(name):
    assert not set(RELEASED["members"][name]) - set(members(find(name)))


def test_every_old_call_means_the_same():
    broken = {name: call_breaks(old, parameters(find(name))) for name, old in RELEASED["parameters"].items()}
    assert not {name: found for name, found in broken.items() if found}


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_no_command_loses_a_flag(command):
    assert not breaks(RELEASED["flags"][command], flags(command))


@pytest.mark.parametrize("name", RELEASED["keys"])
def test_no_file_loses_a_key(name):
    assert not breaks(RELEASED["keys"][name], keys(find(name)))


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (lambda a, b=1, c=2, *, d=3, e=4: None, []),
        (lambda a=0, b=1, *, d=3: None, []),
        (lambda a, b=1: None, ["d"]),
        (lambda a, b=2, *, d=3: None, ["b"]),
        (lambda a, c=2, b=1, *, d=3: None, ["b"]),
        (lambda a, b=1, *, d=3, e: None, ["e"]),
    ],
)
def test_additions_pass_and_removals_fail(new, broken):
    assert call_breaks(parameters(lambda a, b=1, *, d=3: None), parameters(new)) == broken
