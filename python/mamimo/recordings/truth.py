"""Truth files, and how far a receiver's blocks agree with one."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path

from ..base.textfiles import json_records, read_text
from ..errors import InputError
from ..frame import Frame

MAX_TRUTH_BYTES = 1 << 30

# By frame and user, or with a schedule by slot and RNTI. A user may have several grants in a slot.
Truth = dict[tuple[int, int], list[bytes]]


@dataclass
class Agreement:
    """One user's blocks against the truth."""

    compared: int = 0
    equal: int = 0
    false_passes: int = 0  # the CRC held, but the payload is wrong
    bits: int = 0
    bit_errors: int = 0
    renumbered: int = 0  # compared with the truth of another frame number than their own


def _keys(frame: Frame) -> tuple[str, str]:
    return ("slot", "rnti") if frame.scheduled else ("frame", "user")


def _check(frame: Frame, user: int, payload: bytes, place: str) -> None:
    if not 0 <= user < frame.users:
        raise InputError(f"{place}: {frame.name} has no user {user}; do they belong together?")
    size = -(-frame.transports[user].payload_bits // 8)
    if len(payload) != size:
        raise InputError(
            f"{place}: the payload has {len(payload)} bytes, but user {user} of {frame.name} "
            f"sends {size}; do they belong together?"
        )


def read_truth(path: Path, frame: Frame) -> Truth:
    truth: Truth = {}
    when, who = _keys(frame)
    for line, entry in json_records(read_text(path, MAX_TRUTH_BYTES), str(path)):
        place = f"{path}, line {line}"
        try:
            key, payload = (int(entry[when]), int(entry[who])), bytes.fromhex(entry["payload"])
        except (KeyError, TypeError, ValueError, OverflowError):
            example = json.dumps({when: 0, who: frame.senders[0].rnti or 0, "payload": "9f03"})
            raise InputError(f"{place}: expected a line like {example}, in hex.") from None
        sent = truth.setdefault(key, [])
        if not frame.scheduled:
            _check(frame, key[1], payload, place)
            if sent and payload not in sent:
                raise InputError(
                    f"{place}: frame {key[0]}, user {key[1]} stands twice; keep one line."
                )
        sent.append(payload)
    if not truth:
        raise InputError(f"{path}: the file is empty; is it the right one?")
    if frame.scheduled and not {rnti for _, rnti in truth} & {own.rnti for own in frame.senders}:
        raise InputError(f"{path}: none of its RNTIs is in the schedule; do they belong together?")
    return truth


def _frame_shifts(log: Path, truth: Truth, cycle: int | None) -> dict[int, int]:
    """What to add to the frames' numbers, from each of these frames on, to get the truth's.

    A synchroniser counts from the first frame that it finds, and cannot count those in an untagged
    gap. A payload that stands once in the truth tells the number.
    """
    frames: dict[tuple[int, bytes], int | None] = {}
    for (number, user), (payload, *_) in truth.items():
        frames[user, payload] = None if (user, payload) in frames else number
    shifts: dict[int, int] = {}
    last = None
    with log.open() as lines:
        for block in map(json.loads, lines):
            true = frames.get((block["user"], bytes.fromhex(block["payload"])))
            counted = block["frame"] % cycle if cycle else block["frame"]
            if true is not None and true - counted != last:
                shifts[block["frame"] if shifts else 0] = last = true - counted
    return shifts


def compare(log: Path, truth: Truth, frame: Frame, cycle: int | None) -> list[Agreement]:
    """[user], from a block log. `cycle` is the frames after which a recording repeats.

    A payload of another size than the truth's is wrong in every bit.
    """
    users, (when, who) = [Agreement() for _ in frame.senders], _keys(frame)
    sizes = {user: own.payload_bits for user, own in enumerate(frame.transports)}
    shifts = {} if frame.scheduled else _frame_shifts(log, truth, cycle)
    shift = shifts.get(0, 0)
    with log.open() as lines:
        for block in map(json.loads, lines):
            shift = shifts.get(block["frame"], shift)
            number = shift + (block[when] % cycle if cycle and when == "frame" else block[when])
            if not (sent := truth.get((number, block[who]))):
                continue
            got, own = bytes.fromhex(block["payload"]), users[block["user"]]
            bits = sizes.get(block["user"], 8 * len(got))
            errors = min(
                (int.from_bytes(got, "big") ^ int.from_bytes(one, "big")).bit_count()
                if len(one) == len(got)
                else bits
                for one in sent
            )
            own.compared += 1
            own.renumbered += shift != 0
            own.equal += errors == 0
            own.false_passes += errors > 0 and block["crc"] is True
            own.bits += bits
            own.bit_errors += errors
    return users
