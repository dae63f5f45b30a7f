"""Keys such as `targets[*].dwell`: where they lead in a mission, and setting them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from itertools import combinations
from typing import Any

from rpo_opt.core.data import Data, keys_of, nested_class
from rpo_opt.core.errors import InputError, as_known, located, shown, suggestion
from rpo_opt.core.mission import Mission
from rpo_opt.core.orbit import ORBIT_ANOMALIES, ORBIT_SIZES

Place = tuple[str | int, ...]
_KEY = re.compile(r"[^.\[\]]+(?:\.[^.\[\]]+|\[[^\[\]]+\])*")
_STEP = re.compile(r"\[[^\[\]]+\]|[^.\[\]]+")


class _Count(str):
    """The last step of `vehicles.count`, which keeps the first entries of a list."""


COUNT = _Count("count")


class Variations:
    """Makes the keys of each case from a mission and from `written`, the keys of its file."""

    def __init__(
        self, mission: Mission, written: dict[str, Any], values: Mapping[str, Sequence[Any]]
    ) -> None:
        self._written, self._full = written, mission.model_dump(mode="json")
        self._places: dict[str, list[Place]] = {}
        for key, given in values.items():
            with located(shown(key)):
                if key == "kind":
                    raise InputError("a sweep keeps to one kind. Sweep each mission by itself.")
                if not _KEY.fullmatch(key):
                    raise InputError("this is no key. Write it like orbit.eccentricity or targets[*].dwell.")
                steps = [step.strip() for step in _STEP.findall(key)]
                self._places[key] = list(_places(mission, written, steps, given))
        for (key, places), (other, others) in combinations(self._places.items(), 2):
            if any(a[: len(b)] == b[: len(a)] for a in places for b in others):
                raise InputError(f"{shown(key)} and {shown(other)} set the same value. Remove one.")

    def counts(self, key: str) -> bool:
        """Whether the key is the length of a list."""
        return self._places[key][0][-1] is COUNT

    def keys(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """The keys of one case. None removes a key, which then has its default."""
        keys = deepcopy(self._written)
        changes = [(place, value) for key, value in settings.items() for place in self._places[key]]
        # Lists are cut last, and inner ones first, since other keys may lead through the entries that go.
        for place, value in sorted(changes, key=lambda change: (change[0][-1] is COUNT, -len(change[0]))):
            holder, last = self._holder(keys, place), place[-1]
            if last is COUNT:
                del holder[value:]
            elif value is None and isinstance(holder, dict):
                holder.pop(last, None)
            else:
                # A key of an orbit takes the place of any other that fixes the same element.
                for group in (
                    group for group in (ORBIT_SIZES, ORBIT_ANOMALIES) if last in group and "orbit" in place
                ):
                    for key in group:
                        holder.pop(key, None)
                holder[last] = deepcopy(value)
        return keys

    def _holder(self, keys: Any, place: Place) -> Any:
        """What the file leaves to a default, or to another file, is spelt out on the way."""
        full: Any = self._full
        for step in place[:-1]:
            full = _entry(full, step)
            if not isinstance(_entry(keys, step), dict | list):
                keys[step] = deepcopy(full) if isinstance(full, dict | list) else {}
            keys = keys[step]
        return keys


def _entry(holder: Any, step: str | int) -> Any:
    if isinstance(holder, list):
        return holder[step] if isinstance(step, int) and step < len(holder) else None
    return holder.get(step) if isinstance(holder, dict) else None


def _places(node: Any, written: Any, steps: list[str], values: Sequence[Any]) -> Iterator[Place]:
    """Walk the validated mission, where a class stands for a table of keys that is left out."""
    if not steps:
        yield ()
    elif isinstance(node, tuple) and steps == ["count"]:
        for value in values:
            if type(value) is not int or not 0 <= value <= len(node):
                raise InputError(
                    f"keeps the first entries of the list, so must be a whole number from 0 to {len(node)}, "
                    f"not {shown(value)}. List the greatest number in the mission."
                )
        yield (COUNT,)
    else:
        for step, child in _children(node, written, steps[0]):
            yield from ((step, *rest) for rest in _places(child, _entry(written, step), steps[1:], values))


def _children(node: Any, written: Any, step: str) -> Sequence[tuple[str | int, Any]]:
    if isinstance(node, tuple):
        return [(index, node[index]) for index in _indices(node, step)]
    if isinstance(node, Data | type):
        kind: Any = node if isinstance(node, type) else type(node)
        known = dict.fromkeys(written) if isinstance(written, dict) else {}
        for key, field in keys_of(kind).items():
            value = vars(node).get(key) if isinstance(node, Data) else field.default
            known[key] = value if isinstance(value, Data | tuple | dict) else nested_class(field.annotation)
    elif isinstance(node, dict):
        known = node
    elif isinstance(written, dict):
        known = written
    else:
        raise InputError(
            f"the mission has no list or table of keys before {shown(step)}. Set the whole value."
        )
    if step == "[*]" and isinstance(node, dict) and node:
        return list(node.items())
    if (step := as_known(step, known)) not in known:
        raise InputError(f"unknown key {shown(step)}. {suggestion(step, known)}")
    return [(step, known[step])]


def _indices(items: tuple[Any, ...], step: str) -> Sequence[int]:
    if not step.startswith("["):
        raise InputError(f"{shown(step)} follows a list. Put [*] before it for every entry, or [0] for one.")
    if not items:
        raise InputError("the list is empty. Add an entry to the mission.")
    label = step[1:-1].strip()
    if label == "*":
        return range(len(items))
    if re.fullmatch("[0-9]{1,9}", label) and int(label) < len(items):
        return [int(label)]
    names, name = [item.name for item in items if hasattr(item, "name")], label.strip("\"'")
    if (name := as_known(name, names)) in names:
        return [names.index(name)]
    by_name = f" Or give a name. {suggestion(name, names[:50])}" if names else ""
    raise InputError(f"the list has no entry {shown(name)}. Count from 0 to {len(items) - 1}.{by_name}")
