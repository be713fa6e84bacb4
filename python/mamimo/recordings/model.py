"""Where the samples of a recording lie, whatever its container."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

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
    offsets: Sequence[int] = (0,)  # [piece]: in bytes
    firsts: Sequence[int] = (0,)  # [piece]: its first sample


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


def beside(stem: Path, ending: str) -> Path:
    """Unlike with_suffix, this keeps the dots in a name such as run.2.5GHz."""
    return Path(f"{stem}{ending}")


def side_by_side(parts: Sequence[Recording], stem: Path) -> Recording:
    """One recording with the antennas of all the parts, in their order."""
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
    if shortest.samples < max(part.samples for part in parts):
        warnings.append(f"{shortest.data} ends before the others; all are read up to there.")
    return replace(
        shortest,
        stem=stem,
        tracks=tuple(track for part in parts for track in part.tracks),
        sample_rate=rated.sample_rate,
        warnings=tuple(warnings),
        scratch=tuple(folder for part in parts for folder in part.scratch),
    )
