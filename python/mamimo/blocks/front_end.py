"""The front end: a capture as it was made, to antenna vectors that a receiver takes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from ..base.arrays import Complex
from ..errors import InputError
from ..frame import Frame
from ..frame.description import FrameSource
from ..native import native
from ..phy.blocks import StreamBlock, frame_for, sample_format
from ..sync.front_end import MAX_LAG, MAX_RATIO, FrontEndPlan, Tuning, plan_of


def plan_for(
    frame: Frame, antennas: int, tuning: Tuning, offsets: Complex | None = None
) -> FrontEndPlan:
    return plan_of(tuning, antennas, frame.sample_rate, bandwidth_of(frame), offsets)


def bandwidth_of(frame: Frame) -> float:
    return frame.subcarriers * frame.subcarrier_spacing


def block_for(plan: FrontEndPlan, datatype: str, input_rate: float, monitor: Any = None) -> Any:
    return native.front_end(plan, sample_format(datatype), input_rate, monitor)


def resampler_to(rate: float, frame: Frame, channels: int) -> list[Any]:
    """The block that takes a transmitter's vectors to that rate, if one is needed."""
    tuning, width = Tuning(frame.sample_rate), bandwidth_of(frame)
    if not tuning.resamples(rate):
        return []
    if not width <= rate <= MAX_RATIO * frame.sample_rate:
        raise InputError(
            f"{frame.name}: the signal is {width:.10g} Hz wide, and cannot be sent at {rate:.10g} "
            f"samples a second; use a rate from that width to {MAX_RATIO * frame.sample_rate:.10g}."
        )
    return [block_for(plan_of(tuning, channels, rate, width), "cf32", frame.sample_rate)]


def front_end(
    frame: FrameSource,
    antennas: int,
    input_rate: float,
    *,
    offset: float = 0.0,
    swapped: Iterable[int] = (),
    lags: Mapping[int, int] | None = None,
    oscillators: Mapping[int, float] | None = None,
    datatype: str = "cf32",
) -> StreamBlock:
    """Antenna vectors at `input_rate` in; cf32 ones at the frame's rate and centre out.

    `offset` is the signal's centre, in Hz from the capture's. `swapped` lists the antennas whose I
    and Q are swapped. `lags` maps antennas to the input samples by which they are late, and
    `oscillators` to their further offsets in Hz. `mamimo inspect` measures them all. Gaps that tags
    show stay tagged.
    """
    frame = frame_for(frame, antennas)
    tuning = Tuning(input_rate, offset, frozenset(swapped), lags or {}, oscillators or {})
    named = {*tuning.swapped, *tuning.lags, *tuning.oscillators}
    if stray := named - set(range(antennas)):
        raise InputError(f"front end: there is no antenna {stray.pop()}; use 0 to {antennas - 1}.")
    if any(not abs(lag) <= MAX_LAG or lag % 1 for lag in tuning.lags.values()):
        raise InputError(f"front end: give each lag as a whole number, up to {MAX_LAG} samples.")
    if not all(map(math.isfinite, (input_rate, offset, *tuning.oscillators.values()))):
        raise InputError("front end: the rate and the offsets must be finite numbers of Hz.")
    return block_for(plan_for(frame, antennas, tuning), datatype, input_rate)
