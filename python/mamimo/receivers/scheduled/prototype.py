"""The linear receivers on a scheduled slot: estimation, detection and decoding with HARQ."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ...base.arrays import Complex, Index, Real
from ...frame.nr.dmrs import SYMBOLS
from ...frame.nr.grant import Grant
from ...phy import ldpc, pusch, qam, transport
from ...phy.stages import Estimate, TransportBlock
from ..linear.detector import detect
from .estimator import Channel


def _symbols_by_senders(region: Sequence[Grant], block: int) -> dict[tuple[Grant, ...], list[int]]:
    """In one resource block: the symbols with data, by the grants that send in them."""
    found = defaultdict(list)
    there = [g for g in region if 0 <= block - g.first_rb < g.rbs]
    for symbol in range(SYMBOLS):
        sending = tuple(g for g in there if 0 <= symbol - g.first_symbol < g.symbols)
        if any(g.is_data[symbol].any() for g in sending):
            found[sending].append(symbol)
    return found


def separate(
    grid: Complex, channels: Mapping[Grant, Channel], noise: float, method: str
) -> dict[Grant, tuple[Complex, Real]]:
    """The values and the SINR of each transport block's symbols, for the grants of one region."""
    region = list(channels)
    values = {g: np.zeros((g.layers, *grid.shape[:2]), complex) for g in region}
    sinr = {g: np.zeros((g.layers, *grid.shape[:2])) for g in region}
    for block in range(grid.shape[1] // 12):
        band = slice(12 * block, 12 * block + 12)
        for sending, symbols in _symbols_by_senders(region, block).items():
            own = [channels[g] for g in sending]
            more = [max(len(c.terms) for c in own) - len(c.terms) for c in own]
            terms = [
                np.pad(c.terms[:, :, band], [(0, n), (0, 0), (0, 0), (0, 0)])
                for c, n in zip(own, more, strict=True)
            ]
            weights = [
                np.pad(c.weights[:, symbols], [(0, 0), (0, 0), (0, n)])
                for c, n in zip(own, more, strict=True)
            ]
            error = np.concatenate([c.error[:, symbols, 12 * block] for c in own])
            known = Estimate(
                np.concatenate(terms, 1),
                np.concatenate(weights),
                error,
                noise,
                np.ones(grid.shape[2]),
            )
            found, first = detect(grid[symbols, band], known, method), 0
            for g in sending:
                values[g][:, symbols, band] = found.values[first : first + g.layers]
                sinr[g][:, symbols, band] = found.sinr[first : first + g.layers]
                first += g.layers
    return {
        g: pusch.gather(g, values[g][..., g.subcarriers], sinr[g][..., g.subcarriers])
        for g in region
    }


def decode(
    grant: Grant, values: Complex, sinr: Real, earlier: list[Index] | None = None
) -> tuple[TransportBlock, list[Index]]:
    """Also returns each code block's soft bits, which are `earlier` for the next transmission."""
    own = pusch.block_transport(grant)
    llrs, sinr_db = qam.demap(values, sinr, own.bits_per_symbol)
    llrs[np.repeat(pusch.erased(grant), own.bits_per_symbol)] = 0
    words = transport.soft_words(own, ldpc.quantize((1.0 - 2.0 * own.scrambling) * llrs), earlier)
    payload, passed, _ = transport.decode_words(own, words)
    return TransportBlock(payload, passed, sinr_db), words
