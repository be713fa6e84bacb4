"""What samples [sample, antenna] show without a description: their band, tones and symbols.

Frequencies are in cycles a sample.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Complex, Index, Real

_MOST_VALUES = 1 << 19  # that one look transforms
_TONE_OVER_BAND = 16  # in one bin
_LONGEST_SYMBOL = 1 << 15


class Band(NamedTuple):
    centre: float
    width: float
    over_floor_db: float


class Tone(NamedTuple):
    frequency: float
    over_rest_db: float  # its power over all other power


class Symbols(NamedTuple):
    body: float  # samples: the FFT size at this rate
    period: float  # with the mean prefix


def transform(values: Complex, size: int | None = None, inverse: bool = False) -> Complex:
    """Along the last axis, in single precision."""
    from scipy import fft

    return (fft.ifft if inverse else fft.fft)(values, size)


def power_of(values: Complex) -> Real:
    """Several times as fast as the square of np.abs."""
    return values.real**2 + values.imag**2


def power_spectrum(samples: Complex, size: int) -> Real:
    """[bin from the lowest]: the mean over the antennas. The bins add up to the power."""
    some = samples[:, :: -(-samples.shape[1] // 16)]
    size = min(size, len(some))
    count = int(np.clip(_MOST_VALUES // (size * some.shape[1]), 1, 2 * len(some) // size - 1))
    firsts = np.linspace(0, len(some) - size, count).astype(int)
    window = np.hanning(size + 2)[1:-1].astype(np.float32)
    pieces = some[firsts[:, None] + np.arange(size)].transpose(0, 2, 1) * window
    powers = (np.abs(transform(pieces)).astype(float) ** 2).mean(axis=(0, 1))
    return np.fft.fftshift(powers) / (size * (window**2).sum())


def frequencies_of(spectrum: Real) -> Real:
    return np.fft.fftshift(np.fft.fftfreq(len(spectrum), 1))


def _running_median(values: Real, reach: int) -> Real:
    around = np.arange(len(values))[:, None] + np.arange(-reach, reach + 1)
    return np.median(values[around % len(values)], axis=1)


def _peak_offset(values: Real, at: int) -> float:
    """Of the parabola through the logarithms around a peak."""
    before, here, after = np.log(np.take(values, [at - 1, at, at + 1], mode="wrap") + 1e-300)
    bend = before + after - 2 * here
    return float(np.clip((before - after) / (2 * bend), -0.5, 0.5)) if bend < 0 else 0.0


def tones_in(spectrum: Real) -> list[Tone]:
    """The lines that stand far over their surroundings, the strongest first; at most eight."""
    floor, left, found = _running_median(spectrum, 12), spectrum.copy(), []
    # Over the bins on both sides, so that a band's edge is no line.
    sides = np.maximum(np.roll(floor, 8), np.roll(floor, -8))
    for _ in range(8):
        at = int(np.where(left > _TONE_OVER_BAND * sides, left, 0).argmax())
        if not left[at] > max(_TONE_OVER_BAND * sides[at], 1e-3 * spectrum.sum()):
            break
        near = np.arange(at - 2, at + 3) % len(left)
        power = float((spectrum - floor)[near].sum())
        frequency = frequencies_of(spectrum)[at] + _peak_offset(spectrum, at) / len(spectrum)
        rest = max(spectrum.sum() - power, 1e-10 * power)
        found.append(Tone(float(frequency), float(10 * np.log10(power / rest))))
        left[np.arange(at - 6, at + 7) % len(left)] = 0
    return found


def occupied_band(spectrum: Real) -> Band | None:
    """The run of bins that stands over the floor. None if the spectrum is flat."""
    if len(spectrum) < 32 or not spectrum.max() > 0:
        return None
    levels = 10 * np.log10(_running_median(spectrum, 3) + 1e-12 * spectrum.max())
    low, high = np.quantile(levels, [0.03, 0.995])
    ripple = float(np.median(np.abs(levels - np.roll(levels, 7))))
    if high - low < 0.1 + 8 * ripple:
        return None
    threshold, first, end = (low + high) / 2, 0, 0
    for _ in range(3):
        running = np.r_[0, np.clip(levels - threshold, -3, 3).cumsum()]
        end = int((running - np.minimum.accumulate(running)).argmax())
        first = int(running[: end + 1].argmin())
        if end - first < 2:
            return None
        inside = float(np.median(levels[first:end]))
        beside = np.r_[levels[max(0, first - 40) : first], levels[end : end + 40]]
        if len(beside) < 2:
            return None
        low = float(np.median(beside))
        threshold = max((inside + low) / 2, inside - 9)
    # Each edge is where the level falls half-way from that of the bins next to it.
    powers = 10 ** (levels / 10)

    def edge(at: int, inward: int) -> float:
        span = min(6, (end - first) // 4 + 1)
        steps = np.arange(-span, 2 * span + 1) * inward + at
        near = np.take(powers, steps, mode="clip")
        half = (np.median(near[-span:]) + near[0]) / 2
        return float(steps[(near > half).argmax()] - inward / 2)

    lower, upper = edge(first, 1), edge(end - 1, -1)
    centre = ((lower + upper) / 2 - len(levels) // 2) / len(levels)
    return Band(centre, (upper - lower) / len(levels), inside - low)


def levelled(samples: Complex, size: int, cut: float = 0.2) -> Complex:
    """Spectra [antenna, bin] with their strongest share cut to one level, so no tone rules."""
    rows = np.array(samples.T, order="C")
    rows -= rows.mean(axis=1, keepdims=True)
    spectra = transform(rows, size)
    sizes = np.abs(spectra)
    limits = np.quantile(sizes[:, :: max(1, size // 509)], 1 - cut, axis=1).astype(np.float32)
    spectra *= 1 / np.maximum(sizes, limits[:, None] + np.float32(1e-30))
    return spectra


def _peaks(values: Real, count: int, apart: float) -> Index:
    left = values.copy()
    found: list[int] = []
    while len(found) < count and left.max() > 0:
        found.append(at := int(left.argmax()))
        left[int(at * (1 - apart)) - 1 : int(at * (1 + apart)) + 2] = 0
    return np.array(found, int)


def symbols_in(samples: Complex) -> Symbols | None:
    """The OFDM symbols that cyclic prefixes show, or None.

    A prefix repeats a body's length later, and does so once in every symbol. Pilots repeat too, but
    only in some symbols.
    """
    some = samples[:_MOST_VALUES, :: -(-samples.shape[1] // 8)]
    count = len(some := some[: _MOST_VALUES * 2 // some.shape[1]])
    if count < 256:
        return None
    size = 1 << (count + count // 4).bit_length()
    spectra = levelled(some, size, 0.01)
    alike = power_of(transform(power_of(spectra), inverse=True))
    alike = alike.sum(axis=0)[: min(count // 6, _LONGEST_SYMBOL)].astype(float)
    # Over the lags around it, since a narrow band is alike over many.
    blocks = np.median(np.resize(alike, (-(-len(alike) // 64), 64)), axis=1)
    around = np.repeat(np.maximum(blocks, np.median(alike)), 64)[: len(alike)]
    standing = np.where(alike > (3 + 20 / len(spectra)) * around, alike, 0)
    standing[:12] = 0
    even = transform(spectra, inverse=True)[:, :count]
    best, strongest = None, 0.0
    for lag in _peaks(standing, 12, 0.02):
        products = np.einsum("mn,mn->n", even[:, :-lag].conj(), even[:, lag:])
        lines = np.abs(transform(products - products.mean(), 2 * size)).astype(float) ** 2
        lines = lines + np.roll(lines[::-1], 1)
        lowest, highest = int(2 * size / (1.55 * lag)), int(2 * size / (1.005 * lag))
        at = lowest + int(lines[lowest : highest + 1].argmax())
        others = lines[at // 4 : 3 * at // 4 + 1].max()
        # Pilots that repeat with each frame have their line at one over the lag itself.
        own = lines[highest : int(2 * size / lag) + 2].max()
        if lines[at] > max(3 * others, own, strongest):
            period = 2 * size / (at + _peak_offset(lines, at))
            best, strongest = Symbols(lag + _peak_offset(alike, lag), period), lines[at]
    return best
