"""A fading multipath channel in the time domain, with noise."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Complex, Index, Real
from ..frame import Frame

_LOOKAHEAD = 12
_LONGEST_HOLD = 128
_REACH = 4  # snapshots on either side


class Track(NamedTuple):
    """Where a draw is among its snapshots, of which number n stands at n + 1/2."""

    origin: float
    per_turn: float  # snapshots in a cycle of the Doppler frequency

    def weights(self, turns: Real, count: int) -> Real:
        """[time, snapshot]: Lagrange's interpolation. Past its end, the track runs backwards."""
        weights = np.zeros((len(turns), count))
        places = count - abs((self.origin + self.per_turn * turns) % (2 * count) - count) - 0.5
        for own, place in zip(weights, places, strict=True):
            below = min(max(int(place), 0), count - 2)
            reach = min(_REACH, below + 1, count - 1 - below)
            nodes = range(below + 1 - reach, below + 1 + reach)
            for node in nodes:
                own[node] = math.prod((place - n) / (node - n) for n in nodes if n != node)
        return weights


@dataclass(frozen=True)
class ChannelDraw:
    """One draw of a channel. Each path's gain is a sum of tones within the Doppler frequency.

    Users past those of the frame are interferers.
    """

    delays: Real  # [user, path], in samples
    amplitudes: Complex  # [user, path, tone, antenna]
    cosines: Real  # [user, path, tone]: each tone's share of the Doppler frequency
    # In cycles a sample, if it is this draw's own and not the model's.
    doppler: float | None = field(default=None, kw_only=True)
    # If given, two or more snapshots stand in place of the tones.
    track: Track | None = field(default=None, kw_only=True)

    @property
    def response(self) -> Complex | None:
        """[user, subcarrier, antenna], at first, if it is given on the subcarriers."""
        return None

    def in_time(self, frame: Frame) -> ChannelDraw:
        """The same channel as paths, which can filter samples."""
        return self

    @property
    def powers(self) -> Real:
        """[user, antenna]: the mean over a long time and a wide band."""
        power = (np.abs(self.amplitudes) ** 2).sum(axis=(1, 2))
        power = power / self.amplitudes.shape[2] if self.track else power
        return power if self.response is None else power / self.amplitudes.shape[1]

    @property
    def whole_delays(self) -> Index:
        return np.floor(self.delays).astype(int)

    @property
    def lookahead(self) -> int:
        """The samples by which the filters for fractions of a sample reach ahead."""
        return _LOOKAHEAD if (self.delays % 1).any() else 0

    @cached_property
    def filters(self) -> Real:
        """[user, path, tap]: windowed sincs, flat within 0.2% over 80% of the sample rate."""
        offsets = np.arange(-self.lookahead, self.lookahead + 1) - self.delays[..., None] % 1
        inside = np.maximum(1 - (offsets / (self.lookahead + 1)) ** 2, 0)
        return np.sinc(offsets) * np.i0(7 * np.sqrt(inside)) / np.i0(7)

    def gains(self, turns: Real) -> Complex:
        """[time, user, path, antenna], after so many cycles [time] of the Doppler frequency."""
        if self.track:
            weights = self.track.weights(turns, self.amplitudes.shape[2])
            near = weights.any(axis=0)
            return (weights[:, near] @ self.amplitudes[:, :, near]).transpose(2, 0, 1, 3)
        phasors = np.exp(2j * np.pi * turns[:, None] * self.cosines[:, :, None])
        return (phasors @ self.amplitudes).transpose(2, 0, 1, 3)


def random_words(seed: Any, index: Any) -> Index:
    """SplitMix64."""
    x = np.uint64(seed) + (np.atleast_1d(index).astype("u8") + 1) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ x >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> 27) * np.uint64(0x94D049BB133111EB)
    return x ^ x >> 31


def _uniform(keys: Index, antennas: int) -> Real:
    x = keys.astype("u4")[:, None] + np.arange(antennas, dtype="u4") * np.uint32(0x9E3779B9)
    x = (x ^ x >> 16) * np.uint32(0x85EBCA6B)
    x = (x ^ x >> 13) * np.uint32(0xC2B2AE35)
    return (((x ^ x >> 16) >> 1) + 0.5) / 2**31


def unit_noise(seed: int, samples: int, antennas: int) -> Complex:
    """[sample, antenna]: circular Gaussian values that depend on the seed and their place alone."""
    keys = random_words(random_words(seed, 0)[0], np.arange(samples))
    radius = np.sqrt(-np.log(_uniform(keys, antennas)))
    return radius * np.exp(2j * np.pi * _uniform(keys >> 32, antennas))


def propagate(draw: ChannelDraw, sent: Complex, doppler: float, noise: float, seed: int) -> Complex:
    """sent: [sample, user]; doppler: cycles in a sample. Returns [sample, antenna]."""
    count, antennas = len(sent), draw.amplitudes.shape[3]
    delayed = np.zeros((count, *draw.delays.shape), complex)
    for (user, path), delay in np.ndenumerate(draw.whole_delays):
        late = np.concatenate([np.zeros(delay), sent[:, user]])
        delayed[:, user, path] = np.convolve(late, draw.filters[user, path])[draw.lookahead :][
            :count
        ]
    # The gains are held while the fastest tone turns by 1/500 of a cycle.
    hold = int(np.clip(0.002 / (doppler + 1e-30), 1, _LONGEST_HOLD))
    starts = np.arange(0, count, hold)
    pieces = zip(starts, draw.gains(doppler * (starts + (hold - 1) / 2)), strict=True)
    received = np.concatenate([np.tensordot(delayed[s : s + hold], g, 2) for s, g in pieces])
    return received + np.sqrt(noise) * unit_noise(seed, count, antennas)
