"""Square QAM as in TS 38.211 5.1, BPSK on the real axis, and their soft demapper."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Bits, Complex, Real


def _levels(bits_per_symbol: int) -> tuple[Real, Bits]:
    """The amplitudes on one axis, and their labels [level, bit]."""
    half = bits_per_symbol // 2
    labels = (np.arange(1 << half)[:, None] >> np.arange(half)[::-1] & 1).astype(np.uint8)
    levels = np.zeros(len(labels))
    for bit in reversed(range(half)):
        levels = (1.0 - 2.0 * labels[:, bit]) * ((1 << half - 1 - bit) - levels)
    return levels / np.sqrt(2 * np.mean(levels**2)), labels


def modulate(bits: Bits, bits_per_symbol: int) -> Complex:
    """Even bits choose the real part and odd bits the imaginary part. The mean power is 1."""
    if bits_per_symbol == 1:
        return 1 - 2.0 * bits + 0j
    levels, _ = _levels(bits_per_symbol)
    half = bits_per_symbol // 2
    axes = levels[(1 << np.arange(half)[::-1]) @ bits.reshape(-1, half, 2)]
    return axes[:, 0] + 1j * axes[:, 1]


def soft_symbols(llrs: Real, bits_per_symbol: int) -> tuple[Complex, Real]:
    """The mean and the variance of each symbol, from ratios log(P0 / P1) of independent bits."""
    if bits_per_symbol == 1:
        return np.tanh(llrs / 2) + 0j, 1 - np.tanh(llrs / 2) ** 2
    levels, labels = _levels(bits_per_symbol)
    leanings = np.tanh(llrs / 2).reshape(-1, bits_per_symbol // 2, 2, 1)
    chances = ((1 + leanings * (1.0 - 2.0 * labels.T[:, None])) / 2).prod(axis=1)
    means = chances @ levels
    return means[:, 0] + 1j * means[:, 1], np.maximum(chances @ levels**2 - means**2, 0).sum(axis=1)


def demap(values: Complex, sinr: Real, bits_per_symbol: int) -> tuple[Real, float]:
    """Max-log ratios log(P0 / P1), in the order of the bits, and the effective SINR in dB.

    A symbol is at least as far from the point sent as from the nearest one. Where even those
    distances exceed what `sinr` claims, it is scaled down to fit them.
    """
    levels, labels = _levels(max(2, bits_per_symbol))
    distances = (np.column_stack([values.real, values.imag])[..., None] - levels) ** 2
    if bits_per_symbol == 1:
        distances = (np.abs(values[:, None] - [1, -1]) ** 2)[:, None]
    sinr = sinr / max(1, np.mean(distances.min(axis=2).sum(axis=1) * sinr))
    ratios = [
        distances[..., bit == 1].min(axis=2) - distances[..., bit == 0].min(axis=2)
        for bit in labels.T
    ]
    effective = np.mean(sinr / (1 + sinr)) / np.mean(1 / (1 + sinr))
    llrs = np.stack(ratios, axis=1) * sinr[:, None, None]
    return llrs.ravel(), float(10 * np.log10(np.maximum(effective, 1e-10)))
