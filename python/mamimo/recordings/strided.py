"""Opens values that lie in a file in any order as a recording."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Index
from ..errors import InputError
from ..frame.model import MAX_ANTENNAS
from .encoding import Encoding
from .layout import GRID_AXES, Step
from .model import Recording, Track, scratch_file

# Each piece of a track costs a call to read, and 16 bytes of memory.
_LEAST_PIECE_BYTES, _MOST_PIECES = 1024, 1 << 22
_FAR_APART = 1 << 18  # bytes between antennas
_CHUNK_VALUES = 1 << 22


def _offsets(steps: Sequence[Step]) -> Index:
    offsets = np.zeros(1, np.int64)
    for step in steps:
        offsets = np.add.outer(offsets, np.arange(step.size) * step.stride).ravel()
    return offsets


def _run(steps: Sequence[Step], item: int) -> tuple[int, Sequence[Step]]:
    """How many items of this size follow each other without a gap, and the axes beyond those."""
    count = 1
    while steps and (steps[-1].stride == count * item or steps[-1].size == 1):
        count, steps = count * steps[-1].size, steps[:-1]
    return count, steps


def _in_place(
    path: Path, encoding: Encoding, offset: int, along: Sequence[Step], across: Sequence[Step]
) -> list[Track]:
    """None if the pieces would be too short."""
    channels, groups = _run(across, encoding.sample_bytes)
    run, pieces = _run(along, channels * encoding.sample_bytes)
    count = math.prod(step.size for step in (*pieces, *groups))
    short = run * channels * encoding.sample_bytes < _LEAST_PIECE_BYTES
    if count > _MOST_PIECES or (pieces and short):
        return []
    starts = offset + _offsets(pieces)
    firsts: Any = np.arange(len(starts)) * run
    return [Track(path, encoding, channels, starts + own, firsts) for own in _offsets(groups)]


def _chunks(values: Any) -> Iterator[Any]:
    each = values.size // len(values)
    if each > _CHUNK_VALUES:
        for one in values:
            yield from _chunks(one)
    else:
        count = _CHUNK_VALUES // each
        yield from (values[n : n + count] for n in range(0, len(values), count))


def _sorted(steps: Sequence[Step]) -> tuple[list[Step], list[Step], list[Step]]:
    """The axes along the stream, those across the antennas, and that of I and Q."""
    along = [step for step in steps if step.name not in ("antenna", "iq")]
    along.sort(key=lambda step: GRID_AXES.index(step.name) if step.name in GRID_AXES else 0)
    across, parts = ([step for step in steps if step.name == name] for name in ("antenna", "iq"))
    return along, across, parts


def _values(path: Path, encoding: Encoding, offset: int, steps: Sequence[Step]) -> Any:
    """A view of the file, with its axes in the stream's order."""
    along, across, parts = _sorted(steps)
    _, shape, strides = zip(*along, *across, *parts, strict=True)
    kind = f"V{encoding.part_bytes if parts else encoding.sample_bytes}"
    if not math.prod(shape):
        return np.zeros(shape, kind)
    return np.ndarray(shape, kind, np.memmap(path, mode="r").data, offset, strides)


def first_values(
    path: Path, encoding: Encoding, offset: int, steps: Sequence[Step], samples: int
) -> Any:
    """The bytes of the first antenna vectors, in order."""
    values, along = _values(path, encoding, offset, steps), _sorted(steps)[0]
    each = math.prod(step.size for step in along[1:])
    first, before = values[: -(-samples // each)], (slice(None),) * len(along)
    if first.ndim > len(along) and first.strides[len(along)] > _FAR_APART:
        # The system maps megabytes around each place that is read, until the mapping goes.
        antennas = [
            np.array(_values(path, encoding, offset, steps)[: len(first)][(*before, m)])
            for m in range(first.shape[len(along)])
        ]
        first = np.stack(antennas, len(along))
    stored = np.frombuffer(first.tobytes(), np.uint8)
    return stored[: samples * values[:1].nbytes // each]


def open_strided(path: Path, encoding: Encoding, offset: int, steps: Sequence[Step]) -> Recording:
    """The samples stay where they are if they lie in long runs; else they are copied in order."""
    along, across, parts = _sorted(steps)
    antennas, samples = (math.prod(step.size for step in own) for own in (across, along))
    if not 1 <= antennas <= MAX_ANTENNAS:
        raise InputError(f"{path}: that makes {antennas} antennas; use 1 to {MAX_ANTENNAS}.")
    stem, size = path.with_suffix(""), encoding.part_bytes
    if not samples:
        return Recording(stem, (Track(path, encoding, antennas),), 0)
    paired = not parts or parts[0].stride == size
    if paired and (tracks := _in_place(path, encoding, offset, along, across)):
        return Recording(stem, tuple(tracks), samples)
    values = _values(path, encoding, offset, steps)
    scratch, copy = scratch_file(values.nbytes, path)
    with copy.open("wb") as file:
        for chunk in _chunks(values):
            file.write(chunk.tobytes())
    return Recording(stem, (Track(copy, encoding, antennas),), samples, scratch=(scratch,))
