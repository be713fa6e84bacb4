"""Checks what users type against pydantic models, and words the first mistake."""

from __future__ import annotations

import math
import re
import reprlib
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from ..errors import InputError, suggest

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_SECONDS = {"": 1.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9}
_QUANTITY = re.compile(r"([-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(.*)")


def quantity(value: Any, units: Mapping[str, float], example: str) -> float:
    if isinstance(value, (list, dict, bool)):
        raise ValueError(f"write one number, such as {example}")
    match = _QUANTITY.fullmatch(str(value).strip().lower().replace("\u2212", "-"))
    if not match or match[2] not in units:
        raise ValueError(f"write a number, such as {example}")
    # Rounding to 15 digits makes 30.72 MHz the same double as 30.72e6.
    number = float(f"{float(match[1].replace('_', '')) * units[match[2]]:.15g}")
    if not math.isfinite(number):
        raise ValueError(f"write a finite number, such as {example}")
    return number


def number(value: Any) -> float:
    """A plain number, or a fraction such as 3/4."""
    if isinstance(value, str) and value.count("/") == 1:
        top, bottom = (number(part) for part in value.split("/"))
        if bottom == 0:
            raise ValueError("a fraction cannot have 0 below the line")
        return top / bottom
    return quantity(value, {"": 1.0}, "0.5")


def whole(value: Any) -> int:
    result = quantity(value, {"": 1.0}, "4")
    if result != int(result):
        raise ValueError("write a whole number")
    return int(result)


def hertz(value: Any) -> float:
    """A frequency or a sample rate: 15000, 15 kHz, 30.72e6 or 30.72 MS/s."""
    units = {p + unit: k for p, k in _PREFIXES.items() for unit in ("", "hz", "s/s", "sps")}
    return quantity(value, units, "15000 or 15 kHz")


def seconds(value: Any) -> float:
    return quantity(value, _SECONDS, "300e-9 or 300 ns")


def decibels(value: Any) -> float:
    return quantity(value, {"": 1.0, "db": 1.0}, "6 or 6 dB")


def listed(value: Any) -> Any:
    """A list, also from one value or from text with commas: `0, -3` or `[0, -3]`."""
    if isinstance(value, str):
        return [part for part in value.strip().strip("[]").split(",") if part.strip()]
    return list(value) if isinstance(value, Iterable) else [value]


def squeeze(name: Any) -> str:
    """A name without case, spaces, dashes or underscores: 16-QAM is 16qam."""
    return re.sub(r"[\s_\-\u2010-\u2015]", "", name.lower()) if isinstance(name, str) else ""


def one_of(*names: str) -> Callable[[Any], str]:
    """A validator that turns any spelling of one of `names` into that name."""

    def check(value: Any) -> str:
        for name in names:
            if squeeze(value) == squeeze(name):
                return name
        raise ValueError(suggest(squeeze(value), names))

    return check


Whole = Annotated[int, BeforeValidator(whole)]
Number = Annotated[float, BeforeValidator(number)]
Hertz = Annotated[float, BeforeValidator(hertz)]
Seconds = Annotated[float, BeforeValidator(seconds)]
Decibels = Annotated[float, BeforeValidator(decibels)]


def plain_keys(mapping: Mapping[Any, Any]) -> dict[str, Any]:
    """The mapping with its keys in lower case and joined by underscores."""
    result: dict[str, Any] = {}
    for key, value in mapping.items():
        name = re.sub(r"[\s-]+", "_", str(key).strip().lower())
        if name in result:
            raise ValueError(f"the key {name} stands twice; keep one")
        result[name] = value
    return result


class Section(BaseModel):
    """A set of keys that refuses unknown ones."""

    model_config = ConfigDict(defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        keys = plain_keys(given)
        for key in keys:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key}; {suggest(key, cls.model_fields)}")
        return keys


SectionT = TypeVar("SectionT", bound=BaseModel)


def _sentence(text: str) -> str:
    return text if text.endswith((".", "?")) else text + "."


def check(model: type[SectionT], given: Any, place: str) -> SectionT:
    """`given` as a `model`, or an InputError that starts with `place` and names the key."""
    try:
        return model.model_validate(given)
    except ValidationError as failure:
        error = failure.errors()[0]
    key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in error["loc"]).lstrip(".")
    fix = error["msg"].removeprefix("Value error, ").replace("Input should be", "it must be")
    if error["type"] == "missing":
        raise InputError(f"{place}: the key {key} is missing; add it.")
    if error["type"] in ("model_type", "dict_type"):
        fix = "it must be a set of keys, written {key: value, ...}"
    if error["type"] in ("list_type", "tuple_type"):
        fix = "it must be a list, written [a, b, ...]"
    if isinstance(error["input"], (Mapping, list)) or not key:
        raise InputError(_sentence(": ".join(part for part in (place, key, fix) if part)))
    shown = "empty" if error["input"] is None else reprlib.repr(error["input"])
    raise InputError(_sentence(f"{place}: {key} is {shown}; {fix}"))


def choose(given: Any, key: str, names: list[str], place: str) -> str:
    """The value of the key that says which model the rest of a mapping follows."""
    if not isinstance(given, Mapping):
        raise InputError(f"{place}: expected a set of keys, such as {{{key}: {names[0]}}}.")
    value = next((v for k, v in given.items() if squeeze(k) == squeeze(key)), None)
    if value is None:
        raise InputError(f"{place}: the key {key} is missing; set it to one of {', '.join(names)}.")
    try:
        return one_of(*names)(value)
    except ValueError as error:
        raise InputError(f"{place}: {key} is {reprlib.repr(value)}; {error}") from None
