"""WAV and RF64 files, in which each pair of channels holds an antenna's I and Q."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError
from ..frame.model import MAX_ANTENNAS
from .encoding import Encoding
from .model import Recording, Track

_MAX_CHUNKS = 1024
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN = 0xFFFFFFFF


def _chunks(file: BinaryIO, order: str, end: int) -> Iterator[tuple[bytes, int, int, bytes]]:
    """Each chunk's name, the place and size of its content, and that content's start."""
    place, long_size = 12, 0
    for _ in range(_MAX_CHUNKS):
        if place + 8 > end:
            return
        file.seek(place)
        name, size = struct.unpack(order + "4sI", file.read(8))
        start, place = file.read(min(size, 64)), place + 8
        if name == b"ds64" and len(start) >= 16:
            long_size = struct.unpack_from("<Q", start, 8)[0]
        if name == b"data":
            size = long_size if size == _UNKNOWN else size
            # A recorder that was stopped leaves no size, and past 4 GiB some let it wrap round.
            if size == 0 or (end - place - size) % (1 << 32) < 2 <= end - place - size:
                size = end - place
        yield name, place, size, start
        place += size + size % 2


def _layout(path: Path, given: bytes, order: str) -> tuple[Encoding, int, int]:
    """The encoding, the antennas and the sample rate."""
    code, channels, rate, _, frame_bytes, _ = struct.unpack_from(order + "HHIIHH", given)
    if code == _EXTENSIBLE and len(given) >= 28:
        code = struct.unpack_from(order + "I", given, 24)[0]
    size, spare = divmod(frame_bytes, max(1, channels))
    if spare or size not in {_PCM: (1, 2, 3, 4), _FLOAT: (4, 8)}.get(code, ()):
        raise InputError(
            f"{path}: this WAV file is compressed or damaged (format {code}, {frame_bytes} bytes "
            f"for {channels} channels); save it as integer or float PCM."
        )
    if channels % 2 or not 0 < channels <= 2 * MAX_ANTENNAS:
        raise InputError(
            f"{path}: this WAV file has {channels} channel{'s' * (channels != 1)}; save I and Q of "
            f"1 to {MAX_ANTENNAS} antennas as pairs of channels."
        )
    kind = "f" if code == _FLOAT else "u" if size == 1 else "i"
    return Encoding(kind, size, order == ">" and size > 1), channels // 2, rate


def open_wav(path: Path) -> Recording:
    end = path.stat().st_size
    with path.open("rb") as file:
        order = ">" if file.read(4) == b"RIFX" else "<"
        chunks = {chunk[0]: chunk[1:] for chunk in reversed(list(_chunks(file, order, end)))}
    _, _, given = chunks.get(b"fmt ", (0, 0, b""))
    if b"data" not in chunks or len(given) < 16:
        raise InputError(f"{path}: this WAV file has no format or no samples; copy it again.")
    encoding, antennas, rate = _layout(path, given, order)
    place, size = chunks[b"data"][:2]
    samples, spare = divmod(min(size, end - place), antennas * encoding.sample_bytes)
    # SDR programs write two times of 16 bytes and then the centre, unless they write XML.
    extra, frequency = chunks.get(b"auxi", (0, 0, b""))[2], 0
    if len(extra) >= 36 and b"<" not in extra[:1] + extra[2:3]:
        frequency = struct.unpack_from("<I", extra, 32)[0]
    cut = f"{path} ends {place + size - end} bytes before its header says; the rest is read."
    return Recording(
        path.with_suffix(""),
        (Track(path, encoding, antennas, [place]),),
        samples,
        rate or None,
        frequency or None,
        spare,
        warnings=(cut,) * (place + size > end),
    )
