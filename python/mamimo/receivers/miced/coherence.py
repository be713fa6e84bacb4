"""MICED's equalizer as in its paper: each subcarrier is a coherence block of its own."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Complex, Real
from ...chain.prototype import Beliefs
from ...frame import Frame
from ...phy.stages import Symbols
from .covariances import Given, Leakage, Learned, Observation

COMBINERS = ("lmmse", "s-mmse", "mr")
_LEAST_DOUBT = 1e-4
_LEAST_DISTURBANCE = 1e-9
_NOISE_STEPS = 3


def _by_block(values: Complex | Real) -> Complex | Real:
    """[user, symbol, subcarrier] to [block, user, symbol]."""
    kind = np.complex64 if np.iscomplexobj(values) else np.float32
    return np.ascontiguousarray(values.transpose(2, 0, 1), kind)


def _inner(left: Complex, right: Complex) -> Complex:
    """[block, i, j]: conj(left[i]) . right[j]."""
    return left.conj() @ right.swapaxes(1, 2)


def _inverse(matrices: Complex) -> Complex:
    """With the loading that float32's rounding calls for."""
    return np.linalg.inv(matrices * (1 + 1e-6 * np.eye(matrices.shape[-1]))).astype(np.complex64)


def _noise_energy(values: Complex, bits_per_symbol: int, noise: Real) -> Real:
    """Each value's expected squared distance from the symbol that was sent."""
    side = 1 << bits_per_symbol // 2
    levels = np.arange(1 - side, side, 2, np.float32) * np.float32(np.sqrt(1.5 / (side**2 - 1)))
    misses = np.subtract.outer(levels, np.stack([values.real, values.imag])) ** 2
    chances = np.exp(np.maximum((misses.min(axis=0) - misses) / noise, -40))
    return ((chances * misses).sum(axis=0) / chances.sum(axis=0)).sum(axis=0)


class BlockEqualizer:
    """`covariances`: see covariances.Given. Without them they are learned."""

    def __init__(
        self, frame: Frame, combiner: str = "lmmse", covariances: Complex | None = None
    ) -> None:
        self._frame, self._combiner = frame, combiner
        self._statistics = Learned(frame) if covariances is None else Given(frame, covariances)
        self._gain = _by_block(frame.data_gain)
        self._is_data = self._gain > 0
        self._count = np.maximum(self._is_data.sum(axis=2), 1)
        power = (self._gain**2).sum(axis=2) / self._count
        self._data_power = np.where(power > 0, power, 1)
        self._pilot_energy = (np.abs(frame.pilots) ** 2).sum(axis=1).mean(axis=1)
        self._pilot_on_data = (np.abs(frame.pilots[frame.is_data]) ** 2).mean()

    @property
    def channel(self) -> Complex:
        """[block, user, antenna]: the last estimate."""
        return self._statistics.to_antennas(self._channel) * self._level

    def start(self, grid: Complex, slot: int) -> Symbols:
        """With only the pilots believed, (22) is the despreading of (4) and (5)."""
        self._sent, self._turns = (
            self._frame.pilots_in(slot),
            np.ones((self._frame.users, len(grid), 1)),
        )
        self._pilots = _by_block(self._sent)
        self._level = float(np.sqrt(np.vdot(grid, grid).real / grid.size))
        scaled = np.ascontiguousarray(grid.swapaxes(0, 1)) / (self._level or 1)
        self._received = self._statistics.prepare(scaled)
        return self.restart()

    def turn(self, turns: Complex) -> None:
        self._turns = self._turns * turns[..., None]
        self._pilots = _by_block(self._sent * self._turns)

    def restart(self) -> Symbols:
        return self._equalize(Beliefs(self._sent, self._frame.data_gain**2), decoded=False)

    def refine(self, grid: Complex, beliefs: Beliefs) -> Symbols:
        return self._equalize(beliefs, decoded=True)

    def observe(self, mean: Complex, variance: Real, maximizes: bool) -> Observation:
        """Both are [block, user, symbol].

        (22) takes the beliefs as independent of the noise. A decoder's have seen it, which inflates
        the result. `maximizes` puts that right, as the maximization step of EM does.
        """
        gram, doubt = _inner(mean, mean), variance.sum(axis=2)
        loading = maximizes * doubt[..., None] * np.eye(self._frame.users)
        despreading = _inverse(gram + loading) @ mean.conj()  # u^H
        weights = despreading.real**2 + despreading.imag**2
        noise = weights.sum(axis=2).mean(axis=0)
        sharing = (np.abs(despreading @ self._pilots.swapaxes(1, 2)) ** 2).mean(axis=0)
        # Other sequences than the cell's own reach only the part of u that lies outside these.
        outside = np.maximum(noise - sharing @ (1 / self._pilot_energy), 0)
        cells = _inner(weights, self._gain**2).mean(axis=(0, 2)) + self._pilot_on_data * outside
        leakage = Leakage(_inner(weights, variance).mean(axis=0), sharing, cells, noise)
        values = despreading @ self._received  # (22)
        return Observation(values, gram, leakage, doubt.mean(axis=0))

    def combiners(self, channel: Complex, doubt: Real) -> Complex:
        """(14), up to a factor for each user. `lmmse` nulls only what cancellation will leave."""
        if self._combiner == "mr":
            return channel
        cancels = self._combiner == "lmmse"
        whitened = self._statistics.whiten(channel, cancels).astype(np.complex64)
        loading = 1 / np.maximum(doubt, _LEAST_DOUBT) if cancels else np.ones_like(doubt)
        matrices = _inner(channel, whitened) + loading[..., None] * np.eye(self._frame.users)
        return _inverse(matrices).swapaxes(1, 2) @ whitened

    def _equalize(self, beliefs: Beliefs, decoded: bool) -> Symbols:
        mean, variance = _by_block(beliefs.mean * self._turns), _by_block(beliefs.variance)
        seen = self.observe(mean, variance, decoded and self._combiner == "lmmse")
        self._channel = channel = self._statistics.estimate(seen).astype(np.complex64)
        doubt = variance.sum(axis=2) / self._count
        combiners = self.combiners(channel, doubt)
        gains = np.einsum("bkm,bkm->bk", combiners.conj(), channel).real
        useful = gains > 1e-20
        combiners = combiners * (useful / np.where(useful, gains, 1))[..., None]
        coupling = _inner(combiners, channel) * (1 - np.eye(self._frame.users, dtype=np.float32))
        # (19) and (20). The paper's (20) leaves the user's own pilot in.
        values = _inner(combiners, self._received) - coupling @ mean - self._pilots
        values *= useful[..., None] / np.where(self._is_data, self._gain, np.float32(np.inf))
        values *= self._turns[..., 0].conj()

        expected = np.einsum("bkm,bkm->bk", combiners.conj(), self._statistics.disturb(combiners))
        expected = expected.real + np.einsum("bkj,bj->bk", np.abs(coupling) ** 2, doubt)
        noise = self.noise_in(values, np.maximum(expected / self._data_power, _LEAST_DISTURBANCE))
        sinr = self._gain**2 * (useful / (noise * self._data_power))[..., None]
        return Symbols(values.transpose(1, 2, 0), sinr.transpose(1, 2, 0))

    def noise_in(self, values: Complex, expected: Real) -> Real:
        """[block, user]. Covariances miss what adds up coherently, such as pilot contamination.

        So the distances from the constellation may raise the expected power, by steps of EM.
        """
        noise = expected.astype(np.float32)
        bits = np.array([own.bits_per_symbol for own in self._frame.transports])
        for size in list(set(bits.tolist())) * _NOISE_STEPS:
            own = np.s_[:, bits == size]
            energy = _noise_energy(values[own], size, noise[own][..., None]) * self._is_data[own]
            noise[own] = np.maximum(expected[own], energy.sum(axis=2) / self._count[own])
        return noise
