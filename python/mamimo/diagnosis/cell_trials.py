"""Tries the few settings that a base station's log leaves open, where its blocks fail."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from typing import Any

from ..base.wording import joined
from ..errors import InputError
from ..frame.nr.frame import ScheduledFrame
from ..frame.nr.logs.model import PASSED
from ..frame.nr.logs.table import OTHER_OFFSETS
from .cell_carrier import with_carriers
from .setup import Finding, Setup
from .trial import Trial


def _text(section: str, keys: dict[str, Any]) -> str:
    return f"{section}: {{{', '.join(f'{k}: {str(v).lower()}' for k, v in keys.items())}}}"


def _control_fails(trial: Trial, frame: ScheduledFrame) -> bool:
    """Whether a grant with UCI fails that the base station decoded at its first attempt."""
    slots = groupby(frame.schedule.judged(trial.sightings[0].slot), lambda own: own[0].slot)
    return any(
        any(grant.uci) and grant.new_data and crc == PASSED and not passed[grant.user]
        for passed, (_, judged) in zip(trial.passed, slots, strict=False)
        for grant, crc, _ in judged
    )


def _suspects(
    trial: Trial, frame: ScheduledFrame, misplaced: bool
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each is a section of the description, and its keys that change."""
    findings, keys = frame.schedule.findings, frame.description
    if findings.better_dmrs:
        yield "dmrs", findings.better_dmrs
    if not findings.is_brief:
        return
    if not trial.works:
        precoded = frame.schedule.cell.defaults.get("transform_precoding")
        yield "grant_defaults", {"transform_precoding": not precoded}
        yield "dmrs", {"type_a_position": 5 - keys["dmrs"]["type_a_position"]}
    if trial.sightings and (misplaced or _control_fails(trial, frame)):
        own = frame.schedule.cell.uci
        for offsets in OTHER_OFFSETS:
            if any(getattr(own, key) != value for key, value in offsets.items()):
                yield "uci", offsets


def _others(trial: Trial, misplaced: bool) -> Iterator[Setup]:
    frame, setup, keys = trial.frame, trial.setup, trial.frame.description
    if not isinstance(frame, ScheduledFrame):
        return
    if "carrier_frequency" not in keys and trial.sightings and trial.shares.mean() < 0.5:
        yield from with_carriers(trial)
    if not frame.schedule.findings.is_log:
        return
    # A simulated user may not apply the phase, though the log names a carrier.
    if keys.get("carrier_frequency") and trial.sightings and not trial.works:
        what = f"the symbols lack the phase of the carrier_frequency of {frame.name}"
        if other := setup.described({"carrier_frequency": 0}):
            yield other.noting(Finding(what, "They are received so", "write carrier_frequency: 0"))
    for section, changes in _suspects(trial, frame, misplaced):
        if other := setup.described({section: keys.get(section, {}) | changes}):
            what = f"more blocks pass with other {joined(list(changes))} than {frame.name} has"
            fix = f"write {_text(section, changes)} in the description"
            yield other.noting(Finding(what, "They are received so", fix))


def with_best_settings(trial: Trial, misplaced: bool = False) -> Trial:
    """The trial itself, unless other settings let more blocks pass.

    `misplaced`: whether it took the wrong place in the schedule, as it may where UCI fails.
    """
    # A second round finds the UCI offsets under the DMRS of the first.
    for _ in range(2):
        best = trial
        for setup in () if _passes_all(trial) else _others(trial, misplaced):
            with suppress(InputError):
                other = Trial(trial.excerpt, setup)
                if other.passed.sum() > best.passed.sum():
                    best = other
            if _passes_all(best):
                break
        if best is trial:
            break
        trial = best
    return trial


def _passes_all(trial: Trial) -> bool:
    return bool(trial.sightings) and trial.is_flawless


def first_with_control(frame: ScheduledFrame, first: int, end: int) -> int | None:
    """Of these slots, the first whose data is placed by UCI offsets that the log leaves open."""
    if frame.schedule.findings.is_brief:
        for grant, crc, _ in frame.schedule.judged(first):
            if grant.slot >= end:
                break
            if grant.uci.taken and grant.new_data and crc == PASSED:
                return grant.slot
    return None
