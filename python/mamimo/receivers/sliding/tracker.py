"""The sliding equalizer with learned weights, as a channel estimator.

Where Algorithm 1 averages the outputs of its neighbours' combiners, this predicts the channel from
the neighbours' estimates and combines once. It slides outwards from each anchor. At the end, each
subcarrier's channel comes from the estimates on both sides of it.

A covariance is [user, i, j]: the mean over antennas of conj(h[m + i]) * h[m + j], for i and j up to
twice the depth. It includes the estimates' own errors.
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Complex, Index, Mask, Real
from ...frame import Frame
from ...phy.stages import Estimate, Symbols
from .plan import SlidingPlan
from .steps import Slicer, diagonal, inner, mark_lost, noise_level

REACHES = (8, 32)  # of the short slides that learn the covariance
_WINDOWS = 32
_PRIOR = 0.5  # the prediction counts as so many symbols in the fit, which keeps its rank full
_FIRST_CORRELATION = 0.995
_TURN_SPREAD = 0.05  # radians by which the users' phase steps are expected to differ
_SEARCHED = (-4, -3, -2, -1, 1, 2, 3, 4)  # the distances from an anchor that the search reads


def regression(covariance: Complex, target: int, sources: Index) -> tuple[Complex, Real]:
    """The weights [user, source] that best give h[target] from h[sources], and the error left."""
    power = covariance[:, target, target].real
    among = covariance[:, sources[:, None], sources]
    among = among + (1e-5 * power + 1e-36)[:, None, None] * np.eye(len(sources))
    wanted = covariance[:, sources, target]
    weights = np.linalg.solve(among, wanted[..., None])[..., 0]
    return weights, power - (wanted.conj() * weights).sum(axis=1).real


def _lmmse(channel: Complex, received: Complex, noise: float) -> tuple[Complex, Real]:
    """(10) without its bias, and the variance of each user's values."""
    scaled = channel / np.float32(noise)
    inverse = np.linalg.inv(inner(scaled, channel) + np.eye(channel.shape[-2], dtype=np.float32))
    gain = np.maximum(1 - diagonal(inverse), 1e-6)
    return inverse @ inner(scaled, received) / gain[..., None], diagonal(inverse) / gain


class Tracker:
    """One frame's work. `fitted` is [subcarrier, user, antenna]."""

    def __init__(
        self, frame: Frame, plan: SlidingPlan, grid: Complex, slot: int, depth: int
    ) -> None:
        self.frame, self.plan, self.depth = frame, plan, depth
        self.received = grid.swapaxes(0, 1)
        self.noise, self.slicer = noise_level(frame, plan, grid), Slicer(frame, slot)
        self.fitted = np.zeros((frame.subcarriers, frame.users, grid.shape[2]), np.complex64)
        self._identity = np.eye(frame.users, dtype=np.float32)
        undo = frame.pilot_scrambling[slot].T[plan.anchors, None].conj()
        start = (plan.starts * undo).astype(np.complex64) @ self.received[plan.anchors]  # (4)
        power = np.mean(np.abs(start) ** 2, axis=2) + 1e-36
        share = np.maximum(1 - self.noise * diagonal(plan.spreads) / power, 0.2)  # (8)
        self._start, self._power = start * share[..., None].astype(np.float32), (power * share)[0]
        self._step(plan.anchors, self._start)
        self.covariance = self._first_covariance()

    def _step(self, at: Index, predicted: Complex) -> None:
        values, variance = _lmmse(predicted, self.received[at], self.noise)
        sent = self.slicer.decide(values, at, variance)
        inverse = np.linalg.inv(inner(sent, sent) + _PRIOR * self._identity)
        self.fitted[at] = inverse @ (sent.conj() @ self.received[at] + _PRIOR * predicted)  # (13)

    def _first_covariance(self) -> Complex:
        """A guess around the phase step at which the anchors' neighbours look most like QAM."""
        plan, users = self.plan, self.frame.users
        costs, count = np.zeros((len(plan.turns), users)), 0
        for anchor, start in zip(plan.anchors[:4], self._start, strict=False):
            for side in _SEARCHED:
                if 0 <= anchor + side < self.frame.subcarriers and plan.used[anchor + side]:
                    values, _ = _lmmse(start, self.received[anchor + side], self.noise)
                    turned = values * np.exp(-1j * side * plan.turns)[:, None, None]
                    misses = turned - self.slicer.decide(turned, anchor + side)
                    costs += (np.abs(misses) ** 2).sum(axis=2)
                    count += self.frame.symbols
        costs *= count / (costs.min(axis=0) + 1e-9)
        common = plan.turns[(costs.sum(axis=1) + plan.turns**2).argmin()]
        costs += ((plan.turns - common) ** 2 / (2 * _TURN_SPREAD**2))[:, None]
        apart = np.arange(2 * self.depth + 1) - np.arange(2 * self.depth + 1)[:, None]
        turns = plan.turns[costs.argmin(axis=0), None, None]
        shape = _FIRST_CORRELATION ** (apart**2) * np.exp(1j * turns * apart)
        error = self.fit_noise + 1e-3 * self._power[:, None, None]
        return self._power[:, None, None] * shape + error * (apart == 0)

    @property
    def fit_noise(self) -> float:
        return self.noise / (self.frame.symbols - self.frame.users + 1)

    def slide(self, reach: int) -> Mask:
        """Slides at most so far from every anchor, both ways. Returns where it has been."""
        plan, depth = self.plan, self.depth
        origins, sides = plan.anchors.repeat(2), np.tile([-1, 1], len(plan.anchors))
        lengths = np.minimum(np.abs(plan.spans.ravel() - origins), reach)
        done = np.zeros(self.frame.subcarriers, bool)
        done[plan.anchors] = True
        for step in range(1, lengths.max() + 1):
            if step <= depth:
                back = np.arange(1, step + 1)
                down = regression(self.covariance, depth, depth + back)[0].astype(np.complex64)
                weights = np.array([down, down.conj()] * len(plan.anchors))[:, :, None]
            going = lengths >= step
            at = (origins + sides * step)[going]
            behind = self.fitted[at[:, None] - sides[going, None] * back].swapaxes(1, 2)
            self._step(at, (weights[going] @ behind)[:, :, 0])
            done[at] = True
        return done

    def learn(self, done: Mask) -> None:
        """Measures the covariance on runs of subcarriers that are done and in use."""
        size = 2 * self.depth + 1
        usable = np.convolve(done & self.plan.used, np.ones(size, int))[size - 1 :]
        firsts = np.flatnonzero(usable == size)
        if len(firsts):
            firsts = firsts[:: -(-len(firsts) // _WINDOWS)]
            runs = self.fitted[firsts[:, None] + np.arange(size)].swapaxes(1, 2)
            measured = inner(runs, runs).astype(complex).mean(axis=0) / runs.shape[-1]
            self.covariance = (measured + measured[:, ::-1, ::-1].conj()) / 2

    def learn_nearby(self) -> None:
        for reach in REACHES:
            self.learn(self.slide(reach))

    def interpolate(self, done: Mask) -> tuple[Complex, Real]:
        """Each channel from its neighbours alone, so that no decision confirms itself."""
        depth, count = self.depth, self.frame.subcarriers
        offsets = np.delete(np.arange(-depth, depth + 1), depth)
        known = np.pad(done, depth)[np.arange(count)[:, None] + depth + offsets]
        channel = np.zeros_like(self.fitted)
        for pattern in np.unique(known[done], axis=0):
            at = np.flatnonzero(done & (known == pattern).all(axis=1))
            if not pattern.any():
                channel[at] = self.fitted[at]
                continue
            weights = regression(self.covariance, depth, depth + offsets[pattern])[0]
            around = self.fitted[at[:, None] + offsets[pattern]].swapaxes(1, 2)
            channel[at] = (weights.astype(np.complex64)[:, None] @ around)[:, :, 0]
        left = regression(self.covariance, depth, depth + offsets)[1]
        return channel, np.maximum(left - self.fit_noise, 0.1 * left)

    def correlation(self) -> Complex:
        """The paper's alpha as [distance, user]. Past the depth, it goes on as from its start."""
        row = self.covariance[:, 0, : self.depth + 1].T
        power = np.maximum(row[0].real - self.fit_noise, np.abs(row[1])) + 1e-36
        near = np.vstack([np.ones_like(power), row[1:] / power])
        further = np.arange(1, self.frame.subcarriers)[:, None]
        return np.vstack([near, near[-1] * near[1] ** further])[: self.frame.subcarriers]


def estimate(frame: Frame, plan: SlidingPlan, grid: Complex, slot: int, depth: int) -> Estimate:
    """grid: [symbol, subcarrier, antenna]."""
    tracker = Tracker(frame, plan, grid, slot, depth)
    tracker.learn_nearby()
    done = tracker.slide(frame.subcarriers)
    tracker.learn(done)
    channel, error = tracker.interpolate(done)
    ones = np.ones((frame.users, frame.symbols))
    terms, weights = channel.swapaxes(0, 1)[None], np.ones(grid.shape[2])
    return Estimate(terms, ones[..., None], error[:, None] * ones, tracker.noise, weights)


def equalize(frame: Frame, plan: SlidingPlan, grid: Complex, slot: int, depth: int) -> Symbols:
    """That estimate, then LMMSE with one filter for all symbols of a subcarrier."""
    found = estimate(frame, plan, grid, slot, depth)
    channel = found.terms[0].swapaxes(0, 1)
    values, variance = _lmmse(channel, grid.swapaxes(0, 1), found.noise + found.error[:, 0].sum())
    sinr = np.broadcast_to(1 / variance.T[:, None], frame.pilots.shape)
    return mark_lost(frame, plan, slot, Symbols(values.transpose(1, 2, 0), sinr))
