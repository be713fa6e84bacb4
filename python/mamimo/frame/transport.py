"""Sizes of a user's transport block and its code blocks (TS 38.214 6.1.4, TS 38.212 5.2, 6.2)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import groupby
from pathlib import Path

import numpy as np

from ..base.arrays import Bits, Index
from .nr.gold import gold_bits

# fmt: off
# TS 38.214 Tables 5.1.3.1-1 to -3: for each count of bits in a symbol, code rates times 1024.
_MCS_RATES: dict[int, dict[int, tuple[float, ...]]] = {
    1: {2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948)},
    2: {2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948)},
    3: {2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        4: (340, 378, 434, 490, 553, 616),
        6: (438, 466, 517, 567, 616, 666, 719, 772)},
}
# With transform precoding: Tables 6.1.4.1-1 and -2 without pi/2-BPSK, and Table 5.1.3.1-2.
_PRECODED_RATES = {
    1: _MCS_RATES[1] | {6: _MCS_RATES[1][6][1:]},
    2: _MCS_RATES[2],
    3: {2: (*_MCS_RATES[3][2], 679),
        4: (378, 434, 490, 553, 616, 658, 699, 772),
        6: (567, 616, 666, 772)},
}
# TS 38.214 Table 5.1.3.2-1.
_SMALL_SIZES = (
    *range(24, 193, 8), *range(208, 385, 16), *range(408, 577, 24), *range(608, 769, 32),
    808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352, 1416,
    1480, 1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408, 2472,
    2536, 2600, 2664, 2728, 2792, 2856, 2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824,
)
# fmt: on

MCS_TABLES, PRECODED_MCS_TABLES = (
    {
        table: [(bits, rate / 1024) for bits, rates in rows.items() for rate in rates]
        for table, rows in tables.items()
    }
    for tables in (_MCS_RATES, _PRECODED_RATES)
)
# TS 38.212 Table 5.3.2-1: each lifting size and its set.
LIFTING_SETS = {
    base << doublings: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if base << doublings <= 384
}
BLOCK_CRC_BITS = 24
# TS 38.212 Table 5.4.2.1-2: for each base graph, the column at which each version starts.
_VERSION_STARTS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}


def payload_size(places: int, bits_per_symbol: int, rate: float) -> int:
    """The transport block size for so many resource elements (TS 38.214 5.1.3.2)."""
    wanted = places * bits_per_symbol * rate
    if wanted <= 3824:
        step = 1 << max(3, int(math.log2(wanted)) - 6)
        return next(size for size in _SMALL_SIZES if size >= wanted // step * step)
    step = 1 << (int(math.log2(wanted - 24)) - 5)
    with_crc = max(3840, step * math.floor((wanted - 24) / step + 0.5)) + 24
    if rate <= 0.25:
        blocks = math.ceil(with_crc / 3816)
    else:
        blocks = math.ceil(with_crc / 8424) if with_crc - 24 > 8424 else 1
    return 8 * blocks * math.ceil(with_crc / (8 * blocks)) - 24


@cache
def _base_graph(number: int) -> Index:
    return np.loadtxt(Path(__file__).with_name(f"base_graph_{number}.txt"), dtype=np.int32)


@dataclass(frozen=True)
class Code:
    """One lifted LDPC code."""

    base_graph: int
    lifting: int

    @property
    def message_columns(self) -> int:
        return 22 if self.base_graph == 1 else 10

    @property
    def columns(self) -> int:
        return 68 if self.base_graph == 1 else 52

    @property
    def edges(self) -> Index:
        """[edge, 3]: the row, column and shift of each circulant, row by row."""
        table = _base_graph(self.base_graph)
        shifts = table[:, 2 + LIFTING_SETS[self.lifting]] % self.lifting
        return np.column_stack([table[:, 0], table[:, 1], shifts])


@dataclass(frozen=True)
class Transport:
    """How one user's payload becomes the symbols of one frame."""

    places: int  # resource elements that carry its data, those of all layers together
    bits_per_symbol: int
    payload_bits: int
    rate: float | None = None  # the target code rate; None when uncoded
    scrambler: int = 0  # c_init of TS 38.211 6.3.1.1
    layers: int = 1
    rv: int = 0  # the redundancy version
    tbs_lbrm: int = 0  # bits; 0 without limited-buffer rate matching
    # The rest is for uncoded frames. If the modulation changes, each OFDM symbol's places and bits;
    # bits_per_symbol is then the most.
    by_symbol: tuple[tuple[int, int], ...] = ()
    inverted: bool = False  # whether a 1 is sent where TS 38.211 sends a 0
    lsb_first: bool = False  # whether each byte is sent from its lowest bit

    @property
    def parts(self) -> list[Transport]:
        """Its stretches of one modulation, in the order of the payload."""
        stretches = groupby((own for own in self.by_symbol if own[0]), key=lambda own: own[1])
        sizes = [(sum(places for places, _ in own), bits) for bits, own in stretches]
        return [Transport(n, bits, n * bits, inverted=self.inverted) for n, bits in sizes] or [self]

    @property
    def coded(self) -> bool:
        return self.rate is not None

    @property
    def crc_bits(self) -> int:
        return 24 if self.payload_bits > 3824 else 16

    @property
    def _base_graph(self) -> int:
        assert self.rate is not None
        size = self.payload_bits
        return 2 if size <= 292 or (size <= 3824 and self.rate <= 0.67) or self.rate <= 0.25 else 1

    @property
    def code_blocks(self) -> int:
        largest = 8448 if self._base_graph == 1 else 3840
        size = self.payload_bits + self.crc_bits
        return 1 if size <= largest else math.ceil(size / (largest - BLOCK_CRC_BITS))

    @property
    def message_bits(self) -> int:
        """K': the bits of one code block with its CRC and without filler."""
        share = (self.payload_bits + self.crc_bits) // self.code_blocks
        return share + (BLOCK_CRC_BITS if self.code_blocks > 1 else 0)

    @cached_property
    def code(self) -> Code:
        size = self.payload_bits + self.crc_bits
        columns = 22
        if self._base_graph == 2:
            columns = 10 if size > 640 else 9 if size > 560 else 8 if size > 192 else 6
        lifting = min(z for z in LIFTING_SETS if columns * z >= self.message_bits)
        return Code(self._base_graph, lifting)

    @property
    def block_places(self) -> list[int]:
        """The symbols of each code block: E_r over the bits in a symbol."""
        share, longer = divmod(self.places // self.layers, self.code_blocks)
        shares = [share] * (self.code_blocks - longer) + [share + 1] * longer
        return [self.layers * own for own in shares]

    @property
    def buffer_bits(self) -> int:
        """N_cb: the circular buffer of a code block. It starts after the two punctured columns."""
        whole = (self.code.columns - 2) * self.code.lifting
        return min(whole, 3 * self.tbs_lbrm // (2 * self.code_blocks)) if self.tbs_lbrm else whole

    @property
    def buffer_start(self) -> int:
        """k_0: where in that buffer the redundancy version starts."""
        code = self.code
        columns = _VERSION_STARTS[code.base_graph][self.rv] * self.buffer_bits
        return columns // ((code.columns - 2) * code.lifting) * code.lifting

    @cached_property
    def scrambling(self) -> Bits:
        """The bits that are added to the coded bits; all alike when uncoded."""
        if not self.coded:
            return np.full(self.payload_bits, self.inverted, np.uint8)
        return gold_bits(self.scrambler, self.places * self.bits_per_symbol)
