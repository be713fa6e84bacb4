"""Hands a schedule and the standard's tables to the kernels, and makes the transmitter's."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import accumulate
from typing import Any
from weakref import WeakKeyDictionary

from ..errors import InputError
from ..frame.nr.frame import ScheduledFrame
from ..frame.nr.pilots import low_papr_phases
from ..frame.nr.schedule import Schedule
from ..frame.transport import LIFTING_SETS, Code
from ..native import native
from . import kernels

PATIENCE = 0.5  # seconds without a message, after which slots no longer wait for live grants
MAX_LANES = 64

_schedules: WeakKeyDictionary[Schedule, Any] = WeakKeyDictionary()


@cache
def tables() -> Any:
    codes = [native.Code(Code(graph, lifting)) for graph in (1, 2) for lifting in LIFTING_SETS]
    return native.NrTables(codes, low_papr_phases())


def native_schedule(frame: ScheduledFrame) -> Any:
    """All blocks of one frame share it."""
    own = frame.schedule
    if own not in _schedules:
        stored = own.file.fileno(), own.count, own.period, own.blocks
        _schedules[own] = (
            native.LiveSchedule(PATIENCE) if own.live else native.StoredSchedule(*stored)
        )
    return _schedules[own]


def sending_users(frame: ScheduledFrame, users: Sequence[int] | None = None) -> list[int]:
    """All users, or those named by their number or by their RNTI."""
    rntis = frame.schedule.rntis
    if frame.schedule.live:
        raise InputError(f"{frame.name}: a live schedule cannot be sent; name a file of grants.")
    given = range(len(rntis)) if users is None else users
    chosen = [rntis.index(k) if k >= len(rntis) and k in rntis else k for k in given]
    if not chosen or len(set(chosen)) < len(chosen) or set(chosen) - set(range(len(rntis))):
        raise InputError(
            f"{frame.name}: the users to send are {list(given)}; name users from 0 to "
            f"{len(rntis) - 1}, or RNTIs of the schedule such as {rntis[0]}, each once."
        )
    if (lanes := first_lanes(frame, chosen)[-1]) > MAX_LANES:
        raise InputError(
            f"{frame.name}: these RNTIs have {lanes} layers in all, and at most {MAX_LANES} can be "
            "sent; use a part of the schedule."
        )
    return chosen


def first_lanes(frame: ScheduledFrame, users: Sequence[int]) -> list[int]:
    """Where each of these users' layers start among the transmitter's streams, and their end."""
    return [0, *accumulate(frame.schedule.users[user].layers for user in users)]


def slot_filler(frame: ScheduledFrame, users: Sequence[int] | None = None) -> kernels.Stage:
    """Its `run(grants, payloads)` gives a slot's grid with one lane for each layer of each user."""
    lanes = first_lanes(frame, sending_users(frame, users))
    return native.SlotFiller(kernels.layout(frame.carrier), tables(), lanes)


def slot_sender(frame: ScheduledFrame, users: list[int]) -> Any:
    return native.SlotSender(native_schedule(frame), slot_filler(frame, users), users)


def loudest_power(frame: ScheduledFrame) -> float:
    """The mean power of the samples of one layer on the widest grant."""
    return 12 * frame.schedule.widest / frame.fft_size
