"""The channel as a product on each subcarrier, which is what OFDM makes of it.

That holds while every path lies within the cyclic prefix and the channel barely moves in a symbol.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Complex, Real
from ..frame import Frame
from .propagation import ChannelDraw


def symbol_times(frame: Frame, slot: int = 0) -> Real:
    """[symbol]: the middle of the receiver's window, in samples from the start of the frame."""
    ends = (frame.cyclic_prefix[slot] + frame.fft_size).cumsum()
    if ends[-1] != frame.lengths[slot]:  # the symbols overlap
        return (np.arange(frame.symbols) + 0.5) * frame.lengths[slot] / frame.symbols
    return ends - frame.window_advance - (frame.fft_size + 1) / 2


def response(frame: Frame, draw: ChannelDraw, doppler: float, slot: int = 0) -> Complex:
    """doppler: cycles in a sample. Returns [symbol, subcarrier, antenna, user]."""
    steering = np.exp(-2j * np.pi * draw.delays[..., None] * frame.bins / frame.fft_size)
    return np.einsum("tupm,upk->tkmu", draw.gains(doppler * symbol_times(frame, slot)), steering)


def propagate(channel: Complex, sent: Complex) -> Complex:
    """sent: [symbol, subcarrier, user]. Returns [symbol, subcarrier, antenna], without noise."""
    return (channel @ sent[..., None])[..., 0]
