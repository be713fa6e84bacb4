"""Receives a few of a file's resource grids, to see how they are stored."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import groupby, islice, permutations

import numpy as np

from ..base.arrays import Complex, Index
from ..blocks.receiver import check_grids
from ..errors import InputError
from ..frame import Frame
from ..frame.nr.frame import ScheduledFrame
from ..receivers.table import find_receiver
from .excerpt import Reader

_TRIED = 4  # slots with grants
_USUAL = ("symbol", "subcarrier", "antenna")

Merit = tuple[int, float]  # the blocks that pass, and the mean SINR


class GridTrials:
    """`slots` are the grids' own, if a log lists them."""

    def __init__(self, reader: Reader, frame: Frame, slots: Index | None = None) -> None:
        self._reader, self.frame, self._slots = reader, frame, slots
        self._places = frame.symbols * frame.subcarriers

    def _with_grants(self, first: int) -> Iterator[tuple[int, int]]:
        """The number and the slot of each grid in which somebody sends."""
        frame, count = self.frame, self._reader.recording.samples // self._places
        slots = np.arange(first, first + count) if self._slots is None else self._slots
        if not isinstance(frame, ScheduledFrame):
            yield from enumerate(map(int, slots))
            return
        grants = frame.schedule.grants(int(slots[0]), int(slots[-1]) + 1) if count else ()
        for slot, _ in groupby(grant.slot for grant in grants):
            if slots[number := int(np.searchsorted(slots, slot))] == slot:
                yield number, slot

    def _merit(self, first: int, rotated: bool, axes: Sequence[str] = _USUAL) -> Merit:
        frame, antennas, blocks = self.frame, self._reader.recording.antennas, []
        sizes = dict(zip(_USUAL, (frame.symbols, frame.subcarriers, antennas), strict=True))
        chain = find_receiver(frame.default_receiver).chain(frame, antennas)
        for number, slot in islice(self._with_grants(first), _TRIED):
            values = self._reader.read(number * self._places, self._places)
            grid: Complex = values.reshape([sizes[axis] for axis in axes])
            grid = grid.transpose([axes.index(axis) for axis in _USUAL])
            if rotated:
                grid = grid * frame.symbol_phase[slot % frame.period, :, None, None].conj()
            own = slot if frame.scheduled else slot % frame.period
            blocks += chain.run(np.ascontiguousarray(grid, np.complex64), own)
        sinrs = np.clip([sinr for *_, sinr in blocks] or [-30], -30, 60)
        return sum(bool(crc) for _, crc, _ in blocks), float(sinrs.mean())

    def best(self, first: int, axes: Sequence[str] = _USUAL) -> tuple[Merit, bool]:
        """Also whether the grids are rotated, which must gain a block or a decibel."""
        plain = self._merit(first, False, axes)
        if np.allclose(self.frame.symbol_phase, 1, atol=0.02):
            return plain, False
        other = self._merit(first, True, axes)
        return (other, True) if other > (plain[0], plain[1] + 1) else (plain, False)

    def order(self, first: int) -> tuple[str, ...] | None:
        """The axes within a grid with which blocks pass."""
        return next((axes for axes in permutations(_USUAL) if self.best(first, axes)[0][0]), None)


def axes_option(axes: tuple[str, ...]) -> str:
    return "" if axes == _USUAL else f"--axes slot,{','.join(axes)}"


def grid_advice(reader: Reader, frame: Frame, search: bool) -> str | None:
    """For a file that was taken for time samples."""
    if not frame.coded or reader.recording.samples % (frame.symbols * frame.subcarriers):
        return None
    with suppress(InputError):
        check_grids(frame, False)
        if axes := GridTrials(reader, frame).order(0):
            options = f"--grid {axes_option(axes)}".strip() + " in place of --sync" * search
            return f"blocks pass as resource grids, so these are no time samples; pass {options}."
    return None
