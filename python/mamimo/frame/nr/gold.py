"""The pseudo-random sequence of TS 38.211 5.2.1."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Bits, Complex

_ORDER = 31
_DISCARDED = 1600


def _shift_register(start: int, taps: tuple[int, ...], length: int) -> Bits:
    bits = np.zeros(length, np.uint8)
    bits[:_ORDER] = (start >> np.arange(_ORDER)) & 1
    known = _ORDER
    while known < length:
        # Over GF(2) the recursion also holds with its taps spread by any power of two.
        spread = 1 << ((known // _ORDER).bit_length() - 1)
        count = min((_ORDER - max(taps)) * spread, length - known)
        for tap in taps:
            first = known - (_ORDER - tap) * spread
            bits[known : known + count] ^= bits[first : first + count]
        known += count
    return bits


def gold_bits(start: int, length: int) -> Bits:
    """c(0) to c(length - 1) for c_init = start."""
    total = _DISCARDED + length
    both = _shift_register(1, (0, 3), total) ^ _shift_register(start, (0, 1, 2, 3), total)
    return both[_DISCARDED:]


def gold_qpsk(start: int, length: int) -> Complex:
    """The sequence as QPSK symbols of unit power, as reference signals use it."""
    signs = 1.0 - 2.0 * gold_bits(start, 2 * length)
    return (signs[0::2] + 1j * signs[1::2]) / np.sqrt(2)
