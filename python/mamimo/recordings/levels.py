"""Scales floats whose level is too far from 1 for the receiver's single precision."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Real
from .model import Recording, Track

_USUAL = 1e-8, 1e6  # peaks between these are left as they are
_PLACES, _PARTS = 16, 512
_MOST_SPREAD = 1e8  # from the median to the peak; bytes of another datatype spread further


def _sizes(track: Track) -> Real:
    """Of some parts from all over the file, without zeros and NaN."""
    kind, first, end = track.encoding.dtype, int(track.offsets[0]), track.path.stat().st_size
    places = np.linspace(0, max(0, end - first) // kind.itemsize, _PLACES, endpoint=False)
    with track.path.open("rb") as file, np.errstate(all="ignore"):
        parts = []
        for place in places:
            file.seek(first + int(place) * kind.itemsize)
            parts.append(np.fromfile(file, kind, _PARTS))
        sizes = np.abs(np.concatenate(parts).astype(float))
        return sizes[(sizes > 1e-30) & (sizes < 1e30)]


def within_range(recording: Recording) -> Recording:
    """The gain is a power of two, and so changes no result."""
    floats = {track.path: track for track in recording.tracks if track.encoding.kind == "f"}
    sizes = np.concatenate([[], *map(_sizes, floats.values())])
    if not len(sizes):
        return recording
    usual, peak = np.quantile(sizes, [0.5, 0.99])
    if _USUAL[0] < peak < _USUAL[1] or peak > _MOST_SPREAD * usual:
        return recording
    gain = 2.0 ** -(np.ceil(np.log2(peak)) + 2)
    tracks = (replace(own, gain=gain) if own.path in floats else own for own in recording.tracks)
    return replace(recording, tracks=tuple(tracks))
