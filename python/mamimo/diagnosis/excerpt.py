"""A piece of a capture that is small enough to try things on."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..base.arrays import Complex, Real
from ..blocks.files import reader_of
from ..native import native
from ..recordings.model import Recording
from ..recordings.signatures import refuse_header
from .setup import Setup

_USUAL_VALUES, _MOST_VALUES = 1 << 22, 1 << 24
_VALUES_IN_READ = 1 << 15
_GLANCES, _IN_GLANCE = 256, 64
_PIPE_SECONDS = 2.0, 0.3  # to wait for a pipe's first samples, and for more


def excerpt_length(setups: list[Setup], antennas: int) -> int:
    """Twelve frames, which span a TDD period, or 40 of a schedule; fewer if over 32 MB."""
    frame = max(setup.frame.lengths.max() * setup.step for setup in setups)
    least = min(3.5 * frame, max(2.2 * frame, _MOST_VALUES / antennas))
    frames = 12 if setups[0].frame.transports else 40
    return int(np.clip(_USUAL_VALUES / antennas, least, max(frames * frame, 1 << 14)))


def finite(samples: Complex) -> Complex:
    """As the receiver takes them: a part that is NaN or beyond 1e9 counts as 0."""
    parts = samples.view(np.float32)
    if parts.size and not -1e9 < parts.min() <= parts.max() < 1e9:
        parts[~(np.abs(parts) < 1e9)] = 0
    return samples


class Reader:
    def __init__(self, recording: Recording) -> None:
        self.recording, self._reader = recording, reader_of(recording, "cf32")

    def read(self, first: int, count: int) -> Complex:
        """[sample, antenna]; shorter at the end of the recording."""
        count = max(0, min(count, self.recording.samples - first))
        samples = np.empty((count, self.recording.antennas), np.complex64)
        # The reader keeps a buffer as large as its largest read.
        length = _VALUES_IN_READ // self.recording.antennas
        for at in range(0, count, length):
            own = samples[at : at + length]
            own[:] = self._reader.read(first + at, len(own)).view(np.complex64).reshape(own.shape)
            finite(own)
        return samples

    def stored_pieces(self, places: int, length: int) -> Iterator[Any]:
        """Up to so many even pieces, as complex values or as integers [sample, antenna, 2]."""
        recording = self.recording
        reader, length = reader_of(recording, recording.datatype), min(length, recording.samples)
        kind = {"cf32": np.complex64, "ci16": np.int16, "ci8": np.int8}[recording.datatype]
        shape = (length, recording.antennas, 2)[: 2 if kind is np.complex64 else 3]
        count = min(places, recording.samples // length)
        for first in np.linspace(0, recording.samples - length, count).astype(int):
            yield reader.read(first, length).view(kind).reshape(shape)

    def unbroken(self, first: int, count: int) -> Complex:
        """Up to the next gap."""
        ends = [at - first for at, _ in self.recording.breaks if at > first]
        return self.read(first, min([count, *ends]))

    def powers(self, places: int, length: int) -> tuple[Real, Real]:
        """The first samples of so many even pieces, and their powers [piece, antenna]."""
        length = min(length, max(1, self.recording.samples // places))
        firsts = np.linspace(0, max(0, self.recording.samples - length), places).astype(int)
        return firsts, np.array([self.read(first, length).var(axis=0) for first in firsts])

    def excerpts(self, length: int, from_start: bool) -> Iterator[int]:
        """Where they begin: at 0; then, unless `from_start`, at the loudest part and the middle."""
        yield 0
        last = self.recording.samples - length
        if from_start or (last < length // 2 and not self.recording.breaks):
            return
        firsts, powers = self.powers(_GLANCES, _IN_GLANCE)
        loudest = int(firsts[powers.sum(axis=1).argmax()]) - length // 2
        for first in dict.fromkeys(
            int(np.clip(at, 0, max(0, last))) for at in (loudest, last // 2)
        ):
            if first > length // 4:
                yield first


def peek(pipe: Any, name: str, length: int, antennas: int) -> Complex:
    """The first samples of a pipe's block, which it still plays afterwards."""
    count, deadline = 0, time.monotonic() + _PIPE_SECONDS[0]
    while True:
        values, start, ended = native.peek_pipe(pipe, length)
        refuse_header(start, name)
        if len(values) > count:
            count, deadline = len(values), time.monotonic() + _PIPE_SECONDS[1]
        if ended or count >= length * antennas or time.monotonic() > deadline:
            return finite(values.reshape(-1, antennas))
