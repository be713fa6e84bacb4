"""The resource elements that control information takes on a PUSCH (TS 38.212 6.3.2.4, 6.2.7)."""

from __future__ import annotations

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from ...base.arrays import Mask
from ...base.schema import Number, Section, Whole, listed


def _values(given: Any) -> Any:
    return listed(given if isinstance(given, (str, list, tuple)) else [given])


# One value, or one for each range of sizes, as the base station's betaOffsets have them.
_Betas = Annotated[
    list[Annotated[Number, Field(gt=0, le=200)]], BeforeValidator(_values), Field(min_length=1)
]


class Uci(Section):
    ack_bits: Whole = Field(0, ge=0, le=1706)
    csi1_bits: Whole = Field(0, ge=0, le=1706)
    csi2_bits: Whole = Field(0, ge=0, le=1706)
    # The defaults are those of TS 38.331's BetaOffsets: indices 11, 13 and 13.
    ack_beta: _Betas = Field([20.0], max_length=3)
    csi1_beta: _Betas = Field([6.25], max_length=2)
    csi2_beta: _Betas = Field([6.25], max_length=2)
    scaling: Number = Field(1.0, gt=0, le=1)


class UciSizes(NamedTuple):
    """In resource elements of one layer."""

    ack: int = 0
    # Kept clear of CSI part 1 for up to two ACK bits. If it is not 0, the ACK overwrites data.
    reserved: int = 0
    csi1: int = 0
    csi2: int = 0

    @property
    def taken(self) -> int:
        """Those that the data steps over."""
        return (0 if self.reserved else self.ack) + self.csi1 + self.csi2


def uci_sizes(uci: Uci, free: int, after_dmrs: int, code_bits: int) -> UciSizes:
    """`free` resource elements lie in symbols without DMRS, and `after_dmrs` of them follow the
    first DMRS. `code_bits` is the sum of the code blocks' sizes K."""

    def ceil(value: float) -> int:
        return math.ceil(round(value, 8))

    def wanted(bits: int, betas: list[float], limits: tuple[int, ...]) -> int:
        beta = betas[min(sum(bits > limit for limit in limits), len(betas) - 1)]
        crc = 0 if bits < 12 else 6 if bits < 20 else 11
        return ceil((bits + crc) * beta * free / code_bits)

    def for_ack(bits: int) -> int:
        return min(wanted(bits, uci.ack_beta, (2, 11)), ceil(uci.scaling * after_dmrs))

    if not (uci.ack_bits or uci.csi1_bits or uci.csi2_bits):
        return UciSizes()
    ack, reserved = for_ack(uci.ack_bits), for_ack(2) if uci.ack_bits <= 2 else 0
    room = ceil(uci.scaling * free)
    csi1 = min(wanted(uci.csi1_bits, uci.csi1_beta, (11,)), room - (reserved or ack))
    csi2 = min(wanted(uci.csi2_bits, uci.csi2_beta, (11,)), room - csi1 - (0 if reserved else ack))
    return UciSizes(ack, reserved, csi1, csi2)


def _spread(count: int, among: Mask) -> Mask:
    """Fills whole symbols, and spreads what is left evenly over the next one."""
    chosen = np.zeros_like(among)
    for symbol, row in enumerate(among):
        places = np.flatnonzero(row)
        if count and len(places):
            taken = places[:: max(1, len(places) // count)][:count]
            chosen[symbol, taken] = True
            count -= len(taken)
    return chosen


def place_uci(sizes: UciSizes, free: Mask, first_dmrs: int) -> tuple[Mask, Mask]:
    """The resource elements that the data steps over, and those that an ACK overwrites.

    free: [symbol, subcarrier], the grant's resource elements in symbols without DMRS.
    """
    late = free & (np.arange(len(free)) > first_dmrs)[:, None]
    reserved = _spread(sizes.reserved, late)
    ack = _spread(sizes.ack, reserved if sizes.reserved else late)
    taken = ack & ~reserved
    taken |= _spread(sizes.csi1, free & ~taken & ~reserved)
    taken |= _spread(sizes.csi2, free & ~taken)
    return taken, ack & reserved
