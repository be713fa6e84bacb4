"""What the pilots fix for sparse estimation: each user's measurements and its dictionary."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...base.arrays import Complex, Index, Mask, Real
from ...base.sparse import SparseMap
from ...errors import InputError
from ...frame.model import Frame

FINE = 4  # delays count in so many steps to a sample
MAX_PATHS = 32
MAX_PILOTS = 128  # subcarriers that are read for each user
MAX_TAPS = 512


@dataclass(frozen=True)
class SparsePlan:
    """A measurement is a user's pilots on one subcarrier, summed with their noise kept at 1."""

    taps: int
    counts: Index  # [user]: its measurements
    sums: SparseMap  # from places to the measurements of one user after another
    amplitudes: Real  # [user, measurement]; 0 past its count
    subcarriers: Index  # [user, measurement]
    responses: Complex  # [delay, subcarrier]
    used: Mask  # [subcarrier]: whether anyone sends there
    overlaps: Complex  # [distance]: the mean of conj(responses[d]) * responses[d + distance] there

    def atoms(self, delays: Index) -> Complex:
        """Columns of the paper's Psi, as [user, measurement, delay]."""
        return self.amplitudes[..., None] * self.responses[delays].T[self.subcarriers]


def _own_subcarriers(frame: Frame, own: Mask, user: int, taps: int, paths: int) -> Index:
    found = np.flatnonzero(own.any(axis=0))
    if len(found) <= paths:
        raise InputError(
            f"{frame.name}: user {user} sends a pilot alone, with the others silent, on "
            f"{len(found)} subcarriers, and EM-SP needs more of them than paths ({paths}); use "
            "pilots: {scheme: scattered} with twice as many as paths, or the lmmse receiver."
        )
    spacing = np.gcd.reduce(np.diff(found))
    if (taps - 1) * spacing >= frame.fft_size:
        most = -(-frame.fft_size // spacing)
        raise InputError(
            f"{frame.name}: the pilots of user {user} lie on a comb with a step of {spacing}, "
            f"which cannot tell {taps} taps apart; place them irregularly, or set taps={most} if "
            "the channel is that short."
        )
    return np.sort(np.random.RandomState(0).permutation(found)[:MAX_PILOTS])


def sparse_plan(frame: Frame, taps: int | None = None, paths: int | None = None) -> SparsePlan:
    taps = taps or min(frame.guard + 1, frame.fft_size, MAX_TAPS)
    if not (paths or 1) <= taps <= frame.fft_size:
        raise InputError(
            f"{frame.name}: {taps} taps must hold the paths and fit the FFT size of "
            f"{frame.fft_size}; change taps or paths."
        )
    sends = frame.is_data | (frame.pilots != 0)
    alone = sends & ~frame.is_data & (sends.sum(axis=0) == 1)
    chosen = [_own_subcarriers(frame, own, u, taps, paths or 1) for u, own in enumerate(alone)]
    counts = np.array([len(own) for own in chosen])
    amplitudes = np.zeros((frame.users, counts.max()), np.float32)
    subcarriers = np.zeros(amplitudes.shape, int)
    places, weights = [], []
    for user, own in enumerate(chosen):
        for i, subcarrier in enumerate(own):
            symbols = np.flatnonzero(alone[user, :, subcarrier])
            values = frame.pilots[user, symbols, subcarrier]
            amplitudes[user, i], subcarriers[user, i] = np.linalg.norm(values), subcarrier
            places.append(symbols * frame.subcarriers + subcarrier)
            weights.append(values.conj() / amplitudes[user, i])
    starts = np.cumsum([0, *map(len, places)])
    sums = SparseMap(starts, np.concatenate(places), np.concatenate(weights))
    turns = np.outer(np.arange((taps - 1) * FINE + 1) / FINE, frame.bins / frame.fft_size)
    responses, used = np.exp(-2j * np.pi * turns).astype(np.complex64), sends.any(axis=(0, 1))
    overlaps = responses[:, used].mean(axis=1)
    return SparsePlan(taps, counts, sums, amplitudes, subcarriers, responses, used, overlaps)
