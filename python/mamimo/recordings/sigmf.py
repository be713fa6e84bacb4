"""SigMF recordings: metadata beside interleaved samples."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from ..base.inputs import note_input
from ..base.schema import Hertz, Whole, check, one_of
from ..base.textfiles import parse_json, read_text
from ..errors import InputError
from ..frame.model import MAX_ANTENNAS
from .encoding import Encoding, encoding_of
from .model import Recording, Track, beside

SAMPLE_BYTES = {"cf32": 8, "ci16": 4, "ci8": 2}
MAX_META_BYTES = 16 << 20
MAX_CAPTURES = 50_000
META, DATA = ".sigmf-meta", ".sigmf-data"
METADATA_ENDING = "\n  ]\n}\n"
_STAMP = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(\.\d+)?(Z|[-+]\d\d:\d\d)?")
_MOST = (1 << 63) - 1


def datatype_of(name: Any) -> str:
    """Our name for a datatype that streams carry, with or without its `_le`."""
    return one_of(*SAMPLE_BYTES)(str(name).strip().lower().removesuffix("_le"))


class Keys(BaseModel):
    """A JSON object whose keys may be in any letter case. Those of extensions pass unread."""

    model_config = ConfigDict(defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _plain(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        keys = {key.strip().lower(): value for key, value in given.items() if value is not None}
        for field in cls.model_fields.values():
            # Left unread, `num_channels` would make an array pass for one antenna.
            if field.alias and field.alias not in keys and field.alias[5:] in keys:
                keys[field.alias] = keys[field.alias[5:]]
        return keys


class _Global(Keys):
    encoding: Annotated[Encoding, BeforeValidator(encoding_of)] = Field(alias="core:datatype")
    sample_rate: Hertz | None = Field(None, alias="core:sample_rate", gt=0)
    antennas: Whole = Field(1, alias="core:num_channels", ge=1, le=MAX_ANTENNAS)
    dataset: str = Field("", alias="core:dataset")
    offset: Whole = Field(0, alias="core:offset", ge=0, le=_MOST)
    trailing_bytes: Whole = Field(0, alias="core:trailing_bytes", ge=0, le=_MOST)


class _Capture(Keys):
    start: Whole = Field(0, alias="core:sample_start", ge=0, le=_MOST)
    index: Whole | None = Field(None, alias="core:global_index", ge=0, le=_MOST)
    header_bytes: Whole = Field(0, alias="core:header_bytes", ge=0, le=_MOST)
    frequency: Hertz | None = Field(None, alias="core:frequency")
    stamp: Any = Field(None, alias="core:datetime")

    @property
    def time(self) -> float | None:
        """None if it has none that can be read. SigMF's times are in UTC."""
        if not (found := _STAMP.fullmatch(str(self.stamp).strip().upper())):
            return None
        zone = found[3] if found[3] and found[3] != "Z" else "+00:00"
        try:
            return datetime.fromisoformat(found[1] + zone).timestamp() + float(found[2] or 0)
        except (ValueError, OverflowError):
            return None


class _Captures(Keys):
    captures: list[_Capture] = Field([], max_length=MAX_CAPTURES)


class Dataset(NamedTuple):
    """Where the bytes of a dataset lie: in a file of their own, or within an archive."""

    path: Path
    offset: int
    size: int


def stem_of(path: str | os.PathLike[str]) -> Path:
    stem = re.sub(r"\.sigmf-(meta|data)$", "", os.fspath(path), flags=re.IGNORECASE)
    return Path(os.path.expanduser(stem))


def section(document: dict[str, Any], name: str, place: str) -> dict[str, Any]:
    found = next((value for key, value in document.items() if key.strip().lower() == name), None)
    if not isinstance(found, dict):
        raise InputError(f'{place}: there is no "{name}" object; is this a SigMF file?')
    return found


def plain_name(name: str, key: str, place: str) -> str:
    if re.search(r"[/\\\0\ud800-\udfff]", name) or name in (".", "..") or len(name) > 240:
        raise InputError(f"{place}: {key} is {name[:60]!r}; name a file in the same folder.")
    return name


def _breaks(captures: list[_Capture], starts: list[int]) -> list[tuple[int, int | None]]:
    breaks: list[tuple[int, int | None]] = []
    lost = 0
    for capture, start in zip(captures, starts, strict=True):
        if capture.index is not None:
            missing, lost = capture.index - capture.start - lost, capture.index - capture.start
            breaks += [(start, missing if missing > 0 else None)] if missing and start else []
    return breaks


def read_metadata(text: str, place: str, stem: Path, find: Callable[[str], Dataset]) -> Recording:
    """`find` takes the name of the dataset, which is empty for the usual one."""
    document = parse_json(text, place)
    given = check(_Global, section(document, "global", place), place)
    captures = check(_Captures, document, place).captures
    data = find(plain_name(given.dataset.strip(), "core:dataset", place))
    # Some writers count core:sample_start from core:offset, and others from the file's start.
    origin = given.offset if captures and captures[0].start >= given.offset else 0
    starts = [capture.start - origin for capture in captures]
    if starts != sorted(starts):
        raise InputError(f"{place}: the captures are out of order; sort them by core:sample_start.")

    item, left = given.antennas * given.encoding.sample_bytes, data.size - given.trailing_bytes
    if left < 0:
        raise InputError(f"{place}: core:trailing_bytes is more than {data.path} holds; check it.")
    firsts, offsets, headers = [0], [data.offset], 0
    for capture, start in zip(captures, starts, strict=True):
        if capture.header_bytes and start * item + headers <= left:
            headers = min(headers + capture.header_bytes, left - start * item)
            firsts.append(start)
            offsets.append(data.offset + start * item + headers)
    samples, spare = divmod(left - headers, item)
    time = captures[0].time if captures else None
    return Recording(
        stem,
        (Track(data.path, given.encoding, given.antennas, offsets, firsts),),
        samples,
        given.sample_rate,
        captures[0].frequency if captures else None,
        spare,
        tuple(place for place in _breaks(captures, starts) if place[0] < samples),
        time=time - starts[0] / given.sample_rate if time and given.sample_rate else time,
        origin=captures[0].index - starts[0]
        if captures and captures[0].index is not None
        else None,
        described_by="metadata" if len(offsets) == 1 and len(captures) < 2 else "container",
    )


def open_recording(path: str | os.PathLike[str]) -> Recording:
    """`path` is the metadata, the data, or their common stem."""
    stem = stem_of(path)

    def named(ending: str) -> Path:
        usual, capitals = beside(stem, ending), beside(stem, ending.upper())
        return capitals if capitals.exists() and not usual.exists() else usual

    def find(name: str) -> Dataset:
        data = meta.parent / name if name else named(DATA)
        if not os.path.isfile(data):
            raise InputError(f"{data}: no such file; the samples must lie beside {meta.name}.")
        note_input(data)
        return Dataset(data, 0, data.stat().st_size)

    meta = named(META)
    return read_metadata(read_text(meta, MAX_META_BYTES), str(meta), stem, find)


def capture_keys(frequency: float | None) -> str:
    """What a capture has beside its place."""
    return f', "core:frequency": {json.dumps(frequency)}' if frequency else ""


def metadata_text(
    datatype: str, antennas: int, rate: float, frequency: float | None, description: str
) -> str:
    """The captures come last, so that a recorder can add to them."""
    top: dict[str, Any] = {
        "core:datatype": datatype if datatype == "ci8" else f"{datatype}_le",
        "core:num_channels": antennas,
        "core:sample_rate": rate,
        "core:recorder": "gr-mamimo",
        "core:version": "1.2.0",
    }
    top |= {"core:description": description} if description else {}
    head = json.dumps({"global": top, "annotations": []}, indent=2).removesuffix("\n}")
    capture = f'{{"core:sample_start": 0{capture_keys(frequency)}}}'
    return f'{head},\n  "captures": [\n    {capture}{METADATA_ENDING}'
