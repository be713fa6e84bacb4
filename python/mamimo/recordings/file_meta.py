"""What GNU Radio's File Meta Sink writes: segments of samples, each with a header of PMT pairs.

The headers stand before their segments or, when detached, together in FILE.hdr.
"""

from __future__ import annotations

import io
import math
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from ..frame.model import MAX_ANTENNAS
from .encoding import Encoding
from .model import Recording, Track

HEADERS = ".hdr"
MAX_SEGMENTS = 50_000
_HEADER_BYTES, _MAX_EXTRA_BYTES = 149, 1 << 20
_KEYS = b"strt", b"bytes", b"cplx", b"type", b"size", b"rx_time", b"rx_rate", b"version"
_TYPES = {0: ("i", 1), 1: ("i", 2), 2: ("i", 4), 3: ("i", 4), 5: ("f", 4), 6: ("f", 8)}
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}


class _Segment(NamedTuple):
    offset: int
    size: int
    keys: dict[bytes, Any]


def is_header(start: bytes) -> bool:
    return any(start.startswith(b"\x09\x07\x02\0" + bytes([len(key)]) + key) for key in _KEYS)


def _value(stream: io.BytesIO, nested: bool = False) -> Any:
    """The PMT values that a header holds. Raises ValueError for others."""

    def number(layout: str) -> Any:
        if len(raw := stream.read(struct.calcsize(layout))) < struct.calcsize(layout):
            raise ValueError
        return struct.unpack(layout, raw)[0]

    kind = number("B")
    if kind < 2:
        return kind == 0
    if kind == 2:
        return stream.read(number(">H"))
    if kind == 12 and not nested and (count := number(">I")) <= 16:
        return tuple(_value(stream, True) for _ in range(count))
    if kind not in _NUMBERS:
        raise ValueError
    return number(_NUMBERS[kind])


def _pairs(raw: bytes) -> dict[bytes, Any]:
    """As far as they can be read."""
    stream, found = io.BytesIO(raw), {}
    with suppress(ValueError):
        while stream.read(2) in (b"\x09\x07", b"\x07\x07"):
            key = _value(stream)
            found[key] = _value(stream)
    return found


def _segments(headers: Path, data: Path) -> Iterator[_Segment]:
    place, offset, end, last = 0, 0, data.stat().st_size, headers.stat().st_size
    with headers.open("rb") as file:
        for _ in range(MAX_SEGMENTS):
            file.seek(place)
            keys = _pairs(file.read(_HEADER_BYTES))
            start, size = keys.get(b"strt"), keys.get(b"bytes")
            if not (
                all(isinstance(keys.get(key), int) for key in _KEYS[:5])
                and _HEADER_BYTES <= start <= _MAX_EXTRA_BYTES  # type: ignore[operator]
                and size >= 0  # type: ignore[operator]
            ):
                if place and last - place < _HEADER_BYTES:
                    return
                raise InputError(
                    f"{headers}: the File Meta Sink's header at byte {place} is damaged; copy the "
                    "file again."
                )
            assert start is not None and size is not None
            keys = _pairs(file.read(start - _HEADER_BYTES)) | keys
            place += start
            offset = place if headers == data else offset
            file.seek(place)
            # A sink that was killed never wrote its last segment's size.
            if size == 0 and not is_header(file.read(16)):
                size = end
            size = max(0, min(size, end - offset))
            yield _Segment(offset, size, keys)
            offset += size
            place += size * (headers == data)
            if place >= last:
                return
    raise InputError(
        f"{headers}: it has over {MAX_SEGMENTS} segments; record with a larger Max Seg. Size."
    )


def _layout(path: Path, keys: dict[bytes, Any]) -> tuple[Encoding, int]:
    kind, part = _TYPES.get(keys[b"type"], ("", 1))
    antennas, spare = divmod(keys[b"size"], 2 * part)
    # The sink calls no vector of integers complex.
    if not kind or spare or not (keys[b"cplx"] or kind == "i"):
        raise InputError(
            f"{path}: its header does not describe complex samples; if they are, pass --format "
            "and --antennas."
        )
    if not 1 <= antennas <= MAX_ANTENNAS:
        raise InputError(f"{path}: its vectors have {antennas} antennas; use 1 to {MAX_ANTENNAS}.")
    return Encoding(kind, part), antennas


def _positive(value: Any) -> float | None:
    return float(value) if isinstance(value, (int, float)) and 0 < value < math.inf else None


def _index(keys: dict[bytes, Any], rate: float | None, epoch: int) -> int | None:
    """Of a segment's first sample, counted from the second `epoch`."""
    with suppress(KeyError, TypeError, ValueError, OverflowError):
        seconds, fraction = keys[b"rx_time"]
        return round((seconds - epoch + fraction) * rate)
    return None


def open_file_meta(
    data: Path, headers: Path, encoding: Encoding | None, antennas: int | None
) -> Recording:
    """`encoding` and `antennas` serve where the header does not describe complex vectors."""
    every = list(_segments(headers, data))
    segments = [segment for segment in every if segment.size] or every[:1]
    first = segments[0].keys
    try:
        encoding, channels = _layout(headers, first)
    except InputError:
        if not (encoding and antennas):
            raise
        channels = antennas
    # One stream may hold the antennas in turn.
    turns = antennas if channels == 1 and antennas else 1
    rate, item = _positive(first.get(b"rx_rate")), channels * turns * encoding.sample_bytes
    stamp = first.get(b"rx_time")
    epoch = stamp[0] if isinstance(stamp, tuple) and stamp and isinstance(stamp[0], int) else 0
    firsts, breaks, samples, expected = [], [], 0, None
    for segment in segments:
        if any(segment.keys.get(key) != first.get(key) for key in (b"size", b"type", b"rx_rate")):
            raise InputError(f"{headers}: the rate or the type changes within it; split it there.")
        if segment.size % item and segment is not segments[-1]:
            raise InputError(f"{headers}: a segment ends within a vector; check --antennas.")
        index = _index(segment.keys, rate, epoch) if item == first[b"size"] else None
        if index is not None and expected is not None and abs(missing := index - expected) > 1:
            breaks.append((samples, missing if 0 < missing < 1 << 43 else None))
        firsts.append(samples)
        samples += segment.size // item
        expected = None if index is None else index + segment.size // item
    origin = _index(first, rate, epoch) if item == first[b"size"] else None
    return Recording(
        data.with_suffix(""),
        (Track(data, encoding, channels * turns, [s.offset for s in segments], firsts),),
        samples,
        # The sink's default rate, and its default time, say nothing.
        rate if rate != 1 else None,
        _positive(first.get(b"rx_freq")),
        segments[-1].size % item,
        tuple(place for place in breaks if place[0] < samples),
        origin=origin + epoch * round(rate)
        if rate and origin is not None and (origin or epoch)
        else None,
    )
