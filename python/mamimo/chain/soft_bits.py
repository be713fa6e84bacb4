"""Log-likelihood ratios from outside, in place of the demapper's."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Real
from ..native import native
from ..phy import qam

_SUREST = 1e-6  # the least variance of a symbol


class SoftBits(NamedTuple):
    """What a detector may return in place of symbols."""

    llrs: Real  # [user, symbol, subcarrier, bit]: log(P0 / P1) of the bits as they were sent
    bits: Sequence[int]  # [user]: in a symbol


def symbols_with(layout: Any, llrs: Real, bits: Sequence[int] = ()) -> Any:
    """Native symbols that carry llrs [user, symbol, subcarrier, bit].

    With each user's `bits` in a symbol, their values are the soft symbols, scaled to unit gain, so
    that an SINR can be measured. Without, they hold no information.
    """
    values, sinr = np.zeros(llrs.shape[:3], complex), np.zeros(llrs.shape[:3])
    for user, count in enumerate(bits):
        mean, variance = qam.soft_symbols(np.nan_to_num(llrs[user, ..., :count]), count)
        heard = (llrs[user, ..., :count] != 0).any(axis=-1).ravel()
        left = np.clip(variance[heard].sum() / max(heard.sum(), 1), _SUREST, 1 - _SUREST)
        values[user], sinr[user] = mean.reshape(llrs.shape[1:3]) / (1 - left), (1 - left) / left
    symbols = native.Symbols(layout, values, sinr)
    native.give_llrs(symbols, llrs)
    return symbols
