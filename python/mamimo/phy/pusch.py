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


def map_layers(
    grant: Grant, mean: Complex, variance: Real, slots_in_frame: int
) -> tuple[Complex, Real]:
    """From the transport block's symbols to [layer, symbol, subcarrier of the grant], with DMRS.

    Control information counts as unknown: its mean is 0, and its variance 1.
    """
    shape, unknown = (grant.layers, *grant.is_data.shape), np.logical_or(*grant.control)
    means, variances = np.zeros(shape, complex), np.zeros(shape)
    for whole, own, other in ((means, mean, 0), (variances, variance, 1)):
        whole[:, carries_block(grant)] = own.reshape(-1, grant.layers).T
        whole[:, unknown] = other
    if grant.precoded:
        means = np.fft.fft(means, norm="ortho")
        variances[:] = variances.mean(axis=2, keepdims=True)
    return means + pilots(grant, grant.slot % slots_in_frame), variances


def fill(grant: Grant, payload: bytes, slots_in_frame: int) -> Complex:
    """[layer, symbol, subcarrier of the grant]. Control information is left at 0."""
    values = qam.modulate(transport.encode(block_transport(grant), payload), grant.bits_per_symbol)
    return map_layers(grant, values, np.zeros(len(values)), slots_in_frame)[0]


def despread(values: Complex, sinr: Real) -> tuple[Complex, Real]:
    """Undoes transform precoding along the last axis, with the MMSE weight on each subcarrier."""
    weights = sinr / (1 + sinr)
    gain = np.maximum(weights.mean(axis=-1, keepdims=True), 1e-6)
    spread = np.fft.ifft(weights * values, norm="ortho") / gain
    return spread, np.broadcast_to(gain / (1 - gain), spread.shape)


def gather(grant: Grant, values: Complex) -> Complex:
    """From [layer, symbol, subcarrier of the grant] to the transport block's symbols."""
    return values[:, carries_block(grant)].T.ravel()


def erased(grant: Grant) -> Mask:
    """[symbol of the transport block]: those that an ACK has overwritten."""
    return np.repeat(grant.control[1][carries_block(grant)], grant.layers)
