"""The blocks that read and write files."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ..errors import InputError
from ..frame.model import MAX_ANTENNAS
from ..native import native
from ..phy.blocks import StreamBlock, sample_format
from ..recordings import sigmf
from ..recordings.encoding import Encoding, encoding_of
from ..recordings.model import Recording
from ..recordings.opening import PathLike, open_files


@contextmanager
def _opening() -> Iterator[None]:
    """Turns the failure to open a file, in C++ or in Python, into an InputError."""
    try:
        yield
    except (ValueError, RuntimeError) as error:
        raise InputError(str(error)) from None
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}; check the path.") from None


def named_encoding(name: str) -> Encoding:
    try:
        return encoding_of(name)
    except ValueError as error:
        raise InputError(f"the format is {name!r}; {error}.") from None


def reader_of(recording: Recording, datatype: str) -> Any:
    with _opening():
        return native.RecordingReader(recording.tracks, sample_format(datatype))


def play(
    recording: Recording, datatype: str, repeat: int, monitor: Any = None, mapped: bool = False
) -> StreamBlock:
    if repeat < 0:
        raise InputError(f"a recording cannot be played {repeat} times; use 0 for no end.")
    reader = reader_of(recording, datatype)
    return native.recording_source(
        reader, recording.samples, recording.breaks, repeat, monitor, mapped
    )


def pipe_source(path: PathLike, encoding: Encoding, antennas: int, datatype: str) -> StreamBlock:
    with _opening():
        return native.pipe_source(os.fsencode(path), encoding, antennas, sample_format(datatype))


def sigmf_source(
    path: PathLike, antennas: int | None = None, *, repeat: int = 1, as_stored: bool = False
) -> StreamBlock:
    """Plays a recording, archive or collection `repeat` times (0: no end), as cf32 or as stored.

    `antennas`, if given, must be the recording's number of channels.
    """
    with _opening():
        recording = open_files(path, None, antennas)
    return play(recording, recording.datatype if as_stored else "cf32", repeat)


def file_source(
    paths: PathLike | Sequence[PathLike], antennas: int, *, format: str = "", repeat: int = 1
) -> StreamBlock:
    """Plays as cf32 whatever files `mamimo receive` takes, or the standard input for `-`.

    `format` is the datatype of raw samples, such as `ci16` or `cf32_be`.
    """
    encoding = named_encoding(format) if format else None
    if paths == "-":
        if not (encoding and 1 <= antennas <= MAX_ANTENNAS):
            raise InputError(f"standard input: give its format, and 1 to {MAX_ANTENNAS} antennas.")
        return pipe_source("-", encoding, antennas, "cf32")
    with _opening():
        return play(open_files(paths, encoding, antennas), "cf32", repeat)


def sigmf_sink(
    path: PathLike,
    antennas: int,
    sample_rate: float,
    *,
    datatype: str = "cf32",
    gain: float = 1.0,
    frequency: float | None = None,
    description: str = "",
    as_stored: bool = False,
) -> StreamBlock:
    """Records cf32 antenna vectors, times `gain`. The integer datatypes clip at 1.

    With `as_stored` the input has the datatype already. Each gap starts a new capture.
    `sample_rate` and `frequency` (Hz) and `description` go into the metadata.
    """
    stem, samples = sigmf.stem_of(path), sample_format(datatype)
    if not (1 <= antennas <= MAX_ANTENNAS and 0 < sample_rate < math.inf):
        raise InputError(f"{path}: give 1 to {MAX_ANTENNAS} antennas and a sample rate above 0.")
    if as_stored and gain != 1:
        raise InputError(f"{path}: samples that are stored as they come take no gain; use 1.")
    meta, data = (os.fsencode(sigmf.beside(stem, end)) for end in (sigmf.META, sigmf.DATA))
    text = sigmf.metadata_text(samples.name, antennas, sample_rate, frequency, description)
    ending, keys = sigmf.METADATA_ENDING, sigmf.capture_keys(frequency)
    given = samples if as_stored else sample_format("cf32")
    with _opening():
        metadata = native.Metadata(meta, text, ending, keys, sample_rate)
        return native.recording_sink(data, given, samples, antennas, gain, metadata)


def block_log(path: PathLike = "", *, payloads: bool = True) -> StreamBlock:
    """Writes the PDUs at its port `pdus` as JSON lines. `totals()` counts them for each user.

    Without `payloads`, each line's is empty.
    """
    with _opening():
        return native.block_log(os.fsencode(path), payloads)
