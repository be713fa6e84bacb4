"""The blocks that read and write files."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import InputError
from ..frame.model import MAX_ANTENNAS
from ..native import native
from ..recordings import sigmf
from . import Block, sample_format

PathLike = str | os.PathLike[str]


@contextmanager
def _opening() -> Iterator[None]:
    """Turns the failure to open a file, in C++ or in Python, into an InputError."""
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from None
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}; check the path.") from None


def sigmf_source(
    path: PathLike, antennas: int | None = None, *, repeat: int = 1, as_stored: bool = False
) -> Block:
    """Plays a recording `repeat` times (0: no end), as cf32 or in its own datatype.

    `antennas`, if given, must be the recording's number of channels.
    """
    recording = sigmf.open_recording(path)
    if antennas not in (None, recording.antennas):
        raise InputError(
            f"{path} has {recording.antennas} channels, not {antennas}; set the antennas to match."
        )
    layout = sample_format(recording.datatype), recording.antennas, recording.samples
    with _opening():
        return native.recording_source(os.fsencode(recording.data), *layout, repeat, not as_stored)


def sigmf_sink(
    path: PathLike,
    antennas: int,
    sample_rate: float,
    *,
    datatype: str = "cf32",
    gain: float = 1.0,
    frequency: float | None = None,
    description: str = "",
) -> Block:
    """Records antenna vectors, times `gain`. The integer datatypes clip at 1."""
    stem, samples = sigmf.stem_of(path), sample_format(datatype)
    if not (1 <= antennas <= MAX_ANTENNAS and sample_rate > 0):
        raise InputError(f"{path}: give 1 to {MAX_ANTENNAS} antennas and a sample rate above 0.")
    with _opening():
        sigmf.write_metadata(stem, samples.name, antennas, sample_rate, frequency, description)
        data = os.fsencode(sigmf.beside(stem, sigmf.DATA))
        return native.recording_sink(data, samples, antennas, gain)


def block_log(path: PathLike = "") -> Block:
    """Writes the PDUs at its port `pdus` as JSON lines. `totals()` counts them for each user."""
    with _opening():
        return native.block_log(os.fsencode(path))


PUBLIC = (sigmf_source, sigmf_sink, block_log)
