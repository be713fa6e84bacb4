"""Finding a frame from its prefixes and pilots, with all antennas and no channel estimate.

Neighbouring subcarriers share a channel, so the product of one with the conjugate of the other
has the phase of their pilots at every antenna. Such products add up over the antennas before any
slot or offset is tried, and a guess then costs the same at 4 antennas and at 256.

Samples are [sample, antenna]. A frame's centre is where it starts for a path of the mean delay,
and frequencies are in cycles a sample.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..base.arrays import Complex, Real
from .conditioning import read
from .plan import SyncPlan
from .whitening import GROUP

PREFIX_GATE = 2.3


class Guess(NamedTuple):
    centre: int
    slot: int
    frequency: float


class Match(NamedTuple):
    score: float  # 1 would be a flat channel without noise
    deviation: float  # of the score, had the guess been wrong
    delay: float  # at which the score is best, in samples after the guess
    freedom: float  # a wrong guess scores like a sum of so many powers
    strength: float  # the score times the power that was received

    @property
    def sigmas(self) -> float:
        """The deviations by which a Gaussian value is as rare as this score is for a wrong guess.

        A strong signal that is alike at all antennas, such as another cell's, makes the sum short
        and its tail long. The cube root of such a sum is nearly Gaussian (Wilson and Hilferty).
        """
        root, plain = np.sqrt(self.freedom), self.score / self.deviation
        return 3 * root * (np.cbrt(1 + plain / root) - 1) + 1 / (3 * root) if plain > 0 else 0.0


class Survey(NamedTuple):
    mean: float  # the delay of the paths, by their power
    early: float
    late: float
    frequency: float  # what the guess leaves
    user_delays: Real
    user_frequencies: Real


def _spectra(plan: SyncPlan, samples: Complex, guess: Guess) -> Complex:
    """[window, bin from the lowest, antenna]."""
    starts = guess.centre + plan.windows[plan.kinds[guess.slot]]
    cuts = [read(samples, start, plan.size, guess.frequency, guess.centre) for start in starts]
    return np.fft.fftshift(np.fft.fft(cuts, axis=1, norm="ortho"), axes=1)


def _band(plan: SyncPlan) -> slice:
    subcarriers = plan.references.shape[3]
    return slice(first := plan.size // 2 - subcarriers // 2, first + subcarriers)


def match(plan: SyncPlan, samples: Complex, guess: Guess) -> Match:
    pairs, spectra = plan.pairs, _spectra(plan, samples, guess)
    powers = (np.abs(spectra[:, _band(plan)]) ** 2).sum(axis=2).mean(axis=1)
    places, alone = spectra.reshape(-1, samples.shape[1]), pairs.first == pairs.second
    products = (places[pairs.first].conj() * places[pairs.second]).sum(axis=1)
    terms = pairs.weights[guess.slot] * (products - alone * powers[pairs.first // plan.size])
    # A delay turns each product in proportion to the distance between its subcarriers.
    delays = np.array(sorted(range(-8, 9), key=abs)) * plan.zone / 16
    turns = np.exp(2j * np.pi * np.outer(delays, pairs.bins_apart) / plan.size)
    scale = np.abs(pairs.weights[guess.slot]).sum() * powers.mean()
    scores = (turns @ np.add.reduceat(terms, pairs.bounds[:-1])).real / scale
    best = np.argmax(scores > scores.max() - 1e-6)
    variance = (np.abs(terms) ** 2 * np.where(alone, 1, 0.5)).sum()
    one_antenna = (np.abs(pairs.weights[guess.slot]) ** 2).sum() * powers.mean() ** 2 / 2
    freedom = plan.freedom * max(1, one_antenna / variance)
    return Match(
        scores[best], np.sqrt(variance) / scale, delays[best], freedom, scores[best] * scale
    )


def _by_prefix(plan: SyncPlan, samples: Complex, first: int, end: int) -> Iterator[Guess]:
    """Where the prefixes best match the ends of their symbols, once in each symbol's length."""
    span = end - first + plan.prefix
    for kind, starts in enumerate(plan.prefix_starts):
        x = read(samples, first, starts[-1] + span + plan.size, 0, 0)
        products = (x[: -plan.size].conj() * x[plan.size :]).sum(axis=1)
        folded, window = products[starts[:, None] + np.arange(span)], np.ones(plan.prefix)
        sums = np.convolve(folded.sum(axis=0), window, "valid")[:-1]
        variances = np.convolve((np.abs(folded) ** 2).sum(axis=0), window, "valid")
        for begin in range(0, len(sums), plan.size):
            best = begin + int(np.abs(sums[begin : begin + plan.size]).argmax())
            if abs(sums[best]) >= PREFIX_GATE * np.sqrt(variances[best]):
                fraction = np.angle(sums[best]) / (2 * np.pi * plan.size)
                yield Guess(first + best, list(plan.kinds).index(kind), fraction)


def _best_near(plan: SyncPlan, samples: Complex, guess: Guess) -> tuple[Guess, Match]:
    """Among the slots of its kind, and whole subcarriers more or less of offset."""
    guesses = [
        Guess(guess.centre, int(slot), guess.frequency + shift / plan.size)
        for slot in np.flatnonzero(plan.kinds == plan.kinds[guess.slot])
        for shift in range(-plan.shifts, plan.shifts + 1)
    ]
    matches = [(guess, match(plan, samples, guess)) for guess in guesses]
    # What the pilots leak into empty subcarriers is as sure as they are, but far weaker.
    most = max(own.sigmas for _, own in matches)
    sure = [one for one in matches if one[1].sigmas >= most * (0.7 if most > 8 else 1)]
    best, found = max(sure, key=lambda one: one[1].strength)
    return best._replace(
        centre=best.centre + int(found.delay + np.copysign(0.5, found.delay))
    ), found


def search(plan: SyncPlan, samples: Complex, first: int, end: int) -> tuple[Guess, Match]:
    """The best frame with its centre in [first, end). Above 6.3 sigmas it is taken for one."""
    if plan.prefix:
        found = [
            _best_near(plan, samples, guess) for guess in _by_prefix(plan, samples, first, end)
        ]
    else:
        coarse = [
            _best_near(plan, samples, Guess(centre, 0, offset / plan.size))
            for centre in range(first, end, max(1, plan.size // 4))
            for offset in (-0.25, 0.25)
        ]
        found = [
            _best_near(plan, samples, Guess(guess.centre, 0, offset / plan.size))
            for guess, _ in sorted(coarse, key=lambda t: -t[1].sigmas)[:8]
            for offset in np.arange(-3, 4, 2) / 8
        ]
    # Sigmas level off at a high SNR, where the strength still tells a near miss from the truth.
    most = max(m.sigmas for _, m in found)
    return max((t for t in found if t[1].sigmas > 0.7 * most), key=lambda t: t[1].strength)


def quietest_frequency(plan: SyncPlan, samples: Complex, guess: Guess) -> float:
    """Without a prefix: the offset at which the sums that cancel the pilots leak least.

    Each direction of a group of antennas counts by the inverse of its power in those sums, plus
    the harmonic mean of all such powers. That nulls interference.
    """
    step = 0.06 / plan.size
    for _ in range(6):
        leaked = []
        for frequency in guess.frequency + step * np.arange(-1, 2):
            spectra = _spectra(plan, samples, guess._replace(frequency=frequency))
            leaked.append(
                plan.silences @ spectra.reshape(-1, samples.shape[1])[plan.silence_places]
            )
        leaks = np.zeros(3)
        for group in np.split(np.array(leaked), range(GROUP, samples.shape[1], GROUP), axis=2):
            covariances = np.einsum("fni,fnj->fij", group.conj(), group)
            powers = np.linalg.eigvalsh(covariances[1])
            loading = np.eye(len(powers)) / np.mean(1 / (powers + 1e-5 * powers.mean()))
            leaks += np.einsum(
                "ij,fji->f", np.linalg.inv(covariances[1] + loading), covariances
            ).real
        steps = np.clip((leaks[0] - leaks[2]) / (2 * (leaks[0] + leaks[2] - 2 * leaks[1])), -3, 3)
        guess = guess._replace(frequency=guess.frequency + step * steps)
        if abs(steps) < 0.05:
            break
    return guess.frequency


def _quantile(values: Real, share: float) -> float:
    return float(
        np.interp(share, np.r_[0, values.cumsum()] / values.sum(), np.arange(len(values) + 1))
    )


def survey(plan: SyncPlan, samples: Complex, guess: Guess) -> Survey:
    """Each user's delay profile, and how its channel turns from one run of pilots to the next."""
    spectra = _spectra(plan, samples, guess)[:, _band(plan)]
    despread = np.add.reduceat(plan.references[guess.slot][..., None] * spectra, plan.runs[:-1], 1)
    delays = np.arange(-plan.reach, plan.reach + 1)
    bins = np.arange(spectra.shape[1]) - spectra.shape[1] // 2
    responses = np.exp(2j * np.pi * np.outer(delays, bins) / plan.size) @ despread
    profiles = (np.abs(responses) ** 2).sum(axis=(1, 3))  # [user, delay]

    scatter = (responses.shape[1] * responses.shape[3]) ** -0.5
    noise = np.sort(profiles, axis=1)[:, len(delays) // 4]
    floor = noise * (1 + scatter * (4 + 8 * scatter)) + 0.02 * profiles.max(axis=1)
    paths = np.maximum(profiles - floor[:, None], 0)
    shares = paths / paths.sum(axis=1, keepdims=True)
    early, late = (_quantile(shares.sum(axis=0), q) - 0.5 - plan.reach for q in (0.02, 0.98))

    windows = plan.windows[plan.kinds[guess.slot]]
    lags = np.diff(windows[plan.runs[:-1]] + windows[plan.runs[1:] - 1]) / 2
    turned = (responses[:, :-1].conj() * responses[:, 1:]).sum(axis=(2, 3))
    turned = np.vstack([turned, turned.sum(axis=0)])
    weights = np.abs(turned) * lags
    rates = (weights * np.angle(turned)).sum(axis=1) / (2 * np.pi * weights @ lags + 1e-300)
    mean = paths.sum(axis=0) @ delays / paths.sum()
    return Survey(mean, early, late, rates[-1], shares @ delays, rates[:-1])
