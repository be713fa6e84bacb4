"""Recognises a 5G carrier whose users come and go, without a description.

A cell sends in few slots and in changing bands, so neither a mean spectrum nor a line at the symbol
rate shows it. But its prefixes keep one pattern, which repeats each half millisecond. The products
x*(n) x(n + N) are summed over that pattern, for each subcarrier spacing and each timing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Complex, Real
from ..frame.nr.logs.carriers import RESOURCE_BLOCKS
from .spectrum import Band, Symbols, transform

SPACINGS = (15e3, 30e3, 60e3)
_MOST_ANTENNAS, _MOST_SAMPLES = 8, 1 << 19
_STANDS_OUT = 6  # in standard deviations of the sums at other timings
_RIVAL = 1.05  # by which equal prefixes must fit better to win
_PART, _CLEAR_DB = 0.7, 8  # a lower share of the band is a part, where the signal is so clear
_STEADY = 0.9
_CONTROL_SUBCARRIERS = 30
_OVER_FLOOR, _UNDER_PEAK = 4, 1e-3  # of a resource block's power, for it to be in use


class Carrier(NamedTuple):
    spacing: float  # Hz
    symbols: Symbols
    band: Band | None  # the whole carrier's; None if a mean spectrum shows that as well


def _whitened(samples: Complex, size: int) -> Complex:
    """With the strongest bins and the loudest moments cut, so that neither PUCCH nor SSB rules."""
    count = len(samples) // size
    spectra = transform(samples[: count * size].reshape(count, size, -1).transpose(0, 2, 1))
    sizes = np.abs(spectra)
    limits = np.quantile(sizes[..., ::8], 7 / 8, axis=-1, keepdims=True).astype(np.float32)
    spectra *= np.minimum(1, limits / (sizes + np.float32(1e-30)))
    even = transform(spectra, inverse=True).transpose(0, 2, 1).reshape(count * 16, size // 16, -1)
    powers = (np.abs(even) ** 2).mean(axis=(1, 2), keepdims=True)
    most = max(np.quantile(powers, 1 / 3), _UNDER_PEAK * powers.max(), 1e-30)
    return (even / np.sqrt(np.maximum(powers, most))).reshape(count * size, -1)


def _starts(body: float, spacing: float, count: int) -> Real:
    """Of the short prefix of each symbol. The first of each half millisecond has more before it."""
    each = round(7 * spacing / 15e3)
    numbers = np.arange(count)
    return numbers * body * (1 + 9 / 128) + (numbers // each) * body * each / 7 / 128


def _folded(sums: Complex, starts: Real, timings: Real) -> Real:
    """[timing]."""
    places = (starts[:, None] + timings).round().astype(int)
    return np.abs(np.where(places < len(sums), sums.take(places, mode="clip"), 0).sum(axis=0))


def _timing(samples: Complex, body: float, spacing: float) -> tuple[float, float] | None:
    """The mean product at the best timing, and that timing. None if equal prefixes fit better."""
    lag, prefix = round(body), round(body * 9 / 128)
    products = np.einsum("nm,nm->n", samples[:-lag].conj(), samples[lag:])
    running = np.r_[0, products.cumsum(dtype=complex)]
    sums, half = running[prefix:] - running[:-prefix], 7.5 * body * spacing / 15e3
    count, step = int(len(sums) / body), max(1, prefix // 8)
    timings = np.arange(0, half, step)
    profile = _folded(sums, _starts(body, spacing, count), timings)
    floor = np.median(profile)
    spread = max(floor / 1.2, 1e-12 * profile.max(), 1e-30)
    if profile.max() - floor < _STANDS_OUT * spread:
        return None
    for other in range(lag // 16, lag // 12 + 1):
        starts = np.arange(count) * float(lag + other)
        if _folded(sums, starts, np.arange(0, lag + other, step)).max() > _RIVAL * profile.max():
            return None
    # The DMRS repeats after half a symbol, as the prefixes of twice the spacing would.
    return float(profile.max() / prefix / count), float(timings[profile.argmax()])


def _use(
    samples: Complex, body: float, spacing: float, timing: float, seen: Band | None
) -> tuple[Band | None, bool]:
    """The band that is ever in use, and whether it is often used only in part."""
    size = round(body)
    starts = _starts(body, spacing, int(len(samples) / body)) + timing + body * 9 / 256
    starts = starts[starts + size + 1 < len(samples)].round().astype(int)
    starts = starts[: len(starts) // 7 * 7]
    spectra = transform(samples[starts[:, None] + np.arange(size)].transpose(0, 2, 1))
    powers = (np.abs(spectra) ** 2).mean(axis=1).reshape(-1, 7, size).mean(axis=1)
    powers = np.fft.fftshift(powers, axes=1)
    # The least of neighbouring threes leaves out lone tones, and keeps a band's edges sharp.
    threes = (powers[:, :-2] + powers[:, 1:-1] + powers[:, 2:]) / 3
    blocks = np.min([threes[:, n : size - 11 + n] for n in (0, 3, 6, 9)], axis=0)
    held = blocks.max(axis=0)
    floor = max(float(np.quantile(held, 0.05)), 1e-12 * held.max(), 1e-30)
    used = blocks > max(_OVER_FLOOR * floor, _UNDER_PEAK * held.max())
    if not len(where := np.flatnonzero(used.any(axis=0))):
        return None, False
    # A window still passes with two of its twelve subcarriers outside.
    lower, upper = where[0] + 1.5, where[-1] + 9.5
    level = 10 * np.log10(np.median(held[where]) / floor)
    band = Band(((lower + upper) / 2 - size // 2) / size, (upper - lower) / size, float(level))
    shares = used[used.any(axis=1)][:, where[0] : where[-1] + 1].mean(axis=1)
    in_part = np.quantile(shares, 0.25) < _PART and level > _CLEAR_DB
    if seen and in_part:
        # Beside a band that is always in use, the rest is a tone's leak or a neighbour.
        inside = (
            np.abs((np.arange(used.shape[1]) + 5.5) / size - 0.5 - seen.centre) < seen.width / 2
        )
        in_part = not (inside.any() and used[:, inside].mean() > _STEADY)
    return band, bool(in_part)


def _whole(used: Band, spacing: float, body: float) -> Band:
    """A band of a standard width is the carrier. Else that is the narrowest around the centre."""
    widths = [12 * blocks / body for blocks in RESOURCE_BLOCKS[round(spacing / 1e3)].values()]
    if any(abs(width - used.width) * body < 6 for width in widths):
        return used
    reach = 2 * abs(used.centre) + used.width - 6 / body
    covering = [width for width in widths if reach <= width < 1]
    return used._replace(centre=-0.5 / body, width=covering[0]) if covering else used


def carrier_in(samples: Complex, rate: float, seen: Band | None) -> Carrier | None:
    """None unless the samples [sample, antenna] have 5G's prefixes.

    `seen` is the band of their mean spectrum.
    """
    some = samples[:_MOST_SAMPLES, :: -(-samples.shape[1] // _MOST_ANTENNAS)]
    some = (some - some.mean(axis=0)).astype(np.complex64)
    if not 2e5 < rate < 5e8 or len(some) < 2e-3 * rate:
        return None
    even = _whitened(some, 1 << int(rate * 5e-4).bit_length())
    found = [
        (*own, spacing)
        for spacing in SPACINGS
        if rate / spacing >= 64 and (own := _timing(even, rate / spacing, spacing))
    ]
    if not found:
        return None
    _, timing, spacing = max(found)
    body = rate / spacing
    band, in_part = _use(some, body, spacing, timing, seen)
    # PUCCH is narrow, lies at the carrier's edge, and is often the strongest.
    control = seen and seen.width * body < _CONTROL_SUBCARRIERS and abs(seen.centre) > seen.width
    # It also leaks over the edge of a mean spectrum, whose windows do not follow the symbols.
    near = band and seen and 0 < (seen.width - band.width) * body < _CONTROL_SUBCARRIERS / 2
    # A wider band that does not reach the centre is a carrier that lies off it.
    apart = seen and not control and abs(seen.centre) > seen.width / 2
    band = (band or seen) if (in_part or control or near) and not apart else None
    return Carrier(spacing, Symbols(body, body * 15 / 14), band and _whole(band, spacing, body))
