"""What the synchroniser does to the samples of a frame that it has found."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Complex

REACH = 6  # of the interpolation filter, in samples either way
HOLD = 64  # samples that share one filter


def read(samples: Complex, first: int, count: int, frequency: float, origin: int) -> Complex:
    """[sample, antenna] without the carrier offset (cycles a sample). Outside there are zeros."""
    places = first + np.arange(count)
    inside = (places >= 0) & (places < len(samples))
    turn = inside * np.exp(-2j * np.pi * frequency * (places - origin))
    return samples[places.clip(0, len(samples) - 1)] * turn[:, None]


def correct(
    samples: Complex, start: int, length: int, offsets: Complex, frequency: float, drift: float
) -> Complex:
    """One frame without DC offsets [antenna], carrier offset and clock drift.

    The middle of the frame stays where it is, so that the filter only makes small shifts, and its
    errors are small even at the edge of the band.
    """
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    centred = np.where(np.abs(parts) < 1e9, parts, np.float32(0)).view(np.complex64) - offsets
    pieces = []
    for first in range(0, length, HOLD):
        count = min(HOLD, length - first)
        shift = drift * (first + (count - length) / 2)
        away = np.arange(-REACH, REACH + 1) - (shift - round(shift))
        taps = np.sinc(away) * (0.54 + 0.46 * np.cos(np.pi * away / (REACH + 0.5)))
        near = read(
            centred, start + first + round(shift) - REACH, count + 2 * REACH, frequency, start
        )
        pieces.append(sum(tap * near[i : i + count] for i, tap in enumerate(taps)))
    return np.concatenate(pieces)
