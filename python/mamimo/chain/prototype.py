"""The path from a grid to transport blocks, with HARQ and with MICED's loop of estimation,
combining and decoding (Algorithm 1 of Verenzuela et al.)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from ..base.arrays import Complex, Index, Real
from ..frame import Frame
from ..frame.nr.grant import Grant
from ..phy import kernels, ldpc, posterior, pusch, qam, transport
from ..phy.stages import Symbols, TransportBlock
from .allocation import Band, bands_of
from .phase.prototype import measure, track

_REPEATS = 8
# A block is given up if it is beyond the capacity at so many times its SNR without other users.
HOPE_MARGIN = 2
LEAST_HARQ_SHARE = 0.05  # earlier transmissions may hold all the rest of what a block needs
# A step ends after so many rounds in which no block passes, and no SINR gains so many dB.
PATIENCE = {"cancel": (1, 0.1), "refine": (2, 0.05), "both": (1, 0.05)}

# By a grant's `block`, and whether from after the first pass: each code block's ratios so far.
SoftBits = dict[tuple[int, bool], list[Index]]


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


@runtime_checkable
class Cancelling(Protocol):
    """An AidedEqualizer whose detector takes priors."""

    def cancel(self, grid: Complex, priors: Beliefs) -> Symbols:
        """With the channel of `start`."""

    def refine(self, grid: Complex, beliefs: Beliefs, priors: Beliefs | None = None) -> Symbols: ...

    def snrs_alone(self) -> Real:
        """[user]: its SINR at most, if all the others were silent."""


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
        self.beliefs, self.priors = (
            Beliefs(np.zeros(shape, complex), np.zeros(shape)) for _ in "12"
        )
        self.added: dict[int, Real] = {}  # by the decoder, to each transmission's ratios
        self.transports = [
            pusch.block_transport(grant) for grant in self.grants
        ] or frame.transports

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

    def equalize(self, grid: Complex, step: str, follows: bool) -> None:
        for band, equalizer in self.bands:
            beliefs, priors = (
                Beliefs(*(whole[(band.layers, *band.area)] for whole in own))
                for own in (self.beliefs, self.priors)
            )
            if step == "pilots":
                self.put(band, equalizer.start(grid, self.slot))
            elif step == "refine" or not isinstance(equalizer, Cancelling):
                self.put(band, equalizer.refine(grid, beliefs))
            elif step == "cancel":
                self.put(band, equalizer.cancel(grid, priors))
            else:
                self.put(band, equalizer.refine(grid, beliefs, priors))
        self.despread()
        for assignment in self.assignments if follows else ():
            self.follow(assignment, _REPEATS if step == "pilots" else 0)

    def map(self, index: int, mean: Complex, variance: Real, *wholes: Beliefs) -> None:
        """Puts a transmission's symbols, and its pilots, on the grid."""
        user, first, count, _ = self.transmissions[index]
        for to in wholes:
            if self.grants:
                at = np.s_[first : first + count, :, self.grants[index].subcarriers]
                sent = pusch.map_layers(self.grants[index], mean, variance, self.frame.period)
                to.mean[at], to.variance[at] = sent
            else:
                data = user, self.frame.is_data[user]
                to.mean[user] = self.frame.pilots_in(self.slot)[user]
                to.mean[data] += self.frame.data_gain[data] * mean
                to.variance[data] = self.frame.data_gain[data] ** 2 * variance

    def decode(
        self, index: int, iterations: int, earlier: list[Index] | None, propagates: bool
    ) -> tuple[TransportBlock, list[Index]]:
        """Also gives the soft bits for the next transmission, and sets the beliefs (32)."""
        (user, first, count, _), own = self.transmissions[index], self.transports[index]
        if self.grants:
            at = np.s_[first : first + count, :, self.grants[index].subcarriers]
            values, sinr = (pusch.gather(self.grants[index], whole[at]) for whole in self.found)
        else:
            values, sinr = (whole[user, self.frame.is_data[user]] for whole in self.found)
        llrs, sinr_db = qam.demap(values, sinr, own.bits_per_symbol)
        if index in self.added:
            llrs = posterior.demap(values, sinr, self.added[index])
        if self.grants:
            llrs[np.repeat(pusch.erased(self.grants[index]), own.bits_per_symbol)] = 0
        steps = decided = ldpc.quantize(llrs)
        words: list[Index] = []
        if own.coded:
            signs = 1 - 2 * own.scrambling.astype(int)
            words = transport.soft_words(own, signs * steps, earlier)
            payload, passed, decided = transport.decode_words(own, words, iterations)
            block, decided = TransportBlock(payload, passed, sinr_db), signs * decided
        else:
            block = transport.decode(own, values, sinr)

        if propagates and not block.crc:
            self.added[index] = np.clip(decided.astype(int) - steps, -127, 127) / ldpc.STEPS_PER_NAT
            beliefs, priors = posterior.believe(values, sinr, self.added[index], count)
        else:
            llrs = decided / ldpc.STEPS_PER_NAT
            if block.crc:
                llrs = np.where(transport.encode(own, block.payload), -np.inf, np.inf)
            beliefs = priors = qam.soft_symbols(llrs, own.bits_per_symbol)
        self.map(index, *beliefs, self.beliefs)
        self.map(index, *priors, self.priors)
        return block, words

    def give_up(self, index: int, repeated: bool) -> bool:
        """Whether the block would fail even without the others. If so, nothing is known of it."""
        (_, first, count, _), own = self.transmissions[index], self.transports[index]
        snr = max(
            snr
            for band, equalizer in self.bands
            if isinstance(equalizer, Cancelling)
            for layer, snr in zip(band.layers, equalizer.snrs_alone(), strict=True)
            if first <= layer < first + count
        )
        rate = (LEAST_HARQ_SHARE if repeated else 1) * own.payload_bits / own.places
        if hopeless := bool(np.log2(1 + HOPE_MARGIN * snr) < rate):
            self.map(index, np.zeros(own.places), np.ones(own.places), self.beliefs, self.priors)
        return hopeless


def receive(
    frame: Frame,
    equalizers: AidedEqualizer | Sequence[AidedEqualizer],
    grid: Complex,
    slot: int = 0,
    iterations: int = 8,
    ldpc_iterations: int = transport.ITERATIONS,
    follows: bool = False,
    harq: SoftBits | None = None,
    propagate: bool = True,
) -> list[TransportBlock]:
    """grid: [symbol, subcarrier, antenna]; equalizers: [band]. A block that has passed is final.

    Up to `iterations` rounds cancel, as many refine the channel, and as many do both. Without
    `propagate`, or with equalizers that are not Cancelling, only the second run, as in the paper.
    Uncoded frames end a step when a round changes no decision. With `follows`, it follows each
    layer's phase over the symbols. `harq` is read, and gets this frame's soft bits.
    """
    own = _Reception(frame, equalizers if isinstance(equalizers, Sequence) else [equalizers], slot)
    propagates = propagate and all(isinstance(each, Cancelling) for _, each in own.bands)
    blocks = [TransportBlock(b"", False, 0.0)] * len(own.transmissions)
    keys = [grant.block for grant in own.grants] or [-1] * len(blocks)
    earlier, hopeful = dict(harq or {}), list(range(len(blocks)))

    def one_round(step: str) -> bool:
        """Returns whether nothing is left to do."""
        own.equalize(grid, step, follows)
        finished, later = True, step != "pilots"
        for index in list(hopeful):
            soft = earlier.get((keys[index], later)) or earlier.get((keys[index], False))
            before = blocks[index].payload
            blocks[index], words = own.decode(index, ldpc_iterations, soft, propagates)
            # A refined channel leans on the block's own beliefs, so its soft bits are not kept.
            if harq is not None and own.grants and step in ("pilots", "cancel"):
                harq.pop((keys[index], True), None)
                harq[keys[index], later] = words
            new = blocks[index]
            finished &= new.payload == before if new.crc is None else new.crc
            if new.crc or (
                propagates and not later and new.crc is False and own.give_up(index, bool(soft))
            ):
                hopeful.remove(index)
        return finished

    one_round("pilots")
    first = [block.sinr_db for block in blocks]
    for step in PATIENCE if propagates else ("refine",):
        best, idle = np.array([block.sinr_db for block in blocks]), 0
        for _ in range(iterations):
            count = len(hopeful)
            # The paper's line 12 says "or"; the loop must end when either condition is met.
            if not hopeful or idle == PATIENCE[step][0] or one_round(step):
                break
            now = np.array([block.sinr_db for block in blocks])
            gained = len(hopeful) < count or (now > best + PATIENCE[step][1]).any()
            best, idle = np.maximum(best, now), 0 if gained or not propagates else idle + 1
    # A weak user's estimate can fade away in the rounds, which must not make it look silent.
    for index, block in enumerate(blocks):
        if propagates and block.crc is False:
            blocks[index] = block._replace(sinr_db=max(block.sinr_db, first[index]))
    return blocks
