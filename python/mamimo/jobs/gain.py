"""Sets what the array decoded beside the CRC and the SINR in the base station's own log."""

from __future__ import annotations

import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

from ..diagnosis.intake import Intake
from ..frame.nr.frame import ScheduledFrame
from ..frame.nr.grant import Grant
from ..frame.nr.logs.model import PASSED, UNKNOWN
from ..frame.nr.schedule import Schedule

COUNTS = (
    "grants",  # that were received, and whose CRC the log has
    "grants_ok",
    "grants_ok_base_station",
    "grants_only_array",
    "grants_only_base_station",
    "blocks_only_array",
    "blocks_only_base_station",
    "retransmissions",
    "retransmissions_saved",
    "resource_blocks_saved",
)
_LATER_SLOTS = 1024  # after the capture, in which the base station may still decode its blocks


@dataclass
class _Block:
    """A transport block of which the capture holds a transmission."""

    number: int
    ours: bool = False
    theirs: bool = False  # within the capture
    theirs_later: bool = False


def log_of(intake: Intake) -> Schedule | None:
    """The schedule, if it is a base station's log."""
    frame = intake.frame
    return (
        frame.schedule
        if isinstance(frame, ScheduledFrame) and frame.schedule.findings.is_log
        else None
    )


def _results(blocks: Path) -> Iterator[dict[str, Any]]:
    """Of the first pass, without their payloads."""
    last = -1
    with blocks.open() as lines:
        for line in lines:
            result = json.loads(line[: line.index(', "payload"')] + "}")
            if result["slot"] < last:
                return
            last = result["slot"]
            yield result


def _judged_results(
    schedule: Schedule, blocks: Path
) -> Iterator[tuple[Grant, int, float, dict[str, Any] | None]]:
    """Each grant from the capture's first on, the log's CRC and SINR, and our result if any."""
    results = _results(blocks)
    if (ours := next(results, None)) is None:
        return
    last = ours["slot"]
    for grant, crc, sinr in schedule.judged(last):
        if ours and (ours["slot"], ours["rnti"]) == (grant.slot, grant.rnti):
            yield grant, crc, sinr, ours
            last, ours = grant.slot, next(results, None)
        elif ours or grant.slot < last + _LATER_SLOTS:
            yield grant, crc, sinr, None
        else:
            return


def _close(block: _Block, counts: Counter[str]) -> None:
    counts["blocks_only_array"] += block.ours and not (block.theirs or block.theirs_later)
    counts["blocks_only_base_station"] += block.theirs and not block.ours


def _summary(counts: Counter[str], sinrs: list[float]) -> dict[str, Any]:
    count, ours, theirs = sinrs
    means = {"sinr_db": ours, "sinr_db_base_station": theirs, "gain_db": ours - theirs}
    return {key: counts[key] for key in COUNTS} | {
        key: round(total / count, 2) if count else None for key, total in means.items()
    }


def array_gain(schedule: Schedule, blocks: Path) -> dict[str, Any] | None:
    """From a block log. None if the schedule has no CRC for any of its grants."""
    counts: dict[int, Counter[str]] = defaultdict(Counter)
    sinrs: dict[int, list[float]] = defaultdict(lambda: [0.0] * 3)  # the count, ours and theirs
    under_way: dict[tuple[int, int], _Block] = {}
    for grant, crc, sinr, result in _judged_results(schedule, blocks):
        block = under_way.get(process := (grant.rnti, grant.harq))
        if block and block.number != grant.block:
            _close(under_way.pop(process), counts[grant.rnti])
            block = None
        if result is None or crc == UNKNOWN:
            if block:
                block.theirs_later |= crc == PASSED
            continue
        block = block or under_way.setdefault(process, _Block(grant.block))
        ours, theirs, own = bool(result["crc"]), crc == PASSED, counts[grant.rnti]
        saved = block.ours and not grant.new_data
        values = 1, ours, theirs, ours and not theirs, theirs and not ours, 0, 0
        more = not grant.new_data, saved, saved * grant.rbs
        own.update({key: int(n) for key, n in zip(COUNTS, chain(values, more), strict=True)})
        block.ours, block.theirs = block.ours or ours, block.theirs or theirs
        if math.isfinite(sinr):
            for index, value in enumerate((1, result["sinr_db"], sinr)):
                sinrs[grant.rnti][index] += value
    for (rnti, _), block in under_way.items():
        _close(block, counts[rnti])
    if not counts:
        return None
    every = [sum(column) for column in zip(*(sinrs[rnti] for rnti in counts), strict=True)]
    return _summary(sum(counts.values(), Counter()), every) | {
        "users": [
            {"user": user, "rnti": rnti} | _summary(counts[rnti], sinrs[rnti])
            for user, rnti in enumerate(schedule.rntis)
            if rnti in counts
        ]
    }
