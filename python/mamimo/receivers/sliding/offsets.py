"""The users' frequency offsets, before any decision: from the subcarriers beside an anchor."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Complex, Index, Real

REACH = 8  # subcarriers to each side
_STEPS = 12  # slopes to each side, up to 0.6 cycles in the frame
_SURE = 5  # nats
_WEIGHT = 0.2  # twice the mean of QAM's fourth power over its variance, with crosstalk


def likeliest_slope(values: Complex, sides: Index, turns: Real, reference: float) -> float:
    """One user's phase step in a symbol, or 0 unless that is clearly worse.

    values: [side, symbol], 0 where there is no data, from a combiner whose phase is right on the
    anchor at the symbol `reference`. The fourth power has no modulation, so it shows the steps over
    time and over frequency (`turns`) together.
    """
    fourths = np.where(np.abs(values) ** 2 < 3, -_WEIGHT * values**4, 0)
    times = np.arange(values.shape[1]) - reference
    slopes = np.pi * np.arange(-_STEPS, _STEPS + 1) / (_STEPS * len(times)) * 1.2
    over_time = fourths @ np.exp(-4j * np.outer(times, slopes))
    metric = (np.exp(-4j * np.outer(turns[::2], sides)) @ over_time).real.max(axis=0)
    return float(slopes[metric.argmax()]) if metric.max() > metric[_STEPS] + _SURE else 0.0
