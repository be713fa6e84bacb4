"""The keys of a study file."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ..base.schema import Decibels, Section, Whole, check, listed, one_of, plain_keys, squeeze
from ..base.textfiles import read_yaml
from ..errors import InputError
from ..sim.air import DOMAINS
from .harq import Harq

FORMAT_VERSION = 1
MAX_FRAMES = 10**6
MAX_VALUES = 100_000  # in one file, with its YAML aliases written out
_CHOOSERS = ("waveform", "scheme", "model")  # the keys that decide which other keys there are
_OWN_CODE = re.compile(r".+\.(py|so):[\w.]+")


def _readable(version: int) -> int:
    if version != FORMAT_VERSION:
        raise ValueError(f"this release reads version {FORMAT_VERSION}, so upgrade gr-mamimo")
    return version


def several(value: Any) -> Any:
    """As schema.listed, but a set of keys is one item."""
    return [value] if isinstance(value, Mapping) else listed(value)


Text = Annotated[str, BeforeValidator(lambda v: str(v) if isinstance(v, (int, float)) else v)]
Frames = Annotated[Whole, Field(ge=1, le=MAX_FRAMES)]


class Stop(Section):
    errors: Whole = Field(100, ge=1)
    min_frames: Frames | None = None
    max_frames: Frames | None = None
    frames: Frames | None = None

    @property
    def most(self) -> int:
        return self.frames or self.max_frames or max(1000, self.min_frames or 0)

    @property
    def least(self) -> int:
        return self.frames or self.min_frames or min(20, self.most)

    @model_validator(mode="after")
    def _in_order(self) -> Stop:
        if self.frames and (self.min_frames or self.max_frames):
            raise ValueError("frames fixes the count; leave out min_frames and max_frames")
        if self.least > self.most:
            raise ValueError("min_frames is above max_frames; lower it")
        return self


class Figure(Section):
    y: str
    x: str | None = None
    title: Text = ""
    panels: Annotated[list[str], BeforeValidator(listed)] = Field(default=[], max_length=2)
    where: dict[str, Any] = Field(default_factory=dict)


class Conditions(Section):
    """The keys that an axis can set directly."""

    antennas: Whole = Field(ge=1)
    snr: Decibels = Field(ge=-100, le=200)
    users: Whole | None = Field(None, ge=1, le=32)


class StudyKeys(Section):
    format_version: Annotated[Whole, AfterValidator(_readable)] = FORMAT_VERSION
    title: Text = ""
    seed: Whole = Field(0, ge=0, lt=1 << 48)
    frame: Any = None
    channel: Any = "tdl-c"
    antennas: Any = None
    users: Any = None
    snr: Any = None
    receivers: Annotated[list[Any], BeforeValidator(several)] = Field(min_length=1)
    axes: dict[str, Any] = Field(default_factory=dict)
    best: Text | None = None  # the axis along which only the highest goodput is kept
    stop: Stop = Field(default_factory=lambda: Stop.model_validate({}))
    domain: Annotated[str, BeforeValidator(one_of(*DOMAINS))] = "auto"
    harq: Harq = Field(default_factory=lambda: Harq.model_validate({}))
    figures: Annotated[list[Figure], BeforeValidator(several)] | None = None
    quick: dict[str, Any] = Field(default_factory=dict)


def tidy(value: Any, place: str) -> Any:
    """A copy with plain keys at every depth."""
    count = 0

    def copy(part: Any, depth: int) -> Any:
        nonlocal count
        count += 1
        if count > MAX_VALUES or depth > 16:
            raise ValueError(f"it is nested too deep, or has over {MAX_VALUES} values; shorten it")
        if isinstance(part, Mapping):
            return {key: copy(inner, depth + 1) for key, inner in plain_keys(part).items()}
        if isinstance(part, (list, tuple, range)) or getattr(part, "ndim", 0) > 0:
            return [copy(inner, depth + 1) for inner in part]
        return str(part) if isinstance(part, Path) else part

    try:
        return copy(value, 0)
    except ValueError as error:
        raise InputError(f"{place}: {error}.") from None


def merged(base: Any, changes: Any) -> Any:
    """`base` with `changes` at any depth. Another waveform, scheme or model starts afresh."""
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    if any(squeeze(changes[k]) != squeeze(base.get(k)) for k in _CHOOSERS if k in changes):
        return changes
    return base | {key: merged(base.get(key), value) for key, value in changes.items()}


def anchored(value: Any, folder: Path, key: str = "") -> Any:
    """With each `file` and each FILE.py:NAME or FILE.so:NAME found from `folder`."""
    if isinstance(value, dict):
        return {own: anchored(inner, folder, own) for own, inner in value.items()}
    if isinstance(value, str) and (
        key in ("file", "covariances", "schedule") or _OWN_CODE.fullmatch(value.strip())
    ):
        return str(folder / Path(value.strip().replace("\\", "/")).expanduser())
    return value


def frame_keys(given: Any, folder: Path, place: str) -> dict[str, Any]:
    """The keys of a frame that is written in place, or named as a file."""
    if isinstance(given, str):
        path = folder / Path(given.strip().replace("\\", "/")).expanduser()
        try:
            return dict(anchored(tidy(read_yaml(path), str(path)), path.parent))
        except InputError as error:
            raise InputError(f"{place}: frame: {error}") from None
    given = getattr(given, "description", given)
    if not isinstance(given, dict):
        raise InputError(f"{place}: frame must be a description's file name, or its keys.")
    return given


def read_keys(given: Mapping[str, Any], folder: Path, place: str, quick: bool) -> StudyKeys:
    keys = {key: value for key, value in tidy(given, place).items() if value is not None}
    study = check(StudyKeys, keys, place)
    if "frame" in keys:
        keys["frame"] = frame_keys(keys["frame"], folder, place)
    # `stop` is replaced whole, since its keys exclude each other.
    shorter = merged(keys, study.quick) | {k: v for k, v in study.quick.items() if k == "stop"}
    quickened = check(StudyKeys, shorter, f"{place}: quick")
    return quickened if quick else check(StudyKeys, keys, place)
