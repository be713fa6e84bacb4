"""A grant's payload to its resource elements and back (TS 38.211 6.3.1.3 to 6.3.1.7)."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Bits, Complex, Mask, Real
from ..frame.nr.gold import gold_bits
from ..frame.nr.grant import Grant
from ..frame.nr.pilots import pilots
from ..frame.transport import Transport
from . import qam, transport


def carries_block(grant: Grant) -> Mask:
    """[symbol, subcarrier of the grant]: the resource elements of the transport block."""
    return grant.is_data & ~grant.control[0]


def block_transport(grant: Grant) -> Transport:
    """The grant's transport, whose scrambling runs on over the control information."""
    own, kept = grant.transport, carries_block(grant)[grant.is_data]
    each = grant.layers * grant.bits_per_symbol
    flips: Bits = gold_bits(grant.scrambler, len(kept) * each).reshape(-1, each)[kept].ravel()
    own.__dict__["scrambling"] = flips
    return own


def fill(grant: Grant, payload: bytes, slots_in_frame: int) -> Complex:
    """[layer, symbol, subcarrier of the grant]. Control information is left at 0."""
    values = qam.modulate(transport.encode(block_transport(grant), payload), grant.bits_per_symbol)
    data = np.zeros((grant.layers, *grant.is_data.shape), complex)
    data[:, carries_block(grant)] = values.reshape(-1, grant.layers).T
    data[:, grant.control[1]] = 0
    if grant.precoded:
        data = np.fft.fft(data, norm="ortho")
    return data + pilots(grant, grant.slot % slots_in_frame)


def despread(values: Complex, sinr: Real) -> tuple[Complex, Real]:
    """Undoes transform precoding along the last axis, with the MMSE weight on each subcarrier."""
    weights = sinr / (1 + sinr)
    gain = np.maximum(weights.mean(axis=-1, keepdims=True), 1e-6)
    spread = np.fft.ifft(weights * values, norm="ortho") / gain
    return spread, np.broadcast_to(gain / (1 - gain), spread.shape)


def gather(grant: Grant, values: Complex, sinr: Real) -> tuple[Complex, Real]:
    """From detected [layer, symbol, subcarrier of the grant] to the transport block's symbols."""
    if grant.precoded:
        values, sinr = despread(values, sinr)
    own = carries_block(grant)
    return values[:, own].T.ravel(), sinr[:, own].T.ravel()


def erased(grant: Grant) -> Mask:
    """[symbol of the transport block]: those that an ACK has overwritten."""
    return np.repeat(grant.control[1][carries_block(grant)], grant.layers)
