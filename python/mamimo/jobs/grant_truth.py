"""Truth files for a schedule, whose lines name a slot and an RNTI."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from ..base.textfiles import parse_json, read_text
from ..errors import InputError
from ..frame import Frame
from ..frame.nr.frame import ScheduledFrame
from ..recordings.truth import MAX_TRUTH_BYTES, Agreement, compare, read_truth

# By slot and RNTI. A user may have several grants in one slot, one after another.
GrantTruth = dict[tuple[int, int], list[bytes]]


def read_grant_truth(path: Path, frame: ScheduledFrame) -> GrantTruth:
    truth: GrantTruth = defaultdict(list)
    for number, line in enumerate(read_text(path, MAX_TRUTH_BYTES).split("\n"), 1):
        if not line.strip():
            continue
        entry = parse_json(line, place := f"{path}, line {number}")
        try:
            key, payload = (int(entry["slot"]), int(entry["rnti"])), bytes.fromhex(entry["payload"])
        except (KeyError, TypeError, ValueError, OverflowError):
            example = '{"slot": 4, "rnti": 17921, "payload": "9f03"}'
            raise InputError(f"{place}: expected a line like {example}, in hex.") from None
        truth[key].append(payload)
    if not truth:
        raise InputError(f"{path}: the file is empty; is it the right one?")
    if not {rnti for _, rnti in truth} & set(frame.schedule.rntis):
        raise InputError(f"{path}: none of its RNTIs is in the schedule; do they belong together?")
    return truth


def compare_grants(log: Path, truth: GrantTruth, frame: ScheduledFrame) -> list[Agreement]:
    """[user]. A payload of another size than the truth's is wrong in every bit."""
    users = [Agreement() for _ in frame.schedule.users]
    with log.open() as lines:
        for block in map(json.loads, lines):
            if not (sent := truth.get((block["slot"], block["rnti"]))):
                continue
            bits, got = 4 * len(block["payload"]), int(block["payload"], 16)
            errors = min(
                (got ^ int.from_bytes(own, "big")).bit_count() if 8 * len(own) == bits else bits
                for own in sent
            )
            user = users[block["user"]]
            user.compared, user.equal = user.compared + 1, user.equal + (errors == 0)
            user.false_passes += errors > 0 and block["crc"]
            user.bits, user.bit_errors = user.bits + bits, user.bit_errors + errors
    return users


def truth_checker(path: Path, frame: Frame) -> Callable[[Path, int | None], list[Agreement]]:
    """Reads a truth file of either kind. The result takes a block log and `compare`'s cycle."""
    if isinstance(frame, ScheduledFrame):
        by_slot = read_grant_truth(path, frame)
        return lambda log, _: compare_grants(log, by_slot, frame)
    by_frame = read_truth(path, frame)
    return lambda log, cycle: compare(log, by_frame, frame, cycle)
