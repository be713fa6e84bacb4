"""Blocks that turn what a receiver finds of one user into plain streams, for stock sinks."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from numbers import Real
from typing import Any

from ..errors import InputError
from ..frame import Frame, load_frame
from ..frame.description import FrameSource
from ..frame.nr.frame import ScheduledFrame
from ..native import native
from ..phy.blocks import StreamBlock, frame_for

_MOST_RNTIS = 65536
_LONGEST_WINDOW = 1_000_000


def _whole(name: str, value: Any, least: int, most: int) -> int:
    """A slider gives floats."""
    if not (isinstance(value, Real) and least <= float(value) <= most and float(value) % 1 == 0):
        raise InputError(f"the {name} is {value!r}; use a whole number from {least} to {most}.")
    return int(float(value))


def _choose(
    block: Any, name: str, first: Any, count: int, tell: Callable[[Any, int], None]
) -> None:
    """Gives the block `set_NAME`, for a number below `count`."""
    running = weakref.ref(block)

    def choose(value: Any) -> None:
        tell(running(), _whole(name, value, 0, count - 1))

    choose(first)
    setattr(block, f"set_{name}", choose)


def _of_user(block: StreamBlock, frame: Frame, user: int) -> StreamBlock:
    live = isinstance(frame, ScheduledFrame) and frame.schedule.live
    _choose(
        block, "user", user, _MOST_RNTIS if live else len(frame.senders), native.set_probed_user
    )
    return block


def symbol_probe(frame: FrameSource, user: int = 0) -> StreamBlock:
    """From a receiver's or a detector's port `probe` to one user's equalised data symbols.

    Pilots and empty resource elements are left out. `set_user` acts while it runs.
    """
    return _of_user(native.symbol_probe(), load_frame(frame), user)


def channel_probe(
    frame: FrameSource, antennas: int, user: int = 0, antenna: int = 0, *, decibels: bool = True
) -> StreamBlock:
    """From the port `probe` to one user's frequency response at one antenna.

    Each frame in which the user sends gives one vector of `frame.subcarriers`: the gain in dB, or
    with `decibels=False` the complex channel. `set_user` and `set_antenna` act while it runs.
    """
    frame = frame_for(frame, antennas)
    block = native.channel_probe(frame.subcarriers, bool(decibels))
    _choose(block, "antenna", antenna, antennas, native.set_probed_antenna)
    return _of_user(block, frame, user)


def link_probe(frame: FrameSource, user: int = 0, window: int = 100) -> StreamBlock:
    """From a receiver's `pdus` to two floats for each of one user's transport blocks.

    Output 0 is the SINR in dB. Output 1, which may stay open, is the share of the last `window`
    blocks that failed their CRC, or NaN without a code. `set_user` acts while it runs.
    """
    block = native.link_probe(_whole("window", window, 1, _LONGEST_WINDOW))
    return _of_user(block, load_frame(frame), user)
