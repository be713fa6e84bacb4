"""The path from a grid to transport blocks, with HARQ and with MICED's loop of estimation,
combining and decoding (Algorithm 1 of Verenzuela et al.)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..base.arrays import Complex, Index, Real
from ..frame import Frame
from ..frame.nr.grant import Grant
from ..phy import kernels, ldpc, pusch, qam, transport
from ..phy.stages import Symbols, TransportBlock
from .allocation import Band, bands_of
from .phase.prototype import measure, track

_REPEATS = 8

SoftBits = dict[int, list[Index]]  # by a grant's `block`: each code block's ratios so far


class Beliefs(NamedTuple):
    """What each user is believed to have sent, pilots included: [user, symbol, subcarrier]."""

    mean: Complex
    variance: Real


class AidedEqualizer(Protocol):
    """That of one band. It gets the whole frame's grid; its beliefs and symbols are the band's."""

    def start(self, grid: Complex, slot: int) -> Symbols:
        """Lines 3 to 8: from the pilots alone."""

    def refine(self, grid: Complex, beliefs: Beliefs) -> Symbols:
        """Lines 13 to 18: with the beliefs as further pilots, and the others cancelled."""

    def turn(self, turns: Complex) -> None:
        """Until the next start, each user's channel is further rotated by turns [user, symbol]."""

    def restart(self) -> Symbols | None:
        """As `start`, but with those rotations; None if they would not change its estimate."""


class _Reception:
    """One frame. Its arrays are [layer, symbol, subcarrier] of the whole grid."""

    def __init__(self, frame: Frame, equalizers: Sequence[AidedEqualizer], slot: int) -> None:
        allocation = kernels.allocation(frame, slot)
        self.frame, self.slot, self.transmissions = frame, slot, allocation.transmissions()
        self.grants = [Grant._make(fields) for fields in allocation.grants().tolist()]
        self.bands = list(zip(bands_of(frame, allocation.bands), equalizers, strict=True))
        self.assignments = bands_of(frame, allocation.assignments)
        shape = sum(own[2] for own in self.transmissions), frame.symbols, frame.subcarriers
        self.found = Symbols(np.zeros(shape, complex), np.zeros(shape))
        self.beliefs = Beliefs(np.zeros(shape, complex), np.zeros(shape))

    def put(self, band: Band, symbols: Symbols) -> None:
        for whole, part in zip(self.found, symbols, strict=True):
            whole[(band.layers, *band.area)] = part

    def despread(self) -> None:
        for grant, (_, layer, _, _) in zip(self.grants, self.transmissions, strict=False):
            if grant.precoded:
                at = layer, slice(None), grant.subcarriers
                values, sinr = pusch.despread(self.found.values[at], self.found.sinr[at])
                self.found.values[at], self.found.sinr[at] = values, sinr

    def follow(self, own: Band, repeats: int) -> None:
        """A pilot estimate suffers from the offsets that it must help find, so they take turns."""
        symbols = Symbols(*(whole[(own.layers, *own.area)] for whole in self.found))
        while (angles := measure(own.frame, symbols)).any():
            turns = np.ones(self.found.sinr.shape[:2], complex)
            turns[own.layers, own.symbols] = np.exp(1j * angles)
            for band, equalizer in self.bands:
                equalizer.turn(turns[band.layers, band.symbols])
            if repeats == 0 or (again := equalizer.restart()) is None:
                break
            symbols, repeats = again, repeats - 1
        self.put(own, track(own.frame, symbols, angles))

    def decode(
        self, index: int, iterations: int, earlier: list[Index] | None
    ) -> tuple[TransportBlock, list[Index]]:
        """Also gives the soft bits for the next transmission, and sets the beliefs (32)."""
        user, first, count, _ = self.transmissions[index]
        words: list[Index] = []
        if self.grants:
            grant = self.grants[index]
            own, at = (
                pusch.block_transport(grant),
                np.s_[first : first + count, :, grant.subcarriers],
            )
            values, sinr = (pusch.gather(grant, whole[at]) for whole in self.found)
            llrs, sinr_db = qam.demap(values, sinr, own.bits_per_symbol)
            llrs[np.repeat(pusch.erased(grant), own.bits_per_symbol)] = 0
            signs = 1.0 - 2.0 * own.scrambling
            words = transport.soft_words(own, ldpc.quantize(signs * llrs), earlier)
            payload, passed, decided = transport.decode_words(own, words, iterations)
            block, llrs = (
                TransportBlock(payload, passed, sinr_db),
                signs * decided / ldpc.STEPS_PER_NAT,
            )
        else:
            own, data = self.frame.transports[user], (user, self.frame.is_data[user])
            values, sinr = (whole[data] for whole in self.found)
            block, llrs = transport.decode_softly(own, values, sinr, iterations)
        if block.crc:
            llrs = np.where(transport.encode(own, block.payload), -np.inf, np.inf)
        mean, variance = qam.soft_symbols(llrs, own.bits_per_symbol)
        if self.grants:
            sent = pusch.map_layers(grant, mean, variance, self.frame.period)
            self.beliefs.mean[at], self.beliefs.variance[at] = sent
        else:
            self.beliefs.mean[user] = self.frame.pilots_in(self.slot)[user]
            self.beliefs.mean[data] += self.frame.data_gain[data] * mean
            self.beliefs.variance[data] = self.frame.data_gain[data] ** 2 * variance
        return block, words


def receive(
    frame: Frame,
    equalizers: AidedEqualizer | Sequence[AidedEqualizer],
    grid: Complex,
    slot: int = 0,
    iterations: int = 8,
    ldpc_iterations: int = transport.ITERATIONS,
    follows: bool = False,
    harq: SoftBits | None = None,
) -> list[TransportBlock]:
    """grid: [symbol, subcarrier, antenna]; equalizers: [band]. A block that has passed is final.

    Uncoded frames end when an iteration changes no decision. With `follows`, it follows each
    layer's phase over the symbols. `harq` is read, and gets this frame's soft bits.
    """
    own = _Reception(frame, equalizers if isinstance(equalizers, Sequence) else [equalizers], slot)
    blocks = [TransportBlock(b"", False, 0.0)] * len(own.transmissions)
    earlier = {i: (harq or {}).get(grant.block) for i, grant in enumerate(own.grants)}
    for iteration in range(iterations + 1):
        for band, equalizer in own.bands:
            beliefs = Beliefs(*(whole[(band.layers, *band.area)] for whole in own.beliefs))
            own.put(
                band, equalizer.refine(grid, beliefs) if iteration else equalizer.start(grid, slot)
            )
        own.despread()
        for assignment in own.assignments if follows else ():
            own.follow(assignment, 0 if iteration else _REPEATS)
        before = [block.payload for block in blocks]
        for index in [index for index, block in enumerate(blocks) if not block.crc]:
            blocks[index], words = own.decode(index, ldpc_iterations, earlier.get(index))
            # Later soft bits lean on the beliefs, so those from the pilots alone are kept.
            if harq is not None and words and not iteration:
                harq[own.grants[index].block] = words
        # The paper's line 12 says "or"; the loop must end when either condition is met.
        pairs = zip(blocks, before, strict=True)
        if all(new.payload == old if new.crc is None else new.crc for new, old in pairs):
            break
    return blocks
