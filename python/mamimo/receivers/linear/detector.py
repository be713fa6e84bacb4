"""Linear detection: maximum ratio, zero forcing and LMMSE."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...base.arrays import Complex, Real
from ...phy.stages import Estimate, Symbols

METHODS = ("mr", "zf", "lmmse")

# A prior's variance counts as at least what puts the user this far below the noise.
LEAST_LEVEL = 0.02

Spans = Sequence[tuple[int, int]]


def detect(grid: Complex, estimate: Estimate, method: str = "lmmse", spans: Spans = ()) -> Symbols:
    """Separate the users of y = H x + n. The estimate's error counts as noise.

    grid: [symbol, subcarrier, antenna]. `spans` are those of a Band: a user costs no antenna in the
    symbols in which it sends nothing.
    """
    sends = np.ones(estimate.error.shape)
    for user, (first, end) in enumerate(spans):
        sends[user, :first] = sends[user, end:] = 0
    estimate = estimate._replace(time_weights=estimate.time_weights * sends[..., None])
    error = (estimate.error * sends).sum(axis=0)
    if len(estimate.terms) == 1 and sends.all():
        # One filter then serves the whole frame.
        error = np.full_like(error, error.mean())
    channel = estimate.channel
    matched = channel.conj().swapaxes(-1, -2) * estimate.antenna_weights
    matched /= (estimate.noise + error)[:, None, None, None]
    gram, values = matched @ channel, matched @ grid[..., None]
    own = gram.diagonal(axis1=-2, axis2=-1).real

    if method == "mr":
        gain = own
        others = (np.abs(gram) ** 2 * (1 - np.eye(own.shape[-1]))).sum(axis=-1)
        sinr = own**2 / (others + own + 1e-30)
    else:
        # The small loading keeps users with equal channels finite in float32.
        loading = (1.0 if method == "lmmse" else 1e-12) + 1e-6 * own
        inverse = np.linalg.inv(gram + loading[..., None] * np.eye(own.shape[-1]))
        variance = inverse.diagonal(axis1=-2, axis2=-1).real
        gain = 1 - loading * variance
        values, sinr = inverse @ values, gain / variance
    useful = gain > 1e-6
    values = np.where(useful, values[..., 0] / np.maximum(gain, 1e-6), 0)
    return Symbols(values.transpose(2, 0, 1), np.where(useful, sinr, 0).transpose(2, 0, 1))


def detect_with(
    grid: Complex, estimate: Estimate, mean: Complex, variance: Real, gains: Real, spans: Spans = ()
) -> Symbols:
    """LMMSE for users whose symbols have prior means and variances [user, symbol, subcarrier].

    The variances count as their mean over each subcarrier's data, which `gains` marks. What it
    finds of a symbol owes nothing to that symbol's own prior.
    """
    left = variance.sum(axis=1) / ((gains + variance > 0).sum(axis=1) + 1e-9)
    level = (np.abs(estimate.terms) ** 2 @ estimate.antenna_weights).mean(axis=0) + 1e-30
    left = np.maximum(left, np.minimum(LEAST_LEVEL * estimate.noise / level, 1))
    residual = grid - np.einsum("tkmu,utk->tkm", estimate.channel, mean)
    scaled = estimate._replace(terms=estimate.terms * np.sqrt(left)[..., None])
    found, left = detect(residual, scaled, spans=spans), left[:, None]
    return Symbols(mean + found.values * np.sqrt(left), found.sinr / left)
