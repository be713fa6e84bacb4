"""The messages of GNU Radio's ZeroMQ stream sinks: samples, after an optional header with tags."""

from __future__ import annotations

import struct
from typing import NamedTuple

_HEADER = struct.Struct("<HBQQ")  # magic, version, the first item's number, tags
_MAGIC = (0x5FF0, 1)
# By the type byte of a serialised PMT: the size of a plain value, and of a vector's element.
_PLAIN_BYTES = {0: 0, 1: 0, 3: 4, 4: 8, 5: 16, 6: 0, 11: 8, 13: 8}
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_SYMBOL, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 2, 7, 8, 9, 10, 12
_RX_TIME_KEY = b"\2\0\7rx_time"
_MISSING_KEY, _START_KEY = b"\2\0\x0fsamples_missing", b"\2\0\x0frecording_start"
_INTEGERS = {3: ">i", 11: ">Q", 13: ">q"}  # by the type byte
_RX_TIME_START = b"\x0c\0\0\0\2\x0b"


class Message(NamedTuple):
    samples: memoryview
    first: int | None  # the sender's number of the first item, if there is a header
    times: list[tuple[int, int, float]]  # rx_time tags: the item in the message, seconds, fraction
    breaks: list[tuple[int, int | None]]  # the item, and the samples missing before it if known


def _skip(data: memoryview, at: int) -> int:
    """The end of the PMT at `at`. GNU Radio's own reader would allocate whatever size it claims."""
    pending = 1
    while pending:
        kind, at, pending = data[at], at + 1, pending - 1
        if kind == _SYMBOL:
            at += 2 + struct.unpack_from(">H", data, at)[0]
        elif kind in (_PAIR, _DICT):
            pending += 2
        elif kind in (_VECTOR, _TUPLE):
            pending, at = pending + struct.unpack_from(">I", data, at)[0], at + 4
        elif kind == _UNIFORM:
            element, count, padding = struct.unpack_from(">BIB", data, at)
            at += 6 + padding + count * _ELEMENT_BYTES[element]
        else:
            at += _PLAIN_BYTES[kind]
    return at


def _with_header(data: memoryview) -> Message | None:
    try:
        magic, version, first, tags = _HEADER.unpack_from(data)
        if (magic, version) != _MAGIC:
            return None
        at, times = _HEADER.size, []
        breaks: list[tuple[int, int | None]] = []
        for _ in range(tags):
            value = _skip(data, at + 8)
            key, item = data[at + 8 : value], struct.unpack_from("<Q", data, at)[0] - first
            if key == _MISSING_KEY and data[value] in _INTEGERS:
                breaks.append((item, *struct.unpack_from(_INTEGERS[data[value]], data, value + 1)))
            elif key in (_MISSING_KEY, _START_KEY):
                breaks.append((item, None))
            elif key == _RX_TIME_KEY and data[value : value + 6] == _RX_TIME_START:
                times.append((item, *struct.unpack_from(">Qxd", data, value + 6)))
            at = _skip(data, _skip(data, value))
    except (struct.error, LookupError):
        return None
    return Message(data[at:], first, times, breaks) if at <= len(data) else None


def read_message(data: memoryview, item_bytes: int) -> Message:
    """Raises ValueError unless it holds whole items."""
    for message in (_with_header(data), Message(data, None, [], [])):
        if message and len(message.samples) % item_bytes == 0:
            return message
    raise ValueError(
        f"a message of {len(data)} bytes holds no whole number of {item_bytes}-byte antenna vectors"
    )
