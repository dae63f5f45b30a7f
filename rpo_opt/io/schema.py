"""The JSON Schema of mission files, from the same classes that read them.

The schema checks form: keys, units and the sign of bare numbers. Only loading checks ranges and sense.
"""

import json
import re
from datetime import datetime
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BeforeValidator, TypeAdapter
from pydantic.fields import FieldInfo

from rpo_opt.core.data import MAX_NAME_LENGTH, Data, Name, descriptions_of, keys_of, nested_class
from rpo_opt.core.kinds import KINDS
from rpo_opt.core.orbit import ORBIT_SIZES, Orbit
from rpo_opt.core.units import (
    CLOCK,
    COMPASS,
    MEGA,
    MULTIPLE,
    NOT_NEGATIVE,
    POSITIVE,
    UNITS,
    Longitude,
    dimension_of,
    spellings,
)
from rpo_opt.geometry.zones import SHAPES, Shape

Schema = dict[str, Any]

_NUMBER = r"[-+−]?(?:[0-9]+(?:,[0-9]{3})*\.[0-9]*|[0-9]+(?:(?:,[0-9]{3}){2,})?|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?"
_PATH: Schema = {"description": "A file, relative to the mission's.", "type": "string", "minLength": 1}
_OBJECT: Schema = {"description": "A name or a catalogue number.", "type": ["string", "integer"]}
_FROM_ORBITS = ("position", "velocity", "orbit", "longitude")
_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}


def schema_text() -> str:
    """The schema as JSON."""
    return json.dumps(mission_schema(), indent=1) + "\n"


def mission_schema() -> Schema:
    """One schema for all kinds. It branches on `kind`, so that an editor reports only that kind's faults."""
    writer = _Writer()
    branches = [
        {"if": {"properties": {"kind": {"const": name}}, "required": ["kind"]}, "then": writer.of(kind)}
        for name, kind in KINDS.items()
    ]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "rpo-opt mission",
        "type": "object",
        "properties": {"kind": {"enum": list(KINDS)}},
        "required": ["kind"],
        "allOf": branches,
        "$defs": dict(sorted(writer.definitions.items())),
    }


class _Writer:
    """Turns annotations into schemas, and keeps the definitions that they refer to."""

    def __init__(self) -> None:
        self.definitions: dict[str, Schema] = {}

    def of(self, annotation: Any, marks: tuple[Any, ...] = ()) -> Schema:
        origin, parts = get_origin(annotation), get_args(annotation)
        if origin is Annotated:
            return self.of(parts[0], (*parts[1:], *marks))
        if origin in (Union, UnionType):
            return {"anyOf": [self.of(part, marks) for part in parts]}
        if origin is Literal:
            return {"enum": list(parts)}
        if origin is tuple:
            return self._list(parts)
        if origin is dict:
            return self._mapping(parts[1], marks)
        if annotation in (float, int):
            return self._number(annotation, marks) | _bounds(marks)
        if annotation is Shape:
            return {"anyOf": [self._data(shape) for shape, _ in SHAPES.values()]}
        if isinstance(annotation, type) and issubclass(annotation, Data):
            return self._data(annotation)
        if annotation is str and get_args(Name)[1] in marks:
            return {"type": "string", "pattern": r"\S", "maxLength": MAX_NAME_LENGTH}
        if annotation is datetime:
            return {"type": "string", "pattern": r"^\s*[0-9]{4}-?[0-9W]", "description": "ISO 8601, in UTC."}
        return {"type": "null"} if annotation is NoneType else TypeAdapter(annotation).json_schema()

    def _define(self, name: str, schema: Schema) -> Schema:
        if self.definitions.setdefault(name, schema) != schema:
            raise TypeError(f"Two classes are named {name}.")
        return {"$ref": f"#/$defs/{name}"}

    def _list(self, items: tuple[Any, ...]) -> Schema:
        size = {} if ... in items else {"minItems": len(items), "maxItems": len(items)}
        return {"type": "array", "items": self.of(items[0]), **size}

    def _mapping(self, value: Any, marks: tuple[Any, ...]) -> Schema:
        if nested_class(value) or not _has_reader(marks):
            return {"type": "object", "additionalProperties": self.of(value)}
        # A servicer's tools, which may also be text such as "A = 20 min; B = 1 h".
        times = {"type": "object", "additionalProperties": self._quantity("time")}
        return {"anyOf": [times, {"type": "string", "pattern": "="}]}

    def _number(self, kind: type, marks: tuple[Any, ...]) -> Schema:
        if kind is int:
            whole = {"type": ["integer", "string"], "pattern": rf"^\s*{_NUMBER}\s*$"}
            return whole if _has_reader(marks) else {"type": "integer"}
        dimension = next(filter(None, map(dimension_of, marks)), None)
        return self._quantity(dimension) if dimension else {"type": "number"}

    def _quantity(self, dimension: str) -> Schema:
        words = {word: "|".join(map(re.escape, forms)) for word, forms in spellings(dimension).items()}
        units = [
            r"\s*/\s*".join(f"(?:{words.get(word, word)})" for word in unit.split("/")).replace("_", "[ _]")
            for unit in UNITS[dimension]
            if unit
        ]
        units += [re.escape(unit.replace("^2", "/s")) for unit in UNITS[dimension] if unit.endswith("/s^2")]
        units += {"longitude": [COMPASS], "money": [rf"(?:\$ ?)?{MULTIPLE}? ?(?:\$|usd|dollars)?"]}.get(
            dimension, []
        )
        named, unit = ", ".join(filter(None, UNITS[dimension])), _any_case("|".join(units))
        text = rf"{_NUMBER}\s*(?!{MEGA})(?:{unit}{'' if dimension in ('angle', 'longitude') else '|'})"
        text += {
            "longitude": r"|[EWew] ?[0-9][0-9.]* ?°?",
            "money": rf"|(?:\$|USD) ?[0-9][0-9,.]* ?{_any_case(MULTIPLE)}?",
            "time": rf"|{CLOCK}|(?:[0-9.:]+ ?(?:{unit}) ?)+",
        }.get(dimension, "")
        needs_unit = dimension in ("angle", "longitude")
        with_unit = (
            f"Text with a unit: {named}." if needs_unit else f"A number in SI, or text with a unit: {named}."
        )
        schema = {
            "description": "A number, or a percentage." if named == "%" else with_unit,
            "type": "string" if needs_unit else ["number", "string"],
            "pattern": rf"^\s*(?:{text})\s*$",
        }
        return self._define(dimension.replace(" ", "_"), schema)

    def _data(self, data: type[Data]) -> Schema:
        fields = keys_of(data)
        described = {key: {"description": text} for key, text in descriptions_of(data).items()}
        schema: Schema = {
            "description": (data.__doc__ or data.__name__).splitlines()[0],
            "type": "object",
            "properties": {
                key: self._field(field, data in KINDS.values()) | described.get(key, {})
                for key, field in fields.items()
            },
            "required": [key for key, field in fields.items() if field.is_required()],
            "additionalProperties": False,
        }
        if data is Orbit:
            schema["anyOf"] = [{"required": [key]} for key in ORBIT_SIZES]
        if issubclass(data, Shape) and fields["shape"].default != "box":
            schema["required"] = ["shape", *schema["required"]]
        return self._define(data.__name__, schema)

    def _field(self, field: FieldInfo, at_top: bool) -> Schema:
        schema = self.of(field.rebuild_annotation())
        row = nested_class(field.annotation)
        if at_top and row and "name" in row.model_fields:
            return self._named_list(row)
        if row is Orbit:
            circular = {"eccentricity": {"const": 0}} if at_top else {}
            picked = _picking({"object": _OBJECT, **circular})
            return {"anyOf": [schema, picked, _PATH] if at_top else [schema, picked]}
        return schema

    def _named_list(self, row: type[Data]) -> Schema:
        """A list of entries, a path, or, where orbits can place the entries, picks from catalogues."""
        entry = self._data(row)
        if not row.model_fields.keys() & {"velocity", "orbit", "longitude"}:
            return {"anyOf": [{"type": "array", "items": entry}, _PATH]}
        keys = self.definitions[row.__name__]["properties"]
        shared = {key: each for key, each in keys.items() if key not in _FROM_ORBITS}
        objects = {"type": "array", "items": _OBJECT}
        several = {"objects": objects, "exclude": objects}
        if "longitude" in keys:
            several["longitudes"] = self._list((Longitude, Longitude))
        one = self._define(f"{row.__name__}FromFile", _picking(shared | {"object": _OBJECT}))
        many = self._define(f"{row.__name__}Catalogue", _picking(shared | several))
        return {"anyOf": [{"type": "array", "items": {"anyOf": [entry, one, many]}}, many, _PATH]}


def _any_case(pattern: str) -> str:
    """The pattern for either letter case, since JSON Schema's patterns take no flags."""
    return re.sub(r"(?<!\\)[A-Za-z]", lambda letter: f"[{letter[0].upper()}{letter[0].lower()}]", pattern)


def _picking(keys: Schema) -> Schema:
    return {
        "type": "object",
        "properties": {"file": _PATH, **keys},
        "required": ["file"],
        "additionalProperties": False,
    }


def _has_reader(marks: tuple[Any, ...]) -> bool:
    return any(isinstance(mark, BeforeValidator) for mark in marks)


def _bounds(marks: tuple[Any, ...]) -> Schema:
    bounds: Schema = {}
    for mark in marks:
        if isinstance(mark, FieldInfo):
            bounds |= _bounds(tuple(mark.metadata))
        elif mark is POSITIVE or mark is NOT_NEGATIVE:
            bounds["exclusiveMinimum" if mark is POSITIVE else "minimum"] = 0
        else:
            bounds |= {word: getattr(mark, key) for key, word in _BOUNDS.items() if hasattr(mark, key)}
    return bounds
