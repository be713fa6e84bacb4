"""What a grant's layers send as DMRS: cover codes and sequences (TS 38.211 6.4.1.1.1)."""

from __future__ import annotations

import math
from functools import cache
from pathlib import Path

import numpy as np

from ...base.arrays import Complex, Index, Real
from .dmrs import HOPPING, SYMBOLS, comb
from .gold import gold_bits, gold_qpsk
from .grant import Grant


def cover(grant: Grant, port: int) -> Real:
    """[symbol, subcarrier of the grant]: a port's cover code at its amplitude, and 0 elsewhere."""
    groups, result = grant.dmrs_type + 1, np.zeros((SYMBOLS, 12 * grant.rbs))
    places = comb(grant.dmrs_type, port // 2 % groups, grant.rbs)
    boost = np.sqrt(grant.cdm_groups)  # TS 38.214 Table 6.2.2-1
    over_frequency = (-1.0) ** (port % 2 * np.arange(len(places)))
    for index, symbol in enumerate(grant.pilot_symbols):
        over_time = (-1.0) ** (port // (2 * groups) * (index % grant.dmrs_length))
        result[symbol, places] = boost * over_frequency * over_time
    return result


def gold_sequence(grant: Grant, slot: int, symbol: int) -> Complex:
    """r(n) of 6.4.1.1.1.1 on the grant's resource blocks. `slot` counts in the radio frame."""
    each = 12 // (grant.dmrs_type + 1)
    seed = ((SYMBOLS * slot + symbol + 1) * (2 * grant.dmrs_id + 1) << 17) + 2 * grant.dmrs_id
    first = grant.common_rb + grant.first_rb
    return gold_qpsk((seed + grant.n_scid) % (1 << 31), each * (first + grant.rbs))[each * first :]


@cache
def low_papr_phases() -> Index:
    """[group, 60]: phi(n) for the lengths 6, 12, 18 and 24, one after another."""
    return np.loadtxt(Path(__file__).with_name("low_papr.txt"), dtype=np.int32)


def low_papr_sequence(grant: Grant, slot: int, symbol: int) -> Complex:
    """r(n) of 6.4.1.1.1.2, for transform precoding. A double symbol hops once."""
    length, n = 6 * grant.rbs, np.arange(6 * grant.rbs)
    time = SYMBOLS * slot + symbol - grant.pilot_symbols.index(symbol) % grant.dmrs_length
    group, number = grant.dmrs_id, 0
    if HOPPING[grant.hopping] == "group":
        group += int(gold_bits(grant.dmrs_id // 30, 8 * time + 8)[-8:] @ (1 << np.arange(8)))
    elif HOPPING[grant.hopping] == "sequence" and length >= 72:
        number = int(gold_bits(grant.dmrs_id, time + 1)[-1])
    group %= 30
    if length < 30:
        return np.exp(0.25j * np.pi * low_papr_phases()[group, 3 * grant.rbs * (grant.rbs - 1) + n])
    if length == 30:
        return np.exp(-1j * np.pi * (group + 1) * (n + 1) * (n + 2) / 31)
    prime = next(p for p in range(length - 1, 1, -1) if all(p % d for d in range(2, p // 2)))
    mean = prime * (group + 1) / 31
    root, m = math.floor(mean + 0.5) + number * (-1) ** math.floor(2 * mean), n % prime
    return np.exp(-1j * np.pi * (root * m * (m + 1) % (2 * prime)) / prime)


def pilots(grant: Grant, slot: int) -> Complex:
    """[layer, symbol, subcarrier of the grant], as sent. `slot` counts in the radio frame."""
    result = np.array([cover(grant, port) for port in grant.ports], complex)
    for symbol in grant.pilot_symbols:
        sequence = (low_papr_sequence if grant.precoded else gold_sequence)(grant, slot, symbol)
        for layer in result:
            layer[symbol, layer[symbol] != 0] *= sequence
    return result
