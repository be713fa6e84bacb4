"""MICED's loop of estimation, combining and decoding (Algorithm 1 of Verenzuela et al.)."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from ...base.arrays import Complex, Real
from ...chain.phase.prototype import measure, track
from ...frame import Frame
from ...phy import qam, transport
from ...phy.stages import Symbols, TransportBlock

_REPEATS = 8


class Beliefs(NamedTuple):
    """What each user is believed to have sent, pilots included: [user, symbol, subcarrier]."""

    mean: Complex
    variance: Real


class AidedEqualizer(Protocol):
    def start(self, grid: Complex, slot: int) -> Symbols:
        """Lines 3 to 8: from the pilots alone."""

    def refine(self, grid: Complex, beliefs: Beliefs) -> Symbols:
        """Lines 13 to 18: with the beliefs as further pilots, and the others cancelled."""

    def turn(self, turns: Complex) -> None:
        """Until the next start, each user's channel is further turned by turns [user, symbol]."""

    def restart(self) -> Symbols | None:
        """As `start`, but with those turns; None if they would not change its estimate."""


def _followed(frame: Frame, equalizer: AidedEqualizer, symbols: Symbols, repeats: int) -> Symbols:
    """A pilot estimate suffers from the offsets that it must help find, so the two take turns."""
    while (angles := measure(frame, symbols)).any():
        equalizer.turn(np.exp(1j * angles))
        if repeats == 0 or (again := equalizer.restart()) is None:
            break
        symbols, repeats = again, repeats - 1
    return track(frame, symbols, angles)


def receive(
    frame: Frame,
    equalizer: AidedEqualizer,
    grid: Complex,
    slot: int = 0,
    iterations: int = 8,
    ldpc_iterations: int = transport.ITERATIONS,
    follows: bool = False,
) -> list[TransportBlock]:
    """grid: [symbol, subcarrier, antenna]. A block that has passed its CRC is final.

    Uncoded frames end when an iteration changes no decision. With `follows`, it follows each user's
    phase over the symbols.
    """
    pilots = frame.pilots_in(slot)
    beliefs = Beliefs(pilots.astype(complex), np.zeros(pilots.shape))
    blocks = [TransportBlock(b"", False, 0.0)] * frame.users
    for iteration in range(iterations + 1):
        found = equalizer.refine(grid, beliefs) if iteration else equalizer.start(grid, slot)
        values, sinr = (
            _followed(frame, equalizer, found, 0 if iteration else _REPEATS) if follows else found
        )
        before = [block.payload for block in blocks]
        for user, own in enumerate(frame.transports):
            if blocks[user].crc:
                continue
            data = user, frame.is_data[user]
            blocks[user], llrs = transport.decode_softly(
                own, values[data], sinr[data], ldpc_iterations
            )
            if blocks[user].crc:
                llrs = np.where(transport.encode(own, blocks[user].payload), -np.inf, np.inf)
            mean, variance = qam.soft_symbols(llrs, own.bits_per_symbol)  # (32)
            beliefs.mean[data] = pilots[data] + frame.data_gain[data] * mean
            beliefs.variance[data] = frame.data_gain[data] ** 2 * variance
        # The paper's line 12 says "or"; the loop must end when either condition is met.
        pairs = zip(blocks, before, strict=True)
        if all(new.payload == old if new.crc is None else new.crc for new, old in pairs):
            break
    return blocks
