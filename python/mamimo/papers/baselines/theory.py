"""Closed forms for independent Rayleigh fading, with every user at the same SNR."""

from __future__ import annotations

import math

import numpy as np


def sinr_db(method: str, antennas: int, users: int, snr_db: float, pilots: float) -> float:
    """The SINR of the `sinr_db` column, after least squares on so many pilots (inf: the truth).

    The channel is `known` times its estimate, plus an independent error of power 1 - known. The
    filter's mean squared norm is known / (M - K) for ZF, and known / (M - 1) for MR.
    """
    noise = 10 ** (-snr_db / 10)
    known = 1 / (1 + noise / pilots)
    if method == "zf":
        return 10 * math.log10(known * (antennas - users) / (users * (1 - known) + noise))
    return 10 * math.log10(known * (antennas - 1) / (users - known + noise))


def _faded_tail(snr: float, branches: int) -> float:
    """The mean of Q(sqrt(2 snr g)), where g sums so many unit exponentials."""
    p = (1 - math.sqrt(snr / (1 + snr))) / 2
    return p**branches * sum(math.comb(branches - 1 + n, n) * (1 - p) ** n for n in range(branches))


def qam_ber(bits_per_symbol: int, snr_db: float, branches: int) -> float:
    """Gray-coded square QAM with so many branches of diversity; zero forcing has M - K + 1."""
    side = 1 << bits_per_symbol // 2
    snr = 10 ** (snr_db / 10) * 1.5 / (side**2 - 1)
    labels = np.arange(side) ^ np.arange(side) >> 1
    total = 0.0
    for sent in range(side):
        for chosen in set(range(side)) - {sent}:
            apart = abs(chosen - sent)
            chance = _faded_tail(snr * (2 * apart - 1) ** 2, branches)
            if 0 < chosen < side - 1:
                chance -= _faded_tail(snr * (2 * apart + 1) ** 2, branches)
            total += chance * int(labels[sent] ^ labels[chosen]).bit_count()
    return total / (side * bits_per_symbol / 2)
