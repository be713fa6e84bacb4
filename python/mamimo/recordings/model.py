"""Where the samples of a recording lie, whatever its container."""

from __future__ import annotations

import shutil
import tempfile
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..base.arrays import Index
from ..base.wording import counted, joined, subject
from ..errors import InputError
from ..frame.model import MAX_ANTENNAS
from .encoding import Encoding

Scratch = tempfile.TemporaryDirectory  # goes with the last Recording that holds it


@dataclass(frozen=True)
class Track:
    """The interleaved samples of some neighbouring antennas, in pieces of one file."""

    path: Path
    encoding: Encoding
    channels: int
    offsets: Sequence[int] | Index = (0,)  # [piece]: in bytes
    firsts: Sequence[int] | Index = (0,)  # [piece]: its first sample
    gain: float = 1.0  # that reading applies to floats


@dataclass(frozen=True)
class Recording:
    stem: Path  # of the files that go with it, such as STEM.frame.yaml
    tracks: tuple[Track, ...]
    samples: int  # whole antenna vectors
    sample_rate: float | None = None
    frequency: float | None = None
    spare_bytes: int = 0  # after the last whole vector
    # (sample, how many are missing before it). None: it is unrelated to the one before.
    breaks: tuple[tuple[int, int | None], ...] = ()
    warnings: tuple[str, ...] = ()
    origin: int | None = None  # the number of its first sample on its radio's clock
    time: float | None = None  # the Unix time of that sample, if the metadata states it
    # What says how the bytes lie: the `options`, `metadata` that people edit, or the `container`.
    described_by: str = "container"
    scratch: tuple[Scratch[str], ...] = field(default=(), compare=False)

    @property
    def antennas(self) -> int:
        return sum(track.channels for track in self.tracks)

    @property
    def datatype(self) -> str:
        """That of its samples in a stream: cf32, ci16 or ci8."""
        datatypes = {track.encoding.datatype for track in self.tracks}
        return datatypes.pop() if len(datatypes) == 1 else "cf32"

    @property
    def data(self) -> Path:
        return self.tracks[0].path


def scratch_file(size: int, place: object) -> tuple[Scratch[str], Path]:
    """A place for a copy of `size` bytes, and the folder that must be kept while it is used."""
    scratch = Scratch(prefix="mamimo-")
    if size > shutil.disk_usage(scratch.name).free:
        raise InputError(
            f"{place}: {tempfile.gettempdir()} has no room for a copy of {size / 1e6:.0f} MB; "
            "set TMPDIR to a folder that has it."
        )
    return scratch, Path(scratch.name) / "samples"


def beside(stem: Path, ending: str) -> Path:
    """Unlike with_suffix, this keeps the dots in a name such as run.2.5GHz."""
    return Path(f"{stem}{ending}")


def _from(recording: Recording, first: int) -> Recording:
    """Without the samples before `first`."""
    tracks = []
    for track in recording.tracks:
        piece, item = (
            bisect_right(track.firsts, first) - 1,
            track.channels * track.encoding.sample_bytes,
        )
        offset = track.offsets[piece] + (first - track.firsts[piece]) * item
        firsts = [0, *(at - first for at in track.firsts[piece + 1 :])]
        tracks.append(replace(track, offsets=[offset, *track.offsets[piece + 1 :]], firsts=firsts))
    breaks = tuple((at - first, missing) for at, missing in recording.breaks if at > first)
    return replace(
        recording, tracks=tuple(tracks), samples=recording.samples - first, breaks=breaks
    )


def _in_step(parts: Sequence[Recording]) -> tuple[Sequence[Recording], str]:
    """From the sample at which the last radio started, and a warning if they differ in that."""
    origins = [part.origin for part in parts if part.origin is not None]
    if len(origins) < len(parts) or len(set(origins)) < 2:
        return parts, ""
    skipped = [max(origins) - origin for origin in origins]
    # Clocks that are so far apart were never set together.
    if any(count >= part.samples for count, part in zip(skipped, parts, strict=True)):
        return parts, ""
    lates = [
        o - min(origins)
        for o, part in zip(origins, parts, strict=True)
        for _ in range(part.antennas)
    ]
    groups = []
    for late in dict.fromkeys(filter(None, lates)):
        who = subject(
            "antenna", (m for m, own in enumerate(lates) if own == late), "starts", "start"
        )
        groups.append(f"{who} {counted(late, 'sample')} late")
    return [_from(part, count) for part, count in zip(parts, skipped, strict=True)], (
        f"by the metadata, {joined(groups[:8] + ['so on'] * (len(groups) > 8))}. All are read from "
        "the last start; start all radios on one PPS edge or trigger."
    )


def side_by_side(parts: Sequence[Recording], stem: Path) -> Recording:
    """One recording with the antennas of all the parts, in their order."""
    parts, uneven = _in_step(parts)
    first, shortest = parts[0], min(parts, key=lambda part: part.samples)
    rated = next((part for part in parts if part.sample_rate), first)
    for part in parts:
        if part.sample_rate not in (None, rated.sample_rate):
            raise InputError(
                f"{part.stem} has {part.sample_rate:.10g} samples a second, but {rated.stem} has "
                f"{rated.sample_rate:.10g}; do they belong together?"
            )
        if part.breaks != first.breaks:
            raise InputError(
                f"{part.stem} and {first.stem} lost different samples, so their antennas are not "
                "in step; fill the gaps with zeros."
            )
    if (antennas := sum(part.antennas for part in parts)) > MAX_ANTENNAS:
        raise InputError(f"{stem}: {antennas} antennas are too many; use at most {MAX_ANTENNAS}.")
    warnings = [text for part in parts for text in part.warnings]
    if uneven:
        warnings.append(uneven)
    elif shortest.samples < max(part.samples for part in parts):
        warnings.append(f"{shortest.data} ends before the others; all are read up to there.")
    return replace(
        shortest,
        stem=stem,
        tracks=tuple(track for part in parts for track in part.tracks),
        sample_rate=rated.sample_rate,
        frequency=next((part.frequency for part in parts if part.frequency), None),
        warnings=tuple(warnings),
        described_by=first.described_by
        if len({p.described_by for p in parts}) == 1
        else "container",
        scratch=tuple(folder for part in parts for folder in part.scratch),
    )
