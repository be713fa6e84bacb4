"""The FBMC/OQAM filter banks in polyphase form. frame/fbmc.py has the conventions.

Equation numbers here and in mvu.py and fse.py are those of Hosseiny, Farhang and
Farhang-Boroujeny, "FBMC Receiver Design and Analysis for Medium and Large Scale Antenna Systems".
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Complex, Real
from ..frame.fbmc import FbmcFrame


def stagger(grid: Complex) -> Real:
    """QAM values [symbol, ...] to real ones: each imaginary part follows half a symbol later."""
    return grid.real + np.roll(grid.imag, 1, axis=0)


def _turns(frame: FbmcFrame) -> Complex:
    """[symbol, subcarrier, 1]: the phase of each function (2) where its pulse starts."""
    symbols = np.arange(frame.symbols)
    signs = 1 - 2 * (np.outer(symbols - frame.overlap, frame.bins) % 2)
    return (frame.phases(symbols) * signs)[..., None]


def modulate(frame: FbmcFrame, grid: Complex) -> Complex:
    """(1). grid: [symbol, subcarrier, port]. Returns [sample, port].

    What a pulse sends before the frame stands at its end, where it belongs to the next frame.
    """
    size, ports = frame.fft_size, grid.shape[2]
    spectrum = np.zeros((frame.symbols, size, ports), complex)
    spectrum[:, frame.bins] = stagger(grid) * _turns(frame)
    bodies = np.fft.ifft(spectrum, axis=1, norm="forward").reshape(frame.symbols, 2, -1, ports)
    samples = np.zeros((frame.symbols, size // 2, ports), complex)
    for index, part in enumerate(frame.pulse.reshape(-1, size // 2, 1)):
        samples += np.roll(part * bodies[:, index % 2], index - frame.overlap, axis=0)
    return samples.reshape(-1, ports)


def demodulate(frame: FbmcFrame, samples: Complex) -> Complex:
    """(7). samples: [sample, antenna], one frame. Returns [symbol, subcarrier, antenna].

    Samples outside the frame count as 0, as do parts that are NaN, infinite or beyond 1e9.
    """
    size, antennas = frame.fft_size, samples.shape[1]
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    halves = np.where(np.abs(parts) < 1e9, parts, np.float32(0)).view(np.complex64)
    halves = np.pad(halves.reshape(-1, size // 2, antennas), [(frame.overlap,) * 2, (0, 0), (0, 0)])
    folded = np.zeros((frame.symbols, 2, size // 2, antennas), complex)
    for index, part in enumerate(frame.pulse.reshape(-1, size // 2, 1)):
        folded[:, index % 2] += part * halves[index : index + frame.symbols]
    spectrum = np.fft.fft(folded.reshape(frame.symbols, size, antennas), axis=1)
    return spectrum[:, frame.bins] * _turns(frame).conj()
