"""What a block's symbols are believed to be after decoding, and what a detector may take from that.

`added` is what the decoder has added to the demapper's ratios log(P0 / P1), in the order of the
bits. Values and SINRs are [place].
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Bits, Complex, Real
from . import qam

MOST_ECHO = 0.8


def _costs(values: Complex, sinr: Real, added: Real) -> tuple[Complex, Bits, Real, Real]:
    """The points, their labels, minus the logarithm of their chances, and the trusted SINRs."""
    bits = len(added) // len(values)
    labels = (np.arange(1 << bits)[:, None] >> np.arange(bits) & 1).astype(np.uint8)
    points = qam.modulate(labels.ravel(), bits)
    distances = np.abs(values[:, None] - points) ** 2
    sinr = sinr / max(1, np.mean(distances.min(axis=1) * sinr))
    return points, labels, sinr[:, None] * distances + added.reshape(-1, bits) @ labels.T, sinr


def demap(values: Complex, sinr: Real, added: Real) -> Real:
    """Max-log ratios, each given what the decoder says of the symbol's other bits."""
    _, labels, costs, _ = _costs(values, sinr, added)
    ratios = [costs[:, bit == 1].min(axis=1) - costs[:, bit == 0].min(axis=1) for bit in labels.T]
    return np.stack(ratios, axis=1).ravel() - added


def believe(
    values: Complex, sinr: Real, added: Real, layers: int = 1
) -> tuple[tuple[Complex, Real], tuple[Complex, Real]]:
    """Each symbol's mean and variance; and those of its prior, by expectation propagation.

    A belief echoes the detected symbol, and with it the other users' errors, by the ratio of their
    variances. The prior is the belief without that echo.
    """
    points, _, costs, sinr = _costs(values, sinr, added)
    chances = np.exp(costs.min(axis=1, keepdims=True) - costs)
    chances /= chances.sum(axis=1, keepdims=True)
    mean = chances @ points
    variance = (chances * np.abs(points - mean[:, None]) ** 2).sum(axis=1)
    echo = np.minimum((variance * sinr).reshape(-1, layers).mean(axis=0), MOST_ECHO)
    change = np.resize(echo / (1 - echo), len(mean)) * (mean - values)
    return (mean, variance), (mean + change, variance + np.abs(change) ** 2)
