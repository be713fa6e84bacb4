"""Finds what sets an array's antennas apart, from their correlation with each other.

All antennas hear the same transmitters, so no description is needed. For antenna m and a reference
r, the sum over n of conj(x_r(n)) x_m(n + lag) exp(-2 pi j f n) has a peak at m's lag and at its
oscillator's offset f. Where I and Q are swapped, only conj(x_m) has one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Complex, Index, Mask, Real
from .spectrum import levelled, power_of, transform

_LINKED = 30  # a peak over the mean; noise reaches that once in 1e13 lags
_QUICK, _THOROUGH = 1 << 18, 1 << 22  # values
_WIDEST_OFFSET = 1 / 128  # of the sample rate
_PIECES = 12
_AT_ONCE = 4  # antennas whose pieces are transformed together, which then stay in the cache
_LEAST_CYCLES = (
    0.5  # by which an oscillator must run ahead over the samples, to be told from fading
)


@dataclass(frozen=True)
class Alignment:
    """[antenna], against the others. An antenna that is not `linked` shares no signal with them."""

    linked: Mask
    swapped: Mask
    lags: Index  # samples by which it is late
    frequencies: Real  # cycles a sample, once it is no longer swapped

    @property
    def is_sound(self) -> bool:
        return not (self.swapped.any() or self.lags.any() or self.frequencies.any())

    def mirrored(self) -> Alignment:
        """The same faults, if it is the other antennas that are swapped."""
        return replace(self, swapped=~self.swapped, frequencies=-self.frequencies)

    def against(self, antenna: int) -> Alignment:
        lags, frequencies = self.lags - self.lags[antenna], self.frequencies
        return replace(self, lags=lags, frequencies=frequencies - frequencies[antenna])


def sound(antennas: int) -> Alignment:
    none = np.zeros(antennas, bool)
    return Alignment(~none, none, np.zeros(antennas, int), np.zeros(antennas))


def _mirror(spectra: Complex) -> Complex:
    """The spectra of the conjugate samples."""
    return np.roll(spectra[..., ::-1], 1, axis=-1).conj()


def _profiles(spectra: Complex, reference: Complex) -> Real:
    """[..., lag]: the correlation's power, over its mean."""
    powers = power_of(transform(spectra * reference.conj(), inverse=True))
    return powers / (powers.mean(axis=-1, keepdims=True) + np.float32(1e-30))


def _peak(profile: Real) -> int:
    """A signal that repeats has several alike, so it is the one nearest to 0."""
    size = len(profile)
    lags = (np.flatnonzero(profile > 0.6 * profile.max()) + size // 2) % size - size // 2
    near = lags[np.abs(lags - lags[np.abs(lags).argmin()]) <= 16]
    return int(near[profile[near].argmax()])


def _offset_in_bins(spectrum: Complex, reference: Complex) -> tuple[float, int]:
    """The highest peak among all offsets, and that offset."""
    size = len(spectrum)
    reach, best = max(2, int(size * _WIDEST_OFFSET)), (0.0, 0)
    shifted = np.lib.stride_tricks.sliding_window_view(np.tile(spectrum, 3), size)
    for first in range(-reach, reach + 1, 32):
        peaks = _profiles(shifted[size + first : size + first + 32], reference).max(axis=1)
        best = max(best, (float(peaks.max()), first + int(peaks.argmax())))
    return best


class _Links:
    """Each antenna's best match with one reference."""

    def __init__(self, spectra: Complex, reference: int, mirrors: bool) -> None:
        count = len(spectra)
        self.spectra, self.reference, self._mirrors = spectra, reference, mirrors
        self.peaks, self.swapped = np.zeros(count), np.zeros(count, bool)
        self.lags, self.bins = np.zeros(count, int), np.zeros(count, int)
        self.confirmed = np.zeros(count, bool)  # weak with the reference, but not with another
        self.add(np.arange(count), 0)

    def righted(self, m: int) -> Complex:
        own = _mirror(self.spectra[m]) if self.swapped[m] else self.spectra[m]
        return np.roll(own, -self.bins[m])

    def add(self, antennas: Index, bins: int) -> None:
        for swapped in (False, True) if self._mirrors else (False,):
            # Pilots and FBMC's real symbols correlate a little with their own conjugates.
            some = antennas[self.peaks[antennas] < 20 * _LINKED]
            spectra = _mirror(self.spectra[some]) if swapped else self.spectra[some]
            spectra = np.roll(spectra, -bins, axis=1) if bins else spectra
            profiles = _profiles(spectra, self.spectra[self.reference])
            for m, profile in zip(some, profiles, strict=True):
                if profile.max() > max(_LINKED, 3 * self.peaks[m]):
                    self.peaks[m], self.swapped[m] = profile.max(), swapped
                    self.lags[m], self.bins[m] = _peak(profile), bins

    @property
    def weak(self) -> Index:
        others = np.delete(self.peaks, self.reference)
        low = self.peaks < max(_LINKED, min(others.max() / 30, 10 * _LINKED))
        return np.flatnonzero(low & ~self.confirmed)

    def confirm(self) -> None:
        """Two sound antennas may have little in common by chance, so others get a say."""
        strong = np.setdiff1d(np.flatnonzero(self.peaks), [*self.weak, self.reference])
        for other in strong[:: max(1, len(strong) // 3)][:3]:
            weak = self.weak
            profiles = _profiles(self.spectra[weak], self.righted(other))
            for m, profile in zip(weak, profiles, strict=True):
                if profile.max() > max(2 * _LINKED, 2 * self.peaks[m]):
                    self.peaks[m], self.swapped[m], self.confirmed[m] = profile.max(), False, True
                    self.lags[m], self.bins[m] = self.lags[other] + _peak(profile), 0

    def search_oscillators(self) -> None:
        size, tried, failures = self.spectra.shape[1], set(), 0
        while failures < 2 and (left := [m for m in self.weak if m not in tried]):
            tried.add(m := left[len(left) // 2])
            both = (self.spectra[m], _mirror(self.spectra[m]))
            peak, bins = max(_offset_in_bins(own, self.spectra[self.reference]) for own in both)
            if bins and peak > max(_LINKED + np.log(size), 3 * self.peaks[m]):
                self.add(self.weak, bins)
            else:
                failures += 1


def _linked(samples: Complex, size: int, with_oscillators: bool, mirrors: bool = True) -> _Links:
    powers = np.abs(samples[::16, 0]) ** 2
    running = np.r_[0, powers.cumsum(dtype=float)]
    span = min(len(powers), size // 16)
    first = 16 * int((running[span:] - running[: len(running) - span]).argmax())
    spectra = levelled(samples[first : first + size], size)
    best = None
    for reference in dict.fromkeys((0, len(spectra) - 1, len(spectra) // 2)):
        links = _Links(spectra, reference, mirrors)
        if best is None or (links.peaks > 0).sum() > (best.peaks > 0).sum():
            best = links
        if 3 * (best.peaks > 0).sum() > len(spectra) + 2:
            break
    assert best is not None
    best.confirm()
    if with_oscillators:
        best.search_oscillators()
    return best


def _clusters(values: Real, among: Mask, apart: float) -> list[Index]:
    """The antennas whose values lie together; the largest cluster first."""
    order = np.flatnonzero(among)[np.argsort(values[among], kind="stable")]
    groups = np.split(order, np.flatnonzero(np.diff(values[order]) > apart) + 1)
    return sorted(groups, key=lambda group: (-len(group), group.min()))


def _group_lags(links: _Links, tolerance: int) -> Index:
    """One pair's peak may be any two paths apart. Over many pairs, the true lag is the highest."""
    base, *others = _clusters(links.lags, links.peaks > 0, tolerance)
    lags, references = np.zeros(len(links.lags), int), [links.righted(m) for m in base[:6]]
    for group in others:
        own = np.array([links.righted(m) for m in group[:6]])
        profile = sum(_profiles(own, reference).sum(axis=0) for reference in references)
        assert isinstance(profile, np.ndarray)
        lag = _peak(profile)
        if abs(lag) > tolerance and profile[np.arange(-2, 3)].max() < 0.2 * profile.max():
            lags[group] = lag
    return lags


def _oscillators(samples: Complex, links: _Links, lags: Index) -> Real:
    """[antenna]: how fast its cross spectrum with the reference rotates, if it does so evenly."""
    antennas, coarse = len(lags), links.bins / links.spectra.shape[1]
    shifts = lags - lags.min()
    room = len(samples) - shifts.max()
    length = int(np.clip(room // _PIECES, 0, 2048)) // 32 * 32
    if length == 0:
        return coarse
    # The coarse offsets are good to a bin, which sets how far apart the pieces may lie.
    step = min(
        (room - length) // (_PIECES - 1), links.spectra.shape[1] // 3 if coarse.any() else room
    )
    places = step * np.arange(_PIECES)[:, None] + np.arange(length)

    def spectra_of(group: Index) -> Complex:
        """[antenna, piece, bin]."""
        pieces = np.array([samples[:, m][places + shifts[m]] for m in group])
        pieces[links.swapped[group]] = pieces[links.swapped[group]].conj()
        for own, frequency in zip(pieces, coarse[group], strict=True):
            if frequency:
                own *= np.exp(-2j * np.pi * frequency * places)
        return levelled(pieces.reshape(-1, length).T, length).reshape(pieces.shape)

    reference = spectra_of(np.array([links.reference])).conj()
    crossed = np.concatenate(
        [
            (spectra_of(group) * reference).reshape(len(group), _PIECES, -1, 32).sum(3)
            for group in np.array_split(np.arange(antennas), -(-antennas // _AT_ONCE))
        ]
    )
    products = np.einsum("mpb,mqb->mpq", crossed, crossed.conj())
    alike = np.stack([np.trace(products, -apart, 1, 2) for apart in range(1, _PIECES)], axis=1)
    powers = np.fft.fft(np.pad(alike, ((0, 0), (1, 0))), 4096).real
    cycles = np.fft.fftfreq(4096, 1)[powers.argmax(axis=1)]
    # Fading rotates too, but does not keep the cross spectrum's shape from the first to the last.
    pairs = np.arange(_PIECES - 1, 0, -1)
    steady = powers.max(axis=1) / pairs.sum() > 0.85 * np.abs(alike[:, 0]) / pairs[0]
    measured = (steady | (coarse != 0)) & (links.peaks > 0)
    found, result = coarse + cycles / step, np.zeros(antennas)
    measured[links.reference], apart = True, 0.15 / (step * _PIECES)
    base, *others = _clusters(found, measured, apart)
    for group in others:
        offset = found[group].mean() - found[base].mean()
        # An antenna that is less steady must not be left behind by those that it agrees with.
        agree = ~measured & (links.peaks > 0) & (np.abs(found - found[group].mean()) < apart)
        result[np.r_[group, np.flatnonzero(agree)]] = offset * (
            abs(offset) * step * _PIECES > _LEAST_CYCLES
        )
    return result


def _quick_size(antennas: int) -> int:
    return 1 << int(np.log2(np.clip(_QUICK // antennas, 4096, 16384)))


def lags_of(samples: Complex, tolerance: int) -> tuple[Mask, Index]:
    """`linked` and `lags` alone, for antennas that are neither swapped nor off tune."""
    whole, quick = 1 << (len(samples) - 1).bit_length(), _quick_size(samples.shape[1])
    links = _linked(samples, min(whole, quick), False, mirrors=False)
    if len(links.weak) and whole > quick:
        links = _linked(samples, whole, False, mirrors=False)
    linked = links.peaks > 0
    if linked.sum() < 2:
        return np.zeros_like(linked), np.zeros_like(links.lags)
    return linked, _group_lags(links, tolerance)


def alignment_of(samples: Complex, tolerance: int, thorough: bool) -> Alignment:
    """samples: [sample, antenna]. Lags up to `tolerance` samples may be the channel's own.

    The larger part of the array counts as not swapped. Lags and offsets count from its largest
    group. Unless `thorough`, antennas that share no signal at a first look are left at that.
    """
    count, antennas = samples.shape
    if antennas < 2 or count < 512:
        return sound(antennas)
    whole = 1 << (count - 1).bit_length()
    links = _linked(samples, min(whole, _quick_size(antennas)), False)
    if len(links.weak) and (thorough or len(links.weak) < antennas - 1):
        links = _linked(samples, min(whole, 16384), True)
        longest = min(whole, 1 << min(17, int(np.log2(_THOROUGH // antennas))))
        if len(links.weak) and thorough and longest > 16384:
            wider = _linked(samples, longest, False)
            links = wider if len(wider.weak) < len(links.weak) else links
    linked = links.peaks > 0
    if linked.sum() < 2:
        return replace(sound(antennas), linked=np.zeros(antennas, bool))
    lags = _group_lags(links, tolerance)
    found = Alignment(linked, links.swapped, lags, _oscillators(samples, links, lags))
    if 2 * found.swapped.sum() > linked.sum():
        found = replace(found.mirrored(), swapped=~found.swapped & linked)
    return found
