"""Sets what a receiver made of a frame against what was sent."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Complex, Real
from ..frame import Frame


def score_symbols(frame: Frame, sent: Complex, slot: int, values: Complex) -> Real:
    """sent: [symbol, subcarrier, user]; values: [user, symbol, subcarrier].

    Returns [user, 4]: with x the data and e = value - x, the sums of |x|^2, of the real and the
    imaginary part of conj(x) e, and of |e|^2. A value that is not finite counts as 0.
    """
    data = sent.transpose(2, 0, 1) - frame.pilots_in(slot)
    data = np.where(frame.is_data, data / np.maximum(frame.data_gain, 1e-30), 0)
    error = np.where(np.isfinite(values) & frame.is_data, values, 0) - data
    cross = data.conj() * error
    return np.stack([abs(data) ** 2, cross.real, cross.imag, abs(error) ** 2], -1).sum(axis=(1, 2))


def score_channel(estimate: Complex, truth: Complex) -> Real:
    """Both [symbol, subcarrier, antenna, user]. Returns [user, 2]: the mean error and power."""
    return np.stack([abs(estimate - truth) ** 2, abs(truth) ** 2], -1).mean(axis=(0, 1, 2))
