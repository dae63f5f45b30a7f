"""The base of all frozen, validated data, and the wording of its errors."""

import ast
import re
import textwrap
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Set
from functools import cache
from inspect import Parameter, Signature, cleandoc, getsource
from itertools import pairwise
from types import UnionType
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator
from pydantic.fields import FieldInfo

from rpo_opt.core.errors import InputError, as_known, shown, suggestion

MAX_NAME_LENGTH = 200

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass as _Explaining
else:

    class _Explaining(type(BaseModel)):
        # Unlike __init__, this runs for the outermost object only, so an error keeps its whole path.
        def __call__(cls, /, *values, **keys):
            if values:
                raise InputError(f"{cls.__name__} takes its values by name: {', '.join(cls.model_fields)}.")
            try:
                return super().__call__(**keys)
            except ValidationError as error:
                raise InputError(_explain(error)) from None

        # These keep pydantic's annotations and its forty methods out of help().
        @property
        def __signature__(cls):
            return Signature(
                Parameter(key, Parameter.KEYWORD_ONLY, default=_default(field))
                for key, field in keys_of(cls).items()
            )

        @__signature__.setter
        def __signature__(cls, signature):
            pass

        @property
        def __doc__(cls):
            return _with_keys(cls, cls.__dict__.get("__doc__"))

        def __dir__(cls):
            return [name for name in super().__dir__() if name[0] != "_" and name not in dir(BaseModel)]


class Data(BaseModel, metaclass=_Explaining):
    """Frozen data in SI units. Building it from bad values raises one InputError."""

    # Most classes are only ever validated as part of another, so their own validators are built on demand.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    # Keys that may be given in place of fields, and that `_converted` turns into those fields.
    _alternatives: ClassVar[type["Data"] | None] = None

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: object) -> object:
        if isinstance(given, cls):
            return given
        fields = keys_of(cls)
        required = [key for key, field in fields.items() if field.is_required()]
        if not isinstance(given, Mapping):
            example = ", ".join(f"{key} = ..." for key in required or list(fields)[:1])
            found = f"a {type(given).__name__}" if isinstance(given, Data) else shown(given)
            raise InputError(f"expected keys and values, not {found}. Write {{ {example} }}.")
        # A misspelt key is also a missing one, and the spelling is the better clue.
        keys = respelt(given, fields)
        for key, value in keys.items():
            if key not in fields:
                raise InputError(f"unknown key {shown(key)}. {suggestion(key, fields)}")
            if isinstance(value, str) and (words := fixed_words(fields[key].annotation)):
                keys[key] = words.get(as_known(value, words), value)
        for key in required:
            if key not in keys:
                raise InputError(f'the key "{key}" is missing. Add it.')
        return cls._converted(keys)

    @classmethod
    def _converted(cls, keys: dict[str, Any]) -> dict[str, Any]:
        return keys


def keys_of(data: type[Data]) -> dict[str, FieldInfo]:
    """Every key that the class reads: its fields, and those that may be given in their place."""
    return data.model_fields | data._alternatives.model_fields if data._alternatives else data.model_fields


def descriptions_of(data: type[Data]) -> dict[str, str]:
    """What each key means, from the docstring under its field, with its fixed words and its unit."""
    classes = [*data.__mro__, *(data._alternatives.__mro__ if data._alternatives else ())]
    written = {key: text for each in classes[::-1] for key, text in _field_docstrings(each).items()}
    return {key: _described(written[key], field) for key, field in keys_of(data).items() if key in written}


@cache
def _field_docstrings(data: type) -> dict[str, str]:
    # Pydantic can read these too, but only on import, where it takes a tenth of a short command's time.
    try:
        body = ast.parse(textwrap.dedent(getsource(data))).body[0] if issubclass(data, Data) else None
    except (OSError, TypeError, SyntaxError):
        return {}
    docstrings = {}
    for pair in pairwise(getattr(body, "body", ())):
        match pair:
            case ast.AnnAssign(target=ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                docstrings[key] = text
    return docstrings


def _described(text: str, field: FieldInfo) -> str:
    words = [shown(word) for word in fixed_words(field.annotation) if word not in ("true", "false")]
    choices = f"One of {', '.join(words)}." if len(words) > 1 else ""
    return " ".join(f"{text} {choices} {_unit_note(field.rebuild_annotation())}".split())


def _with_keys(data: type[Data], docstring: str | None) -> str | None:
    """The docstring of a class with its keys added, so that each is described once: under its field."""
    wrapper = textwrap.TextWrapper(100, " " * 4, " " * 8, break_on_hyphens=False)
    entries = [wrapper.fill(f"{key}: {text}") for key, text in descriptions_of(data).items()]
    words, mark, example = cleandoc(docstring or "").partition("\n\nExample:")
    return "\n".join([words, "", "Attributes:", *entries]) + mark + example if entries else docstring


def _unit_note(annotation: object) -> str:
    own = getattr(getattr(annotation, "func", None), "unit_note", "")
    return own or next(filter(None, map(_unit_note, get_args(annotation))), "")


def _default(field: FieldInfo) -> object:
    return Parameter.empty if field.is_required() else None if field.default_factory else field.default


def respelt(given: Mapping[Any, Any], known: Collection[str]) -> dict[Any, Any]:
    """The mapping with each key spelt as the known key that it means."""
    keys = {}
    for key, value in given.items():
        if (meant := as_known(key, known)) in keys:
            raise InputError(f"the key {shown(meant)} appears twice. Remove one.")
        keys[meant] = value
    return keys


def fixed_words(annotation: object) -> dict[str, object]:
    """The words that a key of this type may hold, and the value of each."""
    if annotation is bool:
        return {"true": True, "false": False}
    if get_origin(annotation) is Literal:
        return {word: word for word in get_args(annotation) if isinstance(word, str)}
    inner = get_args(annotation) if get_origin(annotation) in (Annotated, Union, UnionType) else ()
    return {word: value for each in inner for word, value in fixed_words(each).items()}


def nested_class(annotation: object) -> type[Data] | None:
    """The data class inside an annotation, if there is one."""
    if isinstance(annotation, type) and issubclass(annotation, Data):
        return annotation
    return next(filter(None, map(nested_class, get_args(annotation))), None)


def _explain(failure: ValidationError) -> str:
    error = failure.errors(include_url=False)[0]
    value, context = error["input"], error.get("ctx", {})
    if error["type"] == "value_error":
        problem = str(context["error"])
    elif error["type"] == "literal_error" and (words := re.findall("'(.*?)'", context["expected"])):
        problem = f"{shown(value)} is not available. {suggestion(value, words)}"
    else:
        problem = f"{error['msg'].replace('Input should', 'should')}, not {shown(value)}."
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"])
    return f"{path[1:]}: {problem}" if path else problem


def is_list(value: object) -> bool:
    """Whether the value holds items in an order, as a list, a tuple or an array does."""
    unordered = isinstance(value, str | bytes | Mapping | Set | BaseModel)
    return isinstance(value, Iterable) and not unordered and getattr(value, "ndim", 1) > 0


def _read_list(value: Any) -> object:
    if isinstance(value, str) and value.lower().endswith((".csv", ".tsv", ".xlsx")):
        raise InputError(
            "only a mission file's named lists can be tables. Give the list itself or, in Python, use "
            "rpo.from_keys, which reads the files that keys name."
        )
    if hasattr(value, "columns"):
        raise InputError('only lists of named things can be DataFrames. Give frame.to_dict("records").')
    if not is_list(value):
        raise InputError(f"expected a list, not {shown(value)}. Put the items in [ ].")
    return tuple(value)


def _read_name(value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"a name must be text, not {shown(value)}. Put it in quotes.")
    if not value.strip():
        raise InputError("the name is empty. Give one.")
    if len(value) > MAX_NAME_LENGTH:
        raise InputError(f"the name is longer than {MAX_NAME_LENGTH} characters. Shorten it.")
    if any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in value):
        raise InputError(f"{shown(value)} holds a control character or a line break. Remove it.")
    return value


def check_unique(key: str, names: Iterable[str]) -> None:
    """Refuse two names in the list `key` that a reader could not tell apart."""
    first: dict[str, int] = {}
    for index, name in enumerate(names):
        earlier = first.setdefault(unicodedata.normalize("NFC", " ".join(name.split())), index)
        if earlier != index:
            raise InputError(
                f"{key}[{index}] {shown(name)} repeats the name of {key}[{earlier}]. Rename one."
            )


_Item = TypeVar("_Item")
ListOf = Annotated[tuple[_Item, ...], BeforeValidator(_read_list)]
Name = Annotated[str, BeforeValidator(_read_name)]
