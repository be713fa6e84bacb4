"""WDRCED across subcarriers: one recursion over time for the whole band.

It starts from the smoothed pilot estimate and tracks a correction to it. The information matrix is
diagonal over users and over the modes of their channels in frequency. Levels are in units of the
noise. docs/receivers/wdrced.md derives the steps.
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Complex
from ...frame import Frame
from ...phy import ldpc, qam
from ...phy.stages import Estimate, Symbols
from ..linear import detector, smoothing
from ..linear.smoothing_plan import DEFAULT_SPAN
from ..wideband.modes import learn_modes
from ..wideband.plan import wideband_plan
from .plan import band_passes

# The first estimate has less noise than its pilots, so its modes are learned as if from more.
_CLEANER = 30


def _soft_decisions(
    frame: Frame, found: Symbols, symbol: int, slot: int
) -> tuple[Complex, Complex]:
    """The mean and the variance [user, subcarrier] of what was sent: the reliability weights."""
    mean = frame.pilots_in(slot)[:, symbol].astype(complex)
    variance = np.zeros(mean.shape)
    for user, own in enumerate(frame.transports):
        if (data := frame.is_data[user, symbol]).any():
            llrs, _ = qam.demap(
                found.values[user, 0, data], found.sinr[user, 0, data], own.bits_per_symbol
            )
            rounded = ldpc.quantize(llrs) / ldpc.STEPS_PER_NAT
            mean[user, data], variance[user, data] = qam.soft_symbols(rounded, own.bits_per_symbol)
    return mean, variance


def equalize(
    frame: Frame,
    grid: Complex,
    slot: int = 0,
    forgetting: float | None = None,
    span: int = DEFAULT_SPAN,
) -> Symbols:
    """grid: [symbol, subcarrier, antenna]. Without `forgetting`, each user's drift is learned."""
    plan = wideband_plan(frame, span)
    bases = plan.smoothing
    coefficients, first = smoothing.solve(frame, grid, slot, span)
    whitening = np.sqrt(first.antenna_weights / first.noise)
    coefficients, alive = coefficients * whitening, max(1, np.count_nonzero(whitening))
    width, draws = len(bases.basis), len(bases.starts) * alive
    windows = bases.starts[:, None] + np.arange(width)

    strengths = plan.pilot_strengths[:, None]
    learned = [
        learn_modes(plan, coefficients[:, 0, user] * strength, strength, draws)
        for user, strength in enumerate(_CLEANER * strengths[:, 0])
    ]
    estimated, modes = (np.array(part) for part in zip(*learned, strict=True))
    # An LMMSE estimate keeps power^2 / (power + 1 / strength) of a mode's power.
    left = (np.sqrt(estimated**2 + 4 * estimated / strengths) - estimated) / 2
    powers = estimated + left + 1e-12  # [user, mode]

    values, sinr = np.zeros(frame.pilots.shape, complex), np.zeros(frame.pilots.shape)
    for symbols in band_passes(frame):
        correction, spread = np.zeros_like(coefficients[:, 0]), left.copy()
        drift = np.zeros((frame.users, 1))
        for symbol in symbols:
            weights = first.time_weights[:, symbol]
            carriers = weights.sum(axis=1)[:, None, None]
            now = np.einsum("uj,wjurm->wurm", weights, coefficients) + carriers * correction
            channel = smoothing.expand(bases, now)  # [user, subcarrier, antenna]
            errors = (spread + drift * powers).sum(axis=1, keepdims=True) / width
            received = grid[symbol] * whitening
            estimate = Estimate(
                channel[None], np.ones((frame.users, 1, 1)), errors, 1.0, np.ones_like(whitening)
            )
            found = detector.detect(received[None], estimate)
            values[:, symbol], sinr[:, symbol] = found.values[:, 0], found.sinr[:, 0]

            sent, variance = _soft_decisions(frame, found, symbol, slot)
            error = received - np.einsum("ukm,uk->km", channel, sent)
            noise = max(1, (np.abs(error) ** 2).sum() / (frame.subcarriers * alive))
            # The second term takes out the decisions' leaning towards the noise (Stein's lemma).
            products = sent.conj()[..., None] * error - variance[..., None] * channel
            products *= bases.ramp.conj()[:, None] * carriers.conj()
            matched = modes.conj().swapaxes(1, 2)[:, None] @ (bases.basis.T @ products[:, windows])
            strength = (np.abs(sent) ** 2).mean(axis=1, keepdims=True) + 1e-6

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
