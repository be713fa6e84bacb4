"""MICED's estimate from its observations (Lemma 1), with given or learned covariances.

Powers are in units of the grid's mean power. Vectors are rows, [block, user, antenna].
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.arrays import Complex, Real
from ...chain.noise import blind_noise
from ...frame import Frame

LEAST_NOISE = 1e-5  # float32 finds the residual as a difference, and cannot follow it further
_LOADING = 2e-5  # keeps a covariance positive definite in float32
_LEAST_GAIN = 0.02
_MARGIN = 1.1  # on the users' part of the residual, so that its scatter is not taken for noise


class Leakage(NamedTuple):
    """The expectations in (21): how much of each covariance is in the observation of each user."""

    users: Real  # [user, user]: from the errors of the beliefs
    sharing: Real  # [user, user]: from the pilots of those in other cells who share that user's
    cells: Real  # [user]: from everything else that other cells send
    noise: Real  # [user]


class Observation(NamedTuple):
    values: Complex  # [block, user, antenna]: z of (4), (5) and (22)
    gram: Complex  # [block, user, user] of the beliefs
    leakage: Leakage
    doubt: Real  # [user]: the variance of its beliefs, summed over a block's symbols


class Given:
    """Covariances E[h h^H] as [2 users + 2, antenna, antenna], at any common scale.

    They are each user's; for each user, the sum of those in other cells who share its pilot; the
    sum of all users in other cells; and the noise's.
    """

    def __init__(self, frame: Frame, matrices: Complex) -> None:
        users, antennas = frame.users, matrices.shape[1]
        sent = (np.abs(frame.pilots) ** 2 + frame.data_gain**2).mean(axis=(1, 2))
        powers = np.trace(matrices, axis1=1, axis2=2).real / antennas
        total = sent @ powers[:users] + sent.mean() * powers[-2] + powers[-1]
        self._matrices = matrices.swapaxes(1, 2).astype(complex) / total  # as rows need them
        self._matrices[-1] += LEAST_NOISE * np.eye(antennas)

    def prepare(self, received: Complex) -> Complex:
        """received: [block, symbol, antenna]. Returns it in the basis of the estimates."""
        return received

    def to_antennas(self, vectors: Complex) -> Complex:
        return vectors

    def estimate(self, seen: Observation) -> Complex:
        own = self._matrices[: len(seen.doubt)]
        added = np.tensordot(np.column_stack(seen.leakage), self._matrices, 1)  # (21) without R
        powers = np.trace(own, axis1=1, axis2=2).real / own.shape[1]
        added += _LOADING * powers[:, None, None] * np.eye(own.shape[1])
        removed = np.linalg.solve(own + added, added)
        self._within = (added - added @ removed).sum(axis=0) + self._matrices[-1]  # (12), (13)
        values = seen.values.swapaxes(0, 1)
        return (values - values @ removed).swapaxes(0, 1)  # (6), (7)

    def disturb(self, vectors: Complex) -> Complex:
        """Multiplies by the covariance of the estimates' errors, the other cells and the noise."""
        return vectors @ (self._within + self._matrices[-2])

    def whiten(self, vectors: Complex, with_cells: bool) -> Complex:
        """Multiplies by its inverse. (14) leaves the other cells out."""
        return vectors @ np.linalg.inv(self._within + with_cells * self._matrices[-2])


class Learned:
    """Covariances that are diagonal in the array's DFT beams, from the frame at hand.

    Noise and other cells cannot be told apart, and neither can a user and those who share its pilot
    until data is believed.
    """

    def __init__(self, frame: Frame) -> None:
        self._frame = frame

    def prepare(self, received: Complex) -> Complex:
        noise = blind_noise(received.swapaxes(0, 1), self._frame.users)
        self._noise = max(noise or 0, LEAST_NOISE)
        beams = np.fft.fft(received, norm="ortho").astype(received.dtype)
        self._energy = (beams.real**2 + beams.imag**2).sum(axis=1, dtype=float).mean(axis=0)
        return beams

    def to_antennas(self, vectors: Complex) -> Complex:
        return np.fft.ifft(vectors, norm="ortho")

    def _smooth(self, spectra: Real) -> Real:
        """Over enough neighbouring beams to have about 64 samples with all blocks."""
        from scipy.ndimage import uniform_filter1d

        reach = min(spectra.shape[-1] // 4, 32 // self._frame.subcarriers)
        return uniform_filter1d(spectra, 2 * reach + 1, mode="wrap")

    def estimate(self, seen: Observation) -> Complex:
        values, leakage, free = seen.values, seen.leakage, self._frame.symbols - self._frame.users
        observed = self._smooth((np.abs(values) ** 2).mean(axis=0)) + 1e-20  # (21)
        explained = (values.conj() * (seen.gram @ values)).real.sum(axis=1).mean(axis=0)
        residual = np.maximum(self._smooth(self._energy - explained) / free, LEAST_NOISE)
        doubt = seen.doubt / free
        outside = np.maximum(residual - _MARGIN * doubt @ observed, self._noise)
        outside = np.minimum(outside, residual)
        from_users = leakage.users.sum(axis=1) / (doubt.sum() + 1e-20)
        added = np.outer(leakage.noise, outside) + np.outer(from_users, residual - outside)
        gains = np.maximum(1 - added / observed, _LEAST_GAIN)
        self._disturbance = outside + (gains * added).sum(axis=0)  # (12), (13)
        return gains * values  # (6), (7)

    def disturb(self, vectors: Complex) -> Complex:
        return vectors * self._disturbance

    def whiten(self, vectors: Complex, with_cells: bool) -> Complex:
        return vectors / self._disturbance
