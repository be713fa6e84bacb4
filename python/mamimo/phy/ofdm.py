"""OFDM with a cyclic prefix. Both directions keep the power of a subcarrier."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Complex
from ..frame import Frame


def modulate(frame: Frame, grid: Complex, slot: int = 0) -> Complex:
    """grid: [symbol, subcarrier, port]. Returns [sample, port]."""
    spectrum = np.zeros((frame.symbols, frame.fft_size, grid.shape[2]), complex)
    spectrum[:, frame.bins] = grid * frame.symbol_phase[slot, :, None, None]
    bodies = np.fft.ifft(spectrum, axis=1, norm="ortho")
    pairs = zip(bodies, frame.cyclic_prefix[slot], strict=True)
    return np.concatenate([body[np.arange(-prefix, frame.fft_size)] for body, prefix in pairs])


def demodulate(frame: Frame, samples: Complex, slot: int = 0) -> Complex:
    """samples: [sample, antenna], one frame. Returns [symbol, subcarrier, antenna].

    A real or imaginary part that is NaN, infinite or beyond 1e9 counts as 0.
    """
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    samples = np.where(np.abs(parts) < 1e9, parts, np.float32(0)).view(np.complex64)
    size, advance = frame.fft_size, frame.window_advance
    starts = (frame.cyclic_prefix[slot] + size).cumsum() - size
    # The last samples of each symbol are taken from their copy in the prefix.
    window = (np.arange(size) + advance) % size - advance
    spectrum = np.fft.fft(samples[starts[:, None] + window], axis=1, norm="ortho")
    return spectrum[:, frame.bins] * frame.symbol_phase[slot, :, None, None].conj()
