"""The axes of a study: their values, and the keys that each value sets."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ..base.schema import decibels, hertz, number, seconds
from ..errors import InputError, suggest
from .description import several

MAX_STEPS = 1000
_PLAIN = ("snr", "antennas", "users")
_NESTED = ("frame", "channel", "receiver")
_SHORT = {"doppler": "channel.doppler", "speed": "channel.speed", "snr_db": "snr"}

Value = int | float | str


@dataclass(frozen=True)
class Step:
    value: Value  # as the table shows it
    changes: dict[str, Any]  # by dotted key


def shown(given: Any) -> Value:
    """A number in base units where the text is one, and otherwise text."""
    if isinstance(given, dict):
        return "{" + ", ".join(f"{key}: {shown(value)}" for key, value in given.items()) + "}"
    if isinstance(given, list):
        return "[" + ", ".join(str(shown(value)) for value in given) + "]"
    for parse in (number, decibels, seconds, hertz):
        with suppress(ValueError):
            value = parse(given)
            return int(value) if value == int(value) and abs(value) < 1e15 else value
    return str(getattr(given, "__name__", given)).strip()


def _is_key(name: str) -> bool:
    return (
        name in _PLAIN or name in _SHORT or (name.split(".")[0] in _NESTED and name != "receiver")
    )


def _unknown(name: str, place: str) -> InputError:
    fix = suggest(name, [*_PLAIN, "doppler", *(f"{part}.KEY" for part in _NESTED)])
    return InputError(f"{place}: unknown key {name}; {fix}")


def _range(given: dict[str, Any], place: str) -> list[float]:
    parts = [shown(given.get(key, 1 if key == "step" else None)) for key in ("from", "to", "step")]
    numbers = [float(part) for part in parts if not isinstance(part, str)]
    if len(numbers) < 3 or set(given) - {"from", "to", "step"}:
        raise InputError(f"{place}: write a list, or a range as {{from: 0, to: 10, step: 2}}.")
    first, last, step = numbers
    if step == 0 or not 0 <= (last - first) / step < MAX_STEPS:
        raise InputError(
            f"{place}: step must lead from {first:g} to {last:g} in at most {MAX_STEPS} steps."
        )
    count = math.floor((last - first) / step + 1e-9) + 1
    digits = 9 - math.floor(math.log10(abs(step)))
    return [round(first + index * step, digits) for index in range(count)]


def _joint_step(given: dict[str, Any], place: str) -> Step:
    changes = {key: value for key, value in given.items() if key != "label"}
    for key in changes:
        if not _is_key(key):
            raise _unknown(key, place)
    value = shown(given.get("label", changes))
    return Step(value, {_SHORT.get(key, key): change for key, change in changes.items()})


def read_axis(name: str, given: Any, place: str) -> list[Step]:
    """An axis is named for the key that it sets, or has any name and sets several together."""
    here = f"{place}: axes.{name}"
    values: list[Any] = _range(given, here) if isinstance(given, dict) else several(given)
    if not values or any(value is None for value in values):
        raise InputError(f"{here} has an empty value; give a list, such as [0, 5, 10].")
    if _is_key(name):
        steps = [Step(shown(value), {_SHORT.get(name, name): value}) for value in values]
    elif all(isinstance(value, dict) for value in values):
        steps = [_joint_step(value, here) for value in values]
    else:
        raise _unknown(name, f"{place}: axes")
    if len({step.value for step in steps}) < len(steps):
        raise InputError(f"{here} has a value twice; keep one.")
    return steps


def with_key(keys: Any, path: list[str], value: Any) -> Any:
    """A copy with one key set. In a list, such as a 5G frame's users, it is set in every item."""
    if not path:
        return value
    if isinstance(keys, list):
        return [with_key(item, path, value) for item in keys]
    keys = keys if isinstance(keys, dict) else {}
    return keys | {path[0]: with_key(keys.get(path[0]), path[1:], value)}


def find_axis(name: str, axes: list[str]) -> str | None:
    """The axis with this name, or the only one whose name ends in it."""
    found = [axis for axis in axes if axis == name] or [a for a in axes if a.endswith(f".{name}")]
    return found[0] if len(found) == 1 else None
