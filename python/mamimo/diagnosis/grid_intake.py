"""What stands between a source of resource grids and the receiver."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Index
from ..blocks.files import play
from ..blocks.receiver import check_grids
from ..blocks.slot_marks import slot_marks
from ..blocks.sources import Capture, Source, open_source
from ..errors import InputError
from ..frame import Frame
from ..frame.nr.frame import ScheduledFrame
from ..recordings.dumps import is_dump, open_dump
from ..recordings.opening import PathLike
from ..recordings.sigmf import SAMPLE_BYTES
from .described import described
from .grid_trial import GridTrials, axes_option
from .intake import Intake, Wishes
from .setup import described_rate, frames_at
from .trial import Tally

_REACH = 2  # radio frames around --start-slot


def _dumped(frame: Frame) -> Index | None:
    """[line, (slot, offset, size)] of the grids that the log lists for our cell."""
    if not (isinstance(frame, ScheduledFrame) and frame.schedule.findings.dumped):
        return None
    index = np.array(frame.schedule.findings.dumped).reshape(-1, 4)
    own = index[index[:, 1] == frame.schedule.findings.sector]
    return (own if len(own) else index[index[:, 1] == index[0, 1]])[:, [0, 2, 3]]


def _open(paths: Sequence[PathLike], given: Capture, frame: Frame) -> tuple[Source, Index | None]:
    """The source, and its grids' slots if a log lists them."""
    index, path = _dumped(frame), Path(paths[0]).expanduser()
    if index is not None and len(paths) == 1 and is_dump(path, given.encoding, given.layout):
        recording, slots = open_dump(path, index, frame.symbols * frame.subcarriers)
        if given.antennas not in (None, recording.antennas):
            raise InputError(
                f"{path}: by the log it has {recording.antennas} ports; leave --antennas out."
            )

        def block(_: Frame, repeat: int, monitor: Any) -> Any:
            return play(recording, "cf32", repeat, monitor)

        return Source(str(path), recording.antennas, "cf32", None, block, recording), slots
    layout = replace(given.layout, grid=(frame.symbols, frame.subcarriers))
    return open_source(paths, replace(given, layout=layout)), None


class GridIntake(Intake):
    """Grids need no front end and no search. Trials settle their symbol phase and first slot."""

    def __init__(
        self,
        names: PathLike | Sequence[PathLike],
        given: Capture,
        description: Path | None,
        wishes: Wishes,
    ) -> None:
        keys, name, folder = described(
            description, wishes.schedule, wishes.cell, wishes.cell_config
        )
        frame = frames_at(keys, name, folder, described_rate(keys), wishes.schedule)[0]
        check_grids(frame, wishes.search)
        paths = [names] if isinstance(names, (str, os.PathLike)) else names
        source, self._slots = _open(paths, given, frame)
        if source.is_radio:
            raise InputError(f"{source.name} delivers samples, not grids; leave --grid out.")
        plain = replace(wishes, frequency=None, offset=0.0)
        super().__init__(replace(source, sample_rate=frame.sample_rate), description, plain)
        self.grid, self._is_usual = True, not given.layout.axes and self._slots is None
        self._places, self._first = frame.symbols * frame.subcarriers, wishes.start_slot or 0

    def frames_in(self, samples: int) -> int:
        return samples // self._places

    def prepare(self) -> None:
        if not self._reader:
            return
        # What a trial refuses, the run itself refuses in a moment, or serves in another way.
        with suppress(InputError):
            trials = GridTrials(self._reader, self.frame, self._slots)
            merit, rotated = trials.best(self._first)
            if self._wishes.start_slot is not None and self._slots is None and not merit[0]:
                reach = _REACH * self.frame.period
                around = range(max(0, self._first - reach), self._first + reach + 1)
                for first in sorted(around, key=lambda slot: abs(slot - self._first))[1:]:
                    if self.frame.coded and (found := trials.best(first))[0][0]:
                        self._first, rotated = first, found[1]
                        break
            self.grid = "rotated" if rotated else True

    def place(self) -> None:
        """`prepare` has done that."""

    def marks(self) -> Any:
        slots, recording = self._slots, self.source.recording
        if slots is None and self._first:
            count = self.frames_in(recording.samples) if recording else 1
            slots = self._first + np.arange(max(1, count))
        item = self.source.antennas * SAMPLE_BYTES[self.source.datatype]
        return None if slots is None else slot_marks(item, self._places, slots, bool(recording))

    def excerpt_sink(self) -> Any:
        return None

    def warnings(self) -> list[str]:
        if not (recording := self.source.recording):
            return []
        whole, left = divmod(recording.samples, self._places)
        if not (left or recording.spare_bytes or not whole):
            return []
        return [
            f"{recording.data} does not end with a whole grid of {self.frame.symbols} symbols and "
            f"{self.frame.subcarriers} subcarriers; the {whole} whole ones are received. Check "
            "--antennas, --format and the carrier's width."
        ]

    def causes(self, tallies: list[Tally], first_sample: int | None) -> list[str]:
        if any(tally.passed for tally in tallies):
            return []
        with suppress(InputError):
            trials = self._reader and self._is_usual and GridTrials(self._reader, self.frame)
            if trials and (axes := trials.order(self._first)) and (option := axes_option(axes)):
                return [f"blocks pass in another order; pass {option}."]
        return [
            "check --axes, that the subcarriers run from the lowest, and that the first grid is "
            "that of slot 0 or of --start-slot. Grids from a plain FFT need carrier_frequency."
        ]
