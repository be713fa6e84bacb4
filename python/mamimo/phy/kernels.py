"""Makes the C++ stages (lib/kernels/stages/stages.h) for a frame, and its allocations.

A stage's `run` takes arrays or the results of the stage before it, and returns a C++ object that
the functions at the end turn into arrays. One stage serves one thread at a time.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import accumulate
from typing import Any, Protocol
from weakref import WeakKeyDictionary

from ..base.arrays import Complex
from ..errors import InputError
from ..frame import Frame
from ..frame.fbmc import FbmcFrame
from ..frame.nr.frame import ScheduledFrame
from ..frame.nr.pilots import low_papr_phases
from ..frame.pilots import pilot_layout
from ..frame.transport import LIFTING_SETS, Code
from ..native import native
from .stages import Estimate, Symbols

MAX_LANES = 64  # layers of all users together, where each needs a place in a vector
PATIENCE = 0.5  # seconds without a message, after which slots no longer wait for live grants


class Stage(Protocol):
    """A demodulator, an estimator, a detector, an equalizer or a modulator.

    On its own it serves a frame whose users never change. Within a chain it serves any.
    """

    def run(self, given: Any, slot_or_estimate: Any = 0, out: Any = None, /) -> Any:
        """`out` is an earlier result to fill again. Only a detector takes an estimate."""

    def last_values(self) -> dict[str, float]:
        """Numbers that describe its last run."""


class AidedEqualizer(Stage, Protocol):
    def refine(self, grid: Any, mean: Any, variance: Any, /) -> Any:
        """Equalizes the grid of the last run again, with these beliefs as further pilots."""

    def last_estimate(self) -> Any: ...


class Allocation(Protocol):
    """Who sends what in one frame. See lib/kernels/stages/allocation.h."""

    count: int
    slot: int
    assignments: list[Any]
    bands: list[Any]

    def scrambling(self) -> Complex:
        """[symbol * subcarrier]: the sequence that the pilots there share."""

    def grants(self) -> Any:
        """[transmission, field of a Grant]; empty without a schedule."""

    def transmissions(self) -> list[list[int]]:
        """Each one's user, first layer, layers and payload bits."""

    def seeded_payloads(self, seed: int, number: int, /) -> list[bytes]: ...


_layouts: WeakKeyDictionary[Frame, Any] = WeakKeyDictionary()
_allocators: WeakKeyDictionary[Frame, Any] = WeakKeyDictionary()
_schedules: WeakKeyDictionary[Frame, Any] = WeakKeyDictionary()


@cache
def tables() -> Any:
    codes = [Code(graph, lifting) for graph in (1, 2) for lifting in LIFTING_SETS]
    return native.NrTables(codes, low_papr_phases())


def layout(frame: Frame) -> Any:
    if frame not in _layouts:
        _layouts[frame] = native.Layout(frame, None if frame.scheduled else pilot_layout(frame))
    return _layouts[frame]


def schedule(frame: ScheduledFrame) -> Any:
    """All blocks of one frame share it."""
    if frame not in _schedules:
        own = frame.schedule
        stored = own.file.fileno(), own.count, own.period, own.blocks
        _schedules[frame] = (
            native.LiveSchedule(PATIENCE) if own.live else native.StoredSchedule(*stored)
        )
    return _schedules[frame]


def first_lanes(frame: Frame, users: Sequence[int] | None = None) -> list[int]:
    """Where each of these users' layers start in a vector of them all, and their end."""
    senders = frame.senders
    return [0, *accumulate(senders[u].layers for u in users or range(len(senders)))]


def allocator(frame: Frame) -> Any:
    if frame not in _allocators:
        if isinstance(frame, ScheduledFrame):
            lanes = [] if frame.schedule.live else first_lanes(frame)
            made = native.GrantAllocator(layout(frame), tables(), schedule(frame), lanes)
        else:
            made = native.Allocator(layout(frame))
        _allocators[frame] = made
    return _allocators[frame]


def allocation(frame: Frame, slot: int = 0, grants: Any = None) -> Allocation:
    """That of frame number `slot`, or of these grants in it.

    A prototype in a chain is given its allocation as `slot`, since the grants may be in no
    schedule.
    """
    return slot if isinstance(slot, native.Allocation) else allocator(frame).at(slot, grants)


def check_lanes(frame: Frame, lanes: int | None = None) -> None:
    """Refuses a schedule with too many RNTIs for a stream or an array with a lane for each."""
    if (lanes := lanes or frame.users) > MAX_LANES:
        raise InputError(
            f"{frame.name}: these RNTIs have {lanes} layers in all, and a vector holds at most "
            f"{MAX_LANES}; use a part of the schedule."
        )


def demodulator(frame: Frame) -> Stage:
    if isinstance(frame, FbmcFrame):
        return native.fbmc_demodulator(layout(frame), frame.pulse)
    return native.ofdm_demodulator(layout(frame))


def modulator(frame: Frame) -> Stage:
    if isinstance(frame, FbmcFrame):
        return native.fbmc_modulator(layout(frame), frame.pulse)
    return native.ofdm_modulator(layout(frame))


def filled_grid(frame: Frame, payloads: Sequence[bytes], slot: int = 0, grants: Any = None) -> Any:
    """With a lane for each of the frame's users. payloads: [user], or [grant]."""
    return native.GridFiller().run(allocation(frame, slot, grants), list(payloads))


def grid_array(frame: Frame, grid: Any) -> Complex:
    """[symbol, subcarrier, antenna]."""
    return grid.array().reshape(frame.symbols, frame.subcarriers, -1)


def estimate_arrays(frame: Frame, estimate: Any) -> Estimate:
    return Estimate(*estimate.arrays(layout(frame)))


def symbol_arrays(frame: Frame, symbols: Any) -> Symbols:
    """Resource elements without data hold 0."""
    return Symbols(*symbols.arrays(layout(frame)))
