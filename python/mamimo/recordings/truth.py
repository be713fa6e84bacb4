"""Truth files, and how far a receiver's blocks agree with one."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ..base.textfiles import json_records, read_text
from ..errors import InputError
from ..frame import Frame

MAX_TRUTH_BYTES = 1 << 30

Truth = dict[tuple[int, int], bytes]


@dataclass
class Agreement:
    """One user's blocks against the truth."""

    compared: int = 0
    equal: int = 0
    false_passes: int = 0  # the CRC held, but the payload is wrong
    bits: int = 0
    bit_errors: int = 0


def _entries(path: Path) -> Iterator[tuple[str, int, int, bytes]]:
    for line, entry in json_records(read_text(path, MAX_TRUTH_BYTES), str(path)):
        place = f"{path}, line {line}"
        try:
            yield place, int(entry["frame"]), int(entry["user"]), bytes.fromhex(entry["payload"])
        except (KeyError, TypeError, ValueError, OverflowError):
            example = '{"frame": 0, "user": 0, "payload": "9f03"}'
            raise InputError(f"{place}: expected a line like {example}, in hex.") from None


def read_truth(path: Path, frame: Frame) -> Truth:
    truth: Truth = {}
    for place, number, user, payload in _entries(path):
        if not 0 <= user < frame.users:
            raise InputError(f"{place}: {frame.name} has no user {user}; do they belong together?")
        size = -(-frame.transports[user].payload_bits // 8)
        if len(payload) != size:
            raise InputError(
                f"{place}: the payload has {len(payload)} bytes, but user {user} of {frame.name} "
                f"sends {size}; do they belong together?"
            )
        if truth.setdefault((number, user), payload) != payload:
            raise InputError(f"{place}: frame {number}, user {user} stands twice; keep one line.")
    if not truth:
        raise InputError(f"{path}: the file is empty; is it the right one?")
    return truth


def compare(log: Path, truth: Truth, frame: Frame, cycle: int | None) -> list[Agreement]:
    """Reads a block log line by line. `cycle` is the frames after which a recording repeats."""
    users = [Agreement() for _ in range(frame.users)]
    with log.open() as lines:
        for block in map(json.loads, lines):
            user = block["user"]
            sent = truth.get((block["frame"] % cycle if cycle else block["frame"], user))
            if sent is not None:
                errors = (int(block["payload"], 16) ^ int.from_bytes(sent, "big")).bit_count()
                own = users[user]
                own.compared += 1
                own.equal += errors == 0
                own.false_passes += errors > 0 and block["crc"] is True
                own.bits += frame.transports[user].payload_bits
                own.bit_errors += errors
    return users
