"""WDRCED across subcarriers: one recursion over time for the whole band.

It starts from the smoothed pilot estimate and tracks a correction to it. The information matrix is
diagonal over users and over the modes of their channels in frequency. Levels are in units of the
noise. docs/receivers/wdrced.md derives the steps.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...base.arrays import Complex, Index, Real
from ...chain.allocation import Band
from ...frame import Frame
from ...frame.pilots import pilot_layout
from ...phy import ldpc, qam
from ...phy.stages import Estimate, Symbols
from ..linear import detector, smoothing
from ..linear.bases import DEFAULT_SPAN
from ..wideband.modes import learn_modes

# The first estimate has less noise than its pilots, so its modes are learned as if from more.
_CLEANER = 30
# Crosstalk is the same in every symbol, so it weighs as so much noise.
_LASTING = 24


def _passes(band: Band) -> list[Index]:
    """The data symbols, in runs that lead away from the nearest cluster of pilots."""
    times = np.unique([np.mean(symbols) for own in band.clusters for symbols in own])
    symbols = np.flatnonzero(band.frame.is_data.any(axis=(0, 2)))
    nearest = np.abs(symbols[:, None] - times).argmin(axis=1)
    passes = []
    for cluster, time in enumerate(times):
        own = symbols[nearest == cluster]
        passes += [own[own >= time], own[own < time][::-1]]
    return [run for run in passes if len(run)]


def _soft_decisions(
    frame: Frame, found: Symbols, symbol: int, slot: int, precoded: Sequence[int]
) -> tuple[Complex, Complex]:
    """The mean and the variance [user, subcarrier] of what was sent: the reliability weights."""
    mean = frame.pilots_in(slot)[:, symbol].astype(complex)
    variance = np.zeros(mean.shape)
    for user, own in enumerate(frame.transports):
        data = frame.is_data[user, symbol]
        if user in precoded:
            # What a DFT has spread is about Gaussian, and has no points to decide on.
            variance[user, data] = 1 / (1 + found.sinr[user, 0, data])
            mean[user, data] = (1 - variance[user, data]) * found.values[user, 0, data]
        elif data.any():
            llrs, _ = qam.demap(
                found.values[user, 0, data], found.sinr[user, 0, data], own.bits_per_symbol
            )
            rounded = ldpc.quantize(llrs) / ldpc.STEPS_PER_NAT
            mean[user, data], variance[user, data] = qam.soft_symbols(rounded, own.bits_per_symbol)
    return mean, variance


def _crosstalk(sinr: Real, variance: Real, powers: Real, alone: Real) -> Real:
    """[user, 1]: the share of its power that the others' channels have in its correlation.

    The errors of users whose channels overlap are correlated. `alone` is the SINR without that.
    """
    doubts = variance.mean(axis=1)
    overlap = np.clip(1 - sinr.mean(axis=1) / alone, 0, 1) ** 3
    others = np.maximum(doubts @ powers - doubts * powers, 0) / max(len(powers) - 1, 1)
    return (_LASTING * overlap * doubts * others / powers)[:, None]


def equalize(
    frame: Frame,
    grid: Complex,
    slot: int = 0,
    forgetting: float | None = None,
    span: int = DEFAULT_SPAN,
    index: int = 0,
    precoded: Sequence[int] = (),
) -> Symbols:
    """The symbols of the band `index`, whose `precoded` users spread theirs with a DFT.

    grid: [symbol, subcarrier, antenna]. Without `forgetting`, each user's drift is learned.
    """
    band, bases, coefficients, first = smoothing.solve(frame, grid, slot, span)[index]
    training = band.frame.pilots if frame.scheduled else pilot_layout(frame).training
    frame, grid, slot = band.frame, grid[band.area], band.slot
    whitening = np.sqrt(first.antenna_weights / first.noise)
    coefficients, alive = coefficients * whitening, max(1, np.count_nonzero(whitening))
    width, draws = len(bases.shape.basis), len(bases.starts) * alive
    windows, basis = bases.subcarriers, bases.shape.basis

    strengths = (np.abs(training) ** 2).sum(axis=1).mean(axis=1, keepdims=True)
    learned = [
        learn_modes(bases.shape, coefficients[:, 0, user] * strength, strength, draws)
        for user, strength in enumerate(_CLEANER * strengths[:, 0])
    ]
    estimated, modes = (np.array(part) for part in zip(*learned, strict=True))
    # An LMMSE estimate keeps power^2 / (power + 1 / strength) of a mode's power.
    left = (np.sqrt(estimated**2 + 4 * estimated / strengths) - estimated) / 2
    powers = estimated + left + 1e-12  # [user, mode]

    values, sinr = np.zeros(frame.pilots.shape, complex), np.zeros(frame.pilots.shape)
    for symbols in _passes(band):
        correction, spread = np.zeros_like(coefficients[:, 0]), left.copy()
        drift = np.zeros((frame.users, 1))
        for symbol in symbols:
            weights = first.time_weights[:, symbol]
            carriers = weights.sum(axis=1)[:, None, None]
            now = np.einsum("uj,wjurm->wurm", weights, coefficients) + carriers * correction
            channel = bases.expand(now)  # [user, subcarrier, antenna]
            errors = (spread + drift * powers).sum(axis=1, keepdims=True) / width
            received = grid[symbol] * whitening
            estimate = Estimate(
                channel[None], np.ones((frame.users, 1, 1)), errors, 1.0, np.ones_like(whitening)
            )
            spans = [(0, int(begin <= symbol < end)) for begin, end in band.spans]
            found = detector.detect(received[None], estimate, spans=spans)
            values[:, symbol], sinr[:, symbol] = found.values[:, 0], found.sinr[:, 0]

            sent, variance = _soft_decisions(frame, found, symbol, slot, precoded)
            error = received - np.einsum("ukm,uk->km", channel, sent)
            noise = max(1, (np.abs(error) ** 2).sum() / (frame.subcarriers * alive))
            # The second term takes out the decisions' leaning towards the noise (Stein's lemma).
            products = sent.conj()[..., None] * error - variance[..., None] * channel
            products *= bases.ramp.conj()[:, None] * carriers.conj()
            matched = modes.conj().swapaxes(1, 2)[:, None] @ (basis.T @ products[:, windows])
            strength = (np.abs(sent) ** 2).mean(axis=1, keepdims=True) + 1e-6
            levels = powers.sum(axis=1) / width
            sends = np.array([end for _, end in spans] or [1] * frame.users)
            alone = alive * levels / (1 + sends @ errors[:, 0])
            noise = (
                noise + _crosstalk(found.sinr[:, 0], variance, levels, alone) * powers / strength
            )

            if forgetting is None:
                # The likeliest drift that the correlations show, less its standard error.
                expected = spread + noise / strength
                excess = (np.abs(matched) ** 2).sum(axis=(1, 3)) / (draws * strength**2) - expected
                information = ((powers / expected) ** 2).sum(axis=1, keepdims=True)
                drift = (powers / expected**2 * excess).sum(axis=1, keepdims=True) / information
                drift = np.clip(drift - 1 / np.sqrt(draws * information), 0, 1)
                spread = spread + drift * powers
            else:
                spread = np.minimum(spread / forgetting, powers)
            gain = spread / (spread * strength + noise)
            correction += (modes[:, None] @ (gain[:, None, :, None] * matched)).swapaxes(0, 1)
            spread = gain * noise
    return Symbols(values, sinr)
