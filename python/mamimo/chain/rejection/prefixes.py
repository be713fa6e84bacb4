"""Snapshots from each cyclic prefix minus the end of its symbol.

The users repeat there and cancel. Whatever is not in step with their symbols stays.
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Complex, Real
from ...frame import Frame
from .plan import RejectionPlan, evenly
from .tones import Tone
from .whitening import GROUP, Snapshots, stands_out

_LEAK = 0.04  # what filters and fractions of a sample let through of the users
_SPOILT = 2.5  # times the power next to the window, where a late user reaches in
_CLEAN_ROWS = 28  # that give the power next to the window
_LOUD = 4
_BURST_STRETCH = 8  # fewer samples cannot tell a burst from chance


def differences(
    frame: Frame, plan: RejectionPlan, samples: Complex, slot: int, tones: list[Tone]
) -> Complex:
    """[symbol, sample, antenna], of unit noise gain."""
    bodies = (frame.cyclic_prefix[slot] + frame.fft_size).cumsum() - frame.fft_size
    early = bodies[plan.sent_symbols, None] - frame.window_advance + np.arange(-plan.stretch, 0)
    times = np.array([early, early + frame.fft_size])
    both = samples[times].astype(complex)
    for cycles, amplitudes in tones:
        both -= np.exp(2j * np.pi * cycles * times)[..., None] * amplitudes
    return (both[0] - both[1]) / np.sqrt(2)


def _spectra(frame: Frame, rows: Complex, reference: Complex, leak: float) -> Snapshots:
    """The DFT of each symbol's rows [symbol, sample, antenna], within the band."""
    symbols, length, antennas = rows.shape
    cycles = (np.arange(length) - length // 2) / length
    at = cycles * frame.fft_size + frame.subcarriers // 2
    inside = (at >= 0) & (at < frame.subcarriers)
    transform = np.exp(-2j * np.pi * np.outer(cycles[inside], np.arange(length))) / np.sqrt(length)
    spectra = (transform @ rows).swapaxes(0, 1).reshape(-1, antennas)
    return Snapshots(spectra, at[inside].repeat(symbols), reference, leak, frame.fft_size / length)


def _power(rows: Complex, axes: tuple[int, ...]) -> Real:
    return (np.abs(rows) ** 2).mean(axis=axes)


def steady(frame: Frame, rows: Complex, reference: Complex) -> Snapshots | None:
    """From the longest stretch that no late user reaches, if its end shows anything."""
    power, length = _power(rows, (0, 2)), rows.shape[1]
    clean = power[-max(2, -(-_CLEAN_ROWS // len(rows))) :].mean()
    while length > 1 and power[-length:][: -(-length // 4)].mean() > _SPOILT * clean:
        length = 2 * length // 3
    tested = rows[:, -min(length, -(-4 * GROUP // len(rows))) :].reshape(-1, rows.shape[2])
    if not stands_out(Snapshots(tested[: 6 * GROUP], np.zeros(0), reference, _LEAK, 0)):
        return None
    return _spectra(frame, rows[:, -length:], reference, _LEAK)


def bursts(frame: Frame, rows: Complex, count: int) -> Snapshots | None:
    """From the prefixes that are much louder than the rest, which give `count` reference rows."""
    if rows.shape[1] < _BURST_STRETCH:
        return None
    power = _power(rows[:, -_BURST_STRETCH:], (1, 2))
    loud = power > _LOUD * np.sort(power)[len(power) // 4]
    if not loud.any():
        return None
    calm = rows[~loud].reshape(-1, rows.shape[2])
    return _spectra(frame, rows[loud], calm[evenly(len(calm), count)], 2 * _LOUD)
