"""One user's phase over the symbols of a frame, from its detected values.

The model is z = (pilot + gain x) exp(j theta[symbol]) + noise, with x from the constellation and
theta a line (the frequency offset) plus a random walk (the phase noise).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.arrays import Complex, Index, Real

_RAMP = 1.5  # brings the ramp close to the symbol's conditional mean
_SURE = 6  # nats by which a finding must beat "no rotation"
_LOCKED = 3.5  # standard deviations by which the constellation must show
_STEPS_IN_A_CYCLE = 16  # of the search, at the frame's far end
_MOST_STEPS = 128  # to each side
_PRIOR_VALUES = 24  # until it has seen so many, it takes the decisions as right
_MOST_SINR = 1e4
_START_VARIANCE = 3e-3
_OFFSET_VARIANCE = 0.1


class Observed(NamedTuple):
    """The arrays are [symbol, element]. An element with a precision of 0 does not count."""

    values: Complex
    precision: Real  # one over the noise on a value
    pilots: Complex
    gains: Real  # the amplitude of the data; 0 for a tracking pilot
    bits: int | Index  # in a QAM symbol; or [symbol], if that changes. BPSK is on the real axis.
    reference: float  # the symbol at which the channel estimate has the right phase
    real_only: bool = False  # FBMC: only the real part is data


class Phases(NamedTuple):
    angles: Real  # [symbol], in radians
    slope: float  # radians in a symbol


class Unmodulated(NamedTuple):
    """QAM's fourth power has no modulation, and a pilot none at all. Both sums are [symbol]."""

    fourths: Complex
    firsts: Complex
    deviation: float  # of `metric`, if the values were noise alone

    def metric(self, angles: Real) -> Real:
        """The log-likelihood of angles [..., symbol], up to a constant."""
        turns = np.exp(-1j * angles)
        return (turns**4 * self.fourths + turns * self.firsts).real.sum(axis=-1)


def unmodulated(seen: Observed) -> Unmodulated:
    z, weights = seen.values, seen.precision
    noise = 1 / np.maximum(weights, 1e-6)
    bits = np.reshape(seen.bits, (-1, 1))
    mean, spread = np.select([bits == 1, bits == 2], [-1, 1], 0.65), np.where(bits > 2, 3, 0.3)
    if seen.real_only:
        mean, spread = 0.55 * mean, np.array(10.0)
    plain = (weights > 0) & (seen.pilots == 0) & (np.abs(z) ** 2 < 6)
    fourths = -2 * mean * plain * z**4 / (spread + 24 * noise * (1 + noise) ** 3)
    firsts = 2 * (weights > 0) * z * seen.pilots.conj() / (noise + seen.gains**2)
    variance = (np.abs(fourths) ** 2 + np.abs(firsts) ** 2).sum() / 2
    return Unmodulated(fourths.sum(axis=1), firsts.sum(axis=1), float(np.sqrt(variance)))


def search(sums: Unmodulated, times: Real) -> float:
    """The likeliest slope, or 0 unless it is clearly better."""
    steps = _STEPS_IN_A_CYCLE * max(np.abs(times).max(), 1)
    count = min(int(steps / 8), _MOST_STEPS)
    slopes = 2 * np.pi * np.arange(-count, count + 1) / steps
    metric = sums.metric(np.outer(slopes, times))
    needed = max(metric[count] + _SURE, _LOCKED * sums.deviation)
    return float(slopes[metric.argmax()]) if metric.max() > needed else 0.0


def _decide(axis: Real, top: int, slope: Real | float) -> Real:
    border = np.clip(2 * np.rint(axis / 2), 1 - top, top - 1)
    return border + np.clip((axis - border) * slope, -1, 1)


class _Meter:
    """Newton steps on the likelihood of one symbol's phase."""

    def __init__(self, seen: Observed) -> None:
        self._seen, self._scatter, self._bound = seen, 0.0, 0.0

    def measure(self, symbol: int, angle: float) -> tuple[float, float]:
        """The phase, from a start at `angle`, and one over its variance."""
        seen = self._seen
        weights, pilots, gains = seen.precision[symbol], seen.pilots[symbol], seen.gains[symbol]
        if (count := np.count_nonzero(weights)) == 0:
            return angle, 0.0
        bits = int(np.broadcast_to(seen.bits, len(seen.values))[symbol])
        turned, top = seen.values[symbol] * np.exp(-1j * angle), max(1, (1 << bits // 2) - 1)
        step = gains * (np.sqrt(1.5 / (2**bits - 1)) if bits > 1 else 1)
        scaled = (turned - pilots) / np.maximum(step, 1e-9)

        def nearest(slope: Real | float) -> Complex:
            real, imag = _decide(scaled.real, top, slope), _decide(scaled.imag, top, slope)
            return pilots + step * (
                real + 1j * (scaled.imag if seen.real_only else imag * (bits > 1))
            )

        soft = nearest(np.maximum(_RAMP * step**2 * weights, 1))
        axes = 1 + seen.real_only
        missed = axes * (weights * np.abs(turned - nearest(1e9)) ** 2).sum()
        # Where the receiver's SINR is too hopeful, or so high that a finer phase gains nothing.
        trust = min(1, count / (missed + 1e-30), _MOST_SINR * count / weights.sum())
        scores = 2 * trust * weights * (turned * soft.conj()).imag
        bound = 2 * trust * (weights * np.abs(soft) ** 2).sum() / axes
        # Wrong decisions leave only a share of what known symbols would tell. The scores' own
        # variance measures it, against the distances that the values really have.
        scatter = (count * (scores**2).sum() - scores.sum() ** 2) / max(count - 1, 1)
        left = max(trust * missed - axes * scores.sum() ** 2 / (2 * bound + 1e-30), 0)
        self._scatter += (scatter + 1e-4 * bound) / (left / count + 1e-4)
        self._bound += bound
        prior = _PRIOR_VALUES * bound / count + 1e-30
        # Values that lie close to the points have no wrong decisions to allow for.
        least = max(0.02, 1 - 2 * (2**bits - 1) * left / (trust * weights.sum()))
        information = (
            bound * np.clip((self._scatter + prior) / (self._bound + prior), least, 1) + 1e-30
        )
        return angle + float(np.clip(scores.sum() / information, -0.5, 0.5)), information


def smooth(angles: Real, information: Real, times: Real) -> Phases | None:
    """A line, and a walk if the rest is more than noise. None if no rotation fits as well."""
    from scipy.linalg import solveh_banded

    shapes = np.array([np.ones(len(times)), times])
    matched = shapes @ (information * angles)
    priors = np.diag([1 / _OFFSET_VARIANCE, 1])
    line = np.linalg.solve(shapes * information @ shapes.T + priors, matched)
    rest, count = angles - line @ shapes, np.count_nonzero(information)
    excess = information @ rest**2 - count
    if excess <= _SURE + 4 * np.sqrt(2 * count):
        return Phases(line @ shapes, line[1]) if line @ matched > 2 * _SURE else None
    # A walk with steps of variance q leaves q n / 15 around its line.
    stiffness = information.sum() * len(times) / (15 * excess)
    diagonal = information + stiffness * np.convolve(np.ones(len(times) - 1), [1, 1])
    walk = solveh_banded([np.full(len(times), -stiffness), diagonal], information * rest)
    return Phases(line @ shapes + walk, line[1])


def follow(seen: Observed) -> Phases | None:
    """None where nothing speaks for a rotation, so that a steady user loses nothing."""
    count = len(seen.values)
    if count < 2:
        return None
    times, sums, meter = np.arange(count) - seen.reference, unmodulated(seen), _Meter(seen)
    slope = search(sums, times)
    angles, information = np.zeros((2, count))
    middle = int(np.clip(np.ceil(seen.reference), 0, count))
    # Outwards from the reference, each symbol starts from the one before, to keep the lock.
    for order in (range(middle, count), range(middle - 1, -1, -1)):
        ahead, variance = 0.0, _START_VARIANCE
        for symbol in order:
            start = slope * times[symbol] + ahead
            angles[symbol], known = meter.measure(symbol, start)
            information[symbol] = known
            variance += min(_START_VARIANCE, 2e-4 * known)
            variance /= 1 + variance * known
            ahead += variance * known * (angles[symbol] - start)
    first = smooth(angles, information, times)
    # Decisions in noise would confirm any phase.
    if first is None or sums.metric(first.angles) < _LOCKED * sums.deviation:
        return None
    meter = _Meter(seen)
    angles, information = np.array([meter.measure(*at) for at in enumerate(first.angles)]).T
    return smooth(angles, information, times)
