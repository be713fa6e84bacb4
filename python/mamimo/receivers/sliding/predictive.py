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
from ...chain.phase.phase import Observed, follow
from ...frame import Frame
from ...phy.stages import Estimate, Symbols
from .leak import find_leak, heard
from .offsets import REACH, likeliest_slope
from .plan import SlidingPlan
from .steps import Slicer, diagonal, inner, lmmse, mark_lost, noise_level

REACHES = (8, 32)  # of the short slides that learn the covariance
_WINDOWS = 32
_OBSERVED = 64  # subcarriers of a short slide that show the users' phases
_RESTARTS = 4
_PRIOR = 0.5  # the prediction counts as so many symbols in the fit, which keeps its rank full
_FIRST_CORRELATION = 0.995
_TURN_SPREAD = 0.05  # radians by which the users' phase steps are expected to differ
# A silent user's estimate is 6 dB or more under the strongest one. Beyond the stronger users'
# directions it has only noise, up to so many deviations, and a share of what an
# independent channel would have there; and in all, never more than a share of the strongest one's
# power.
_GHOST_POWER, _GHOST_SIGMAS, _GHOST_REST, _GHOST_MOST = 0.25, 3, 0.15, 0.004
_SEARCHED = (-4, -3, -2, -1, 1, 2, 3, 4)  # the distances from an anchor that the search reads


def regression(covariance: Complex, target: int, sources: Index) -> tuple[Complex, Real]:
    """The weights [user, source] that best give h[target] from h[sources], and the error left."""
    power = covariance[:, target, target].real
    among = covariance[:, sources[:, None], sources]
    among = among + (1e-5 * power + 1e-36)[:, None, None] * np.eye(len(sources))
    wanted = covariance[:, sources, target]
    weights = np.linalg.solve(among, wanted[..., None])[..., 0]
    return weights, power - (wanted.conj() * weights).sum(axis=1).real


def ghosts(channels: Complex, noise: Real) -> Mask:
    """[user]: whether its estimate [user, antenna] is only noise and what stronger users' pilots
    leak into it. Such a user would share their directions, and take their symbols for its own."""
    rest, found = channels.copy(), np.zeros(len(channels), bool)
    power = np.mean(np.abs(channels) ** 2, axis=1)
    chance = noise * (1 + _GHOST_SIGMAS / np.sqrt(channels.shape[1]))
    for rank, user in enumerate(np.argsort(-power, kind="stable")):
        own = rest[user].copy()
        left = np.mean(np.abs(own) ** 2)
        weak = power[user] < _GHOST_POWER * power.max()
        free = 1 - rank / len(own)
        found[user] = weak and left < min(
            free * (_GHOST_REST * power[user] + chance[user]), _GHOST_MOST * power.max()
        )
        if not found[user]:
            rest -= np.outer(rest @ own.conj(), own) / (len(own) * left + 1e-36)
    return found


class Predictor:
    """One frame's work. `fitted` is [subcarrier, user, antenna].

    With `follows`, it allows for carrier leaks on an anchor, and each user's channel turns over the
    symbols by `turns` [user, symbol].
    """

    def __init__(
        self,
        frame: Frame,
        plan: SlidingPlan,
        grid: Complex,
        slot: int,
        depth: int,
        follows: bool = False,
    ) -> None:
        self.frame, self.plan, self.depth = frame, plan, depth
        self.received, self._slot, self._follows = grid.swapaxes(0, 1), slot, follows
        self.noise, self.slicer = noise_level(frame, plan, grid), Slicer(frame, slot)
        self.fitted = np.zeros((frame.subcarriers, frame.users, grid.shape[2]), np.complex64)
        self.turns = np.ones((frame.users, frame.symbols), np.complex64)
        self._identity = np.eye(frame.users, dtype=np.float32)
        self._values = np.zeros((frame.subcarriers, *self.turns.shape), np.complex64)
        self._variances = np.ones((frame.subcarriers, frame.users))
        leak = find_leak(frame, plan, self.received, slot, self.noise) if follows else None
        if leak is not None:
            self.received = self.received.copy()
            self.received[frame.subcarriers // 2] -= np.outer(frame.symbol_phase[slot].conj(), leak)

    def _start_anchors(self) -> None:
        frame, plan = self.frame, self.plan
        weights = plan.starts * frame.pilot_scrambling[self._slot].T[plan.anchors, None].conj()
        if (self.turns != 1).any():
            clear = frame.pilots_in(self._slot) * ~frame.is_data.any(axis=0)
            sent = clear.transpose(2, 0, 1)[plan.anchors] * self.turns
            weights = np.linalg.solve(inner(sent, sent) * (1 + 1e-3 * self._identity), sent.conj())
        start = weights.astype(np.complex64) @ self.received[plan.anchors]  # (4)
        power = np.mean(np.abs(start) ** 2, axis=2) + 1e-36
        share = np.maximum(1 - self.noise * diagonal(plan.spreads) / power, 0.2)  # (8)
        for own, noise, kept in zip(start, self.noise * diagonal(plan.spreads), share, strict=True):
            kept[ghosts(own, noise)] = 0
        self._start, self._power = start * share[..., None].astype(np.float32), (power * share)[0]
        self._step(plan.anchors, self._start)

    def _combine(self, channel: Complex, at: Index | int) -> tuple[Complex, Real]:
        values, variance = lmmse(channel, self.received[at], self.noise)
        return values * self.turns.conj(), variance

    def _guess_turns(self) -> bool:
        """From the first anchor's pilots and its neighbours' data."""
        frame, anchor, times = self.frame, self.plan.anchors[0], np.arange(self.frame.symbols)
        self._start_anchors()
        at = np.arange(max(anchor - REACH, 0), min(anchor + REACH + 1, frame.subcarriers))
        plain = ((frame.data_gain == 1) & (frame.pilots == 0)).transpose(2, 0, 1)[at]
        values, variance = self._combine(self._start[0], at)
        values, turned = values * plain, False
        if (self.turns == 1).all():
            self._heard = heard(variance)
        for user, weights in enumerate(np.abs(self.plan.starts[0]) ** 2):
            middle = weights @ times / weights.sum()
            slope = likeliest_slope(values[:, user], at - anchor, self.plan.turns, middle)
            if slope and self._heard[user]:
                self.turns[user] *= np.exp(1j * slope * (times - middle))
                turned = True
        return turned

    def _update_turns(self, done: Mask) -> bool:
        """From the values of the last slide. A fit has the right phase in the frame's middle."""
        frame, anchors = self.frame, self.plan.anchors
        at = np.setdiff1d(np.flatnonzero(done), anchors)
        owner = np.searchsorted(self.plan.spans[:, 1], at)
        away = at - anchors[owner]
        at, turned = at[np.lexsort([np.abs(away), owner, away > 0])][:_OBSERVED], False
        for user, own in enumerate(frame.transports):
            gains = (frame.data_gain[user] * (frame.pilots[user] == 0))[:, at]
            values = np.where(gains > 0, self._values[at, user].T / np.maximum(gains, 1e-9), 0)
            precision = (gains > 0) / np.maximum(self._variances[at, user], 1e-6)
            planes = values, precision, 0 * values, 1.0 * (gains > 0)
            found = follow(Observed(*planes, own.bits_per_symbol, (frame.symbols - 1) / 2))
            if found and self._heard[user]:
                self.turns[user] *= np.exp(1j * found.angles)
                turned = True
        return turned

    def _step(self, at: Index, predicted: Complex) -> None:
        values, variance = self._combine(predicted, at)
        self._values[at], self._variances[at] = values, variance
        sent = self.slicer.decide(values, at, variance) * self.turns
        inverse = np.linalg.inv(inner(sent, sent) + _PRIOR * self._identity)
        self.fitted[at] = inverse @ (sent.conj() @ self.received[at] + _PRIOR * predicted)  # (13)

    def _first_covariance(self) -> Complex:
        """A guess around the phase step at which the anchors' neighbours look most like QAM."""
        plan, users = self.plan, self.frame.users
        costs, count = np.zeros((len(plan.turns), users)), 0
        for anchor, start in zip(plan.anchors[:4], self._start, strict=False):
            for side in _SEARCHED:
                if 0 <= anchor + side < self.frame.subcarriers and plan.used[anchor + side]:
                    values, _ = self._combine(start, anchor + side)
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
        for _ in range(_RESTARTS * self._follows):
            if not self._guess_turns():
                break
        for restart in range(_RESTARTS + 1):
            self._start_anchors()
            self.covariance = self._first_covariance()
            done = self.slide(REACHES[0])
            if not (self._follows and restart < _RESTARTS and self._update_turns(done)):
                break
        self.learn(done)
        self.learn(done := self.slide(REACHES[1]))
        if self._follows and self._update_turns(done):
            self._start_anchors()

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


def estimate(
    frame: Frame, plan: SlidingPlan, grid: Complex, slot: int, depth: int, follows: bool = False
) -> Estimate:
    """grid: [symbol, subcarrier, antenna]."""
    tracker = Predictor(frame, plan, grid, slot, depth, follows)
    tracker.learn_nearby()
    done = tracker.slide(frame.subcarriers)
    tracker.learn(done)
    channel, error = tracker.interpolate(done)
    ones = np.ones((frame.users, frame.symbols))
    terms, weights = channel.swapaxes(0, 1)[None], np.ones(grid.shape[2])
    return Estimate(terms, tracker.turns[..., None], error[:, None] * ones, tracker.noise, weights)


def receive(
    frame: Frame, plan: SlidingPlan, grid: Complex, slot: int, depth: int, follows: bool = False
) -> tuple[Symbols, Estimate]:
    """That estimate, then LMMSE with one filter for all symbols of a subcarrier."""
    found = estimate(frame, plan, grid, slot, depth, follows)
    channel = found.terms[0].swapaxes(0, 1)
    values, variance = lmmse(channel, grid.swapaxes(0, 1), found.noise + found.error[:, 0].sum())
    values = values.transpose(1, 2, 0) * found.time_weights.conj()
    sinr = np.broadcast_to(1 / variance.T[:, None], frame.pilots.shape)
    return mark_lost(frame, plan, slot, Symbols(values, sinr)), found


def equalize(frame: Frame, plan: SlidingPlan, grid: Complex, slot: int, depth: int) -> Symbols:
    return receive(frame, plan, grid, slot, depth)[0]
