"""How well samples match the DMRS of a grant, whatever the channel is.

Two pilots of one port that lie a lag apart see nearly the same channel. Their product, summed over
the antennas, is thus that of the pilots which were sent, with a phase that tells the delay.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Complex
from ..frame import Frame
from ..frame.nr.grant import Grant
from ..frame.nr.pilots import pilots


class DmrsMatch(NamedTuple):
    significance: float  # without the DMRS it is exponentially distributed, with a mean of 1
    fit: float  # greatest for the allocation that was sent, and below 0 for an absent one
    delay: float  # samples after `centre`
    frequency: float  # what is left, in cycles a sample; NaN without two DMRS positions


def match(frame: Frame, grant: Grant, samples: Complex, centre: int, frequency: float) -> DmrsMatch:
    """`centre` is where the grant's slot starts for a path of the mean delay."""
    size, slot, lag = frame.fft_size, grant.slot % frame.period, 2 * (grant.dmrs_type + 1)
    symbols = grant.pilot_symbols[: grant.dmrs_length + 1]  # two positions tell all that is needed
    early = int(frame.cyclic_prefix.min()) // 2
    starts = centre + (frame.cyclic_prefix[slot] + size).cumsum()[symbols] - size - early
    times = starts[:, None] + np.arange(size)
    windows = samples[times] * np.exp(-2j * np.pi * frequency * times)[..., None]
    seen = np.fft.fft(windows, axis=1)[:, frame.bins[grant.subcarriers]]
    sent = pilots(grant, slot)[:, symbols]

    powers = (np.abs(seen) ** 2).sum(axis=2)
    products = (seen[:, :-lag].conj() * seen[:, lag:]).sum(axis=2)
    products *= 2 * np.exp(2j * np.pi * lag * early / size) / (powers[:, :-lag] + powers[:, lag:])
    expected = (sent[..., :-lag] * sent[..., lag:].conj()).sum(axis=0)
    used = np.abs(expected) > 1e-6
    total = (products[used] * expected[used] / np.abs(expected[used])).sum()
    energy = (np.abs(products[used]) ** 2).sum()

    left = np.nan
    if len(symbols) > grant.dmrs_length:
        ends = [0, -1]
        first, last = seen[ends] * sent[0, ends, :, None].conj()
        phases = frame.symbol_phase[slot, symbols][ends]
        turn = np.angle(np.vdot(first, last) * phases[0] * phases[1].conj())
        left = turn / (2 * np.pi * (starts[-1] - starts[0]))
    delay = -np.angle(total) * size / (2 * np.pi * lag)
    return DmrsMatch(
        abs(total) ** 2 / energy, (abs(total) ** 2 - 2 * energy) / used.sum(), delay, left
    )
