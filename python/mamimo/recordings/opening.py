"""Opens whatever files the user names as one recording."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..base.inputs import note_input
from ..errors import InputError
from ..frame.model import MAX_ANTENNAS
from . import sigmf
from .archives import ARCHIVE, COLLECTION, open_archive, open_collection
from .arrays import open_npy, open_packed, open_raw
from .encoding import Encoding, encoding_of
from .file_meta import HEADERS, is_header, open_file_meta
from .layout import Layout, Step
from .levels import within_range
from .model import Recording, beside, side_by_side
from .signatures import START_BYTES, container_of
from .strided import open_strided
from .wav import open_wav

PathLike = str | os.PathLike[str]
_NOT_SAMPLES = re.compile(
    r"^\.|\.(ya?ml|jsonl?|txt|md|csv|log|html|png|pdf|grc|py|m|hdr|tdms_index|pilots\.npy)$",
    re.IGNORECASE,
)
_DIGITAL_RF = re.compile(r"rf@\d+\.\d+\.h5")
_BY_ENDING = {".npy": "npy", ".mat": "mat", ".wav": "wav"}
_BY_ENDING |= dict.fromkeys((".h5", ".hdf5", ".nc"), "hdf5")


def _as_people_count(path: Path) -> list[tuple[int, str]]:
    """A sorting key by which rx2 comes before rx10."""
    return [(int(n or -1), text) for n, text in re.findall(r"(\d{1,18})|(\D+)", path.name.lower())]


def _files_in(folder: Path) -> list[Path]:
    files = [
        path for path in folder.iterdir() if path.is_file() and not _NOT_SAMPLES.search(path.name)
    ]
    for ending in (COLLECTION, sigmf.META):
        files = [path for path in files if path.name.lower().endswith(ending)] or files
    if (
        not files
        or len({path.suffix.lower() for path in files if not path.suffix[1:].isdigit()}) > 1
    ):
        found = "files of several kinds" if files else "no samples"
        raise InputError(f"{folder}: this folder holds {found}; name the files to receive.")
    return sorted(files, key=_as_people_count)


def _digital_rf_channels(given: Sequence[Path]) -> list[list[Path]]:
    """[channel]: its files in time, if these are Digital RF's files or folders at any level."""
    files = []
    for path in given:
        patterns = ("rf@*.h5", "????-*/rf@*.h5", "*/????-*/rf@*.h5") if path.is_dir() else ()
        own = [file for pattern in patterns for file in path.glob(pattern)] or [path]
        if not all(_DIGITAL_RF.fullmatch(file.name) and file.is_file() for file in own):
            return []
        files += own
    channels: dict[Path, list[Path]] = {}
    for file in sorted(set(files), key=_as_people_count):
        note_input(file)
        dated = re.fullmatch(r"\d{4}-\d\d-\d\dT[\d-]+", file.parent.name)
        channels.setdefault(file.parent.parent if dated else file.parent, []).append(file)
    named = dict.fromkeys([*given, *sorted(channels, key=_as_people_count)])
    return [channels[folder] for folder in named if folder in channels]


def _named_encoding(path: Path) -> Encoding | None:
    try:
        return encoding_of(path.suffix[1:].lower())
    except ValueError:
        return None


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(START_BYTES)


def steps_in(recording: Recording, layout: Layout) -> tuple[list[Step], int]:
    """The axes of a recording in one piece, and its spare bytes."""
    track = recording.tracks[0]
    item = track.encoding.sample_bytes
    size = recording.samples * track.channels * item + recording.spare_bytes
    return layout.in_raw(size, item, track.channels, track.path)


def laid_out(recording: Recording, layout: Layout | None) -> Recording:
    """A container that calls its samples interleaved, read in another order."""
    if layout is None:
        return recording
    track, *others = recording.tracks
    if others or len(track.offsets) > 1 or recording.breaks:
        raise InputError(
            f"{recording.data} is in several pieces, whose layout it states; leave --axes and "
            "--header-bytes out."
        )
    steps, spare = steps_in(recording, layout)
    other = open_strided(track.path, track.encoding, track.offsets[0] + layout.header_bytes, steps)
    scratch = recording.scratch + other.scratch
    return replace(
        recording,
        tracks=other.tracks,
        samples=other.samples,
        spare_bytes=spare,
        scratch=scratch,
        described_by="container",
    )


def _open_one(
    path: Path, encoding: Encoding | None, antennas: int | None, layout: Layout
) -> Recording:
    variable = ""
    match = re.fullmatch(r"(.*\.(?:mat|h5|hdf5?|nc4?)):([^:]+)", str(path), re.IGNORECASE)
    if match and not os.path.exists(path):
        path, variable = Path(match[1]), match[2]
    if path.suffix == HEADERS and path.is_file() and is_header(_start_of(path)):
        path = path.with_suffix("")
    name = path.name.lower()
    # A dataset that has lost its metadata is a raw file.
    described = beside(sigmf.stem_of(path), sigmf.META).exists()
    if described or name.endswith(sigmf.META) or (name.endswith(sigmf.DATA) and not encoding):
        return laid_out(sigmf.open_recording(path), layout or None)
    if not path.is_file():
        cause = "this is no regular file" if path.exists() else "no such file"
        raise InputError(f"{path}: {cause}; check the path.")
    if name.endswith(COLLECTION):
        return laid_out(open_collection(path), layout or None)
    if ARCHIVE.search(name):
        return laid_out(open_archive(path), layout or None)
    if (headers := beside(path, HEADERS)).is_file() and is_header(_start_of(headers)):
        return laid_out(open_file_meta(path, headers, encoding, antennas), layout or None)
    # Whoever states the header's length knows what the file is.
    raw = layout.header_bytes and (encoding or _named_encoding(path))
    kind = not raw and (container_of(_start_of(path), path) or _BY_ENDING.get(path.suffix.lower()))
    if kind == "npy":
        return open_npy(path, antennas, layout)
    if kind in ("mat", "hdf5"):
        return open_packed(
            [path], "MATLAB" if kind == "mat" else "HDF5", variable, antennas, layout
        )
    if kind == "wav":
        return laid_out(open_wav(path), layout or None)
    if kind == "meta":
        return laid_out(open_file_meta(path, path, encoding, antennas), layout or None)
    encoding = encoding or _named_encoding(path)
    if not (encoding and antennas):
        missing = "--antennas M" if encoding else "--format, such as cf32 or ci16, and --antennas M"
        raise InputError(f"{path}: a raw file does not say what it holds; pass {missing}.")
    return open_raw(path, encoding, antennas, layout)


def _open_each(
    files: list[Path], encoding: Encoding | None, antennas: int | None, layout: Layout
) -> list[Recording]:
    # A pattern such as rx* names both files of each SigMF pair, and detached headers too.
    files = [f for f in files if f.suffix != HEADERS or f.with_suffix("") not in files]
    files = [f for f in files if f.suffix != sigmf.DATA or f.with_suffix(sigmf.META) not in files]
    if len(files) > MAX_ANTENNAS or not 1 <= (antennas or 1) <= MAX_ANTENNAS:
        count = max(len(files), antennas or 0)
        raise InputError(f"{files[0]}: {count} antennas are too many; use 1 to {MAX_ANTENNAS}.")
    each = max(1, (antennas or 0) // len(files)) if antennas or len(files) > 1 else None
    return [_open_one(path, encoding, layout.antennas or each, layout) for path in files]


def open_files(
    paths: PathLike | Sequence[PathLike],
    encoding: Encoding | None = None,
    antennas: int | None = None,
    sample_rate: float | None = None,
    layout: Layout | None = None,
) -> Recording:
    """Several files, or the files of a folder, hold the antennas in their order.

    `encoding` and `antennas` describe raw files; for others they must agree with the file. `layout`
    holds for each file.
    """
    layout = layout or Layout()
    given = [
        Path(os.path.expanduser(p))
        for p in ([paths] if isinstance(paths, (str, os.PathLike)) else paths)
    ]
    if not given:
        raise InputError("no recording is named; give its path.")
    in_folder = len(given) == 1 and given[0].is_dir() and not beside(given[0], sigmf.META).exists()
    if channels := _digital_rf_channels(given):
        parts = [open_packed(files, "Digital RF", "", None, layout) for files in channels]
    else:
        parts = _open_each(_files_in(given[0]) if in_folder else given, encoding, antennas, layout)
    of_folder = in_folder and (len(parts) > 1 or channels)
    recording = side_by_side(parts, given[0].resolve() if of_folder else parts[0].stem)
    if antennas not in (None, recording.antennas):
        raise InputError(
            f"{given[0]} has {recording.antennas} channels, not {antennas}; "
            "set the antennas to match."
        )
    if encoding and any(track.encoding != encoding for track in recording.tracks):
        raise InputError(f"{given[0]} names another datatype than --format; leave that out.")
    return replace(within_range(recording), sample_rate=sample_rate or recording.sample_rate)
