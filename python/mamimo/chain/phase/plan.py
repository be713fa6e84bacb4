"""Which detected values the phase tracker reads. Its kernel makes the same choice."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...base.arrays import Complex, Index, Real
from ...frame import Frame
from ...frame.pilots import pilot_clusters

CHUNK = 16  # neighbouring subcarriers
_CHUNKS = 6  # enough for the phase to cost under 0.05 dB


@dataclass(frozen=True)
class TrackingPlan:
    chunks: Index  # [user, chunk]: its first subcarrier, a multiple of CHUNK
    # [user, symbol, chunk * CHUNK]: tracking pilots, and pilots under the data.
    pilots: Complex
    references: Real  # [user]: the middle of its first pilots, in symbols
    span: int  # the most symbols over which pilots are added up
    real_only: bool


def elements(chunks: Index) -> Index:
    """[..., chunk] to the subcarriers [..., chunk * CHUNK]."""
    return (chunks[..., None] + np.arange(CHUNK)).reshape(*chunks.shape[:-1], -1)


def padded(values: Complex | Real) -> Complex | Real:
    """With whole chunks on the last axis."""
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % CHUNK)])


def _chunks(data: Real, tracking: Real, count: int) -> Index:
    """Up to half where the tracking pilots are, and the rest evenly over the user's data."""
    with_pilots, with_data = (x.reshape(-1, CHUNK).sum(axis=1) for x in (tracking, data))
    first = np.argsort(-with_pilots, kind="stable")[
        : min(count // 2, np.count_nonzero(with_pilots))
    ]
    others = np.setdiff1d(np.arange(len(with_data)), first)
    useful, wanted = others[with_data[others] > 0], count - len(first)
    if len(useful) < wanted:
        useful = others[np.argsort(-with_data[others], kind="stable")[:wanted]]
    even = useful[(2 * np.arange(wanted) + 1) * len(useful) // (2 * wanted)]
    return CHUNK * np.sort(np.concatenate([first, even]))


@lru_cache(maxsize=8)
def tracking_plan(frame: Frame) -> TrackingPlan:
    real_only = frame.waveform == "fbmc"
    # A detector is not told the slot, so only pilots that never change can serve.
    usable = frame.is_data.any(axis=(0, 2))[:, None] & (frame.period == 1 and not real_only)
    pilots, data = padded(frame.pilots_in(0) * usable), padded(frame.is_data)
    count = min(_CHUNKS, data.shape[2] // CHUNK)
    tracking = ((pilots != 0) & (data == 0)).sum(axis=1)
    chunks = np.array(
        [_chunks(*own, count) for own in zip(data.sum(axis=1), tracking, strict=True)]
    )
    first = pilot_clusters(frame)[0]
    energy = (np.abs(frame.pilots[:, first]) ** 2).sum(axis=2) + 1e-9
    return TrackingPlan(
        chunks,
        np.take_along_axis(pilots, elements(chunks)[:, None], axis=2),
        energy @ first / energy.sum(axis=1),
        int(max(np.ptp(first[own > 1e-6]) + 1 if (own > 1e-6).any() else 1 for own in energy)),
        real_only,
    )
