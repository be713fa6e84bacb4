"""Finds the identity of a 5G uplink's DMRS, with no lock and no channel estimate.

Two DMRS values that lie a cover code's length apart share their channel and their cover, so their
product, summed over the antennas, has the phase of the sequence alone. The sequence is linear in
the bits of its seed, which makes those of all cells, slots and first symbols quick to list.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Complex, Index
from ..frame import Frame
from ..frame.nr.gold import gold_bits
from ..sync.plan import MAX_SHIFT
from ..sync.spectrum import transform

CELLS = 1008
_VALUES = 72  # of a sequence, from its start
_SYMBOLS = 15


class Identity(NamedTuple):
    type: int
    scrambling_id: int
    n_scid: int
    type_a_position: int


def _spectra(frame: Frame, samples: Complex, first: int) -> Complex | None:
    """[symbol, antenna, bin] of a slot's worth of symbols, timed and tuned by their prefixes."""
    size, prefix = frame.fft_size, int(frame.cyclic_prefix.min())
    period = frame.lengths.mean() / frame.symbols
    starts = (period * np.arange(_SYMBOLS)).round().astype(int)
    piece = samples[first : first + starts[-1] + 2 * (size + prefix) + prefix]
    if len(piece) < starts[-1] + 2 * (size + prefix) + prefix:
        return None
    running = np.r_[0, np.einsum("nm,nm->n", piece[:-size].conj(), piece[size:]).cumsum()]
    folded = (running[prefix:] - running[:-prefix])[starts[:, None] + np.arange(size + prefix)]
    best = int(np.abs(sums := folded.sum(axis=0)).argmax())
    places = starts[:, None] + best + prefix // 2 + np.arange(size)
    tuned = piece[places] * np.exp(-1j * np.angle(sums[best]) / size * places)[..., None]
    return transform(tuned.transpose(0, 2, 1).astype(np.complex64))


def _products(frame: Frame, spectra: Complex, kind: int, count: int) -> Complex:
    """[value, symbol and whole subcarriers of offset], each column of unit norm."""
    values, groups = np.arange(count), np.arange(kind + 1)[:, None]
    places = 2 * values + groups if kind == 1 else 6 * (values // 2) + values % 2 + 2 * groups
    columns = []
    for shift in range(-MAX_SHIFT, MAX_SHIFT + 1):
        seen = spectra[..., (frame.bins[places] + shift) % frame.fft_size]
        columns.append(np.einsum("smgv,smgv->vs", seen[..., :-2].conj(), seen[..., 2:]))
    products = np.hstack(columns)
    return products / (np.linalg.norm(products, axis=0) + 1e-30)


def _codes(seeds: Index, count: int) -> np.ndarray:
    """[seed, value]: the two bits of each QPSK value."""

    def packed(seed: int) -> np.ndarray:
        bits = gold_bits(seed, 2 * count)
        return bits[0::2] | bits[1::2] << 1

    codes = np.tile(packed(0), (len(seeds), 1))
    for byte in range(4):
        table = np.zeros((1, count), np.uint8)
        for bit in range(8 * byte, min(31, 8 * byte + 8)):
            table = np.vstack([table, table ^ packed(1 << bit) ^ packed(0)])
        codes ^= table[seeds >> 8 * byte & 255]
    return codes


def identities(frame: Frame, samples: Complex) -> list[Identity]:
    """The likeliest of each DMRS type, the best first, among ids up to 1007 and the frame's."""
    samples, length = samples[:, :: -(-samples.shape[1] // 32)], int(frame.lengths[0])
    # In TDD, some slots are not the uplink's.
    looks = [_spectra(frame, samples, slot * length) for slot in (0, 3, 4, 8, 9)]
    heard = [own for own in looks if own is not None]
    if not heard:
        return []
    levels = [float(np.abs(own).mean()) for own in heard]
    chosen = [heard[0]] if max(levels) < 1.5 * min(levels) else heard
    ids = np.r_[:CELLS, frame.description["dmrs"].get("scrambling_id", 0)]
    slot, position, n_scid, own = (
        axis.ravel()
        for axis in np.meshgrid(range(frame.period), (2, 3), (0, 1), ids, indexing="ij")
    )
    seeds = (((14 * slot + position + 1) * (2 * own + 1) << 17) + 2 * own + n_scid) % (1 << 31)
    codes = _codes(seeds, min(_VALUES, frame.subcarriers // 2))
    qpsk = np.array([1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j])
    table = np.outer(qpsk, qpsk.conj()).ravel().astype(np.complex64)
    found = []
    for kind in (1, 2):
        count = min(_VALUES, frame.subcarriers // (kind + 1))
        products = _products(frame, np.concatenate(chosen), kind, count).astype(np.complex64)
        pairs = codes[:, : count - 2] << 2 | codes[:, 2:count]
        parts = np.array_split(pairs, frame.period)
        scores = np.concatenate([np.abs(table[part] @ products).max(axis=1) for part in parts])
        i = int(scores.argmax())
        found.append((scores[i], Identity(kind, int(own[i]), int(n_scid[i]), int(position[i]))))
    return [identity for _, identity in sorted(found, reverse=True)]
