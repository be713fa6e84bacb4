"""What the synchroniser needs to know of a frame, worked out from the pilots' own waveform.

The synchroniser looks at a few FFT windows of each frame. Passing each user's pilots through the
same windows tells what to expect there, whatever the waveform. A place is a bin of a window.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Complex, Index, Real
from ..errors import InputError
from ..frame.model import Frame
from .lattice import Lattice, lattice_of

MAX_SHIFT = 2  # whole subcarriers of carrier offset, either way
_MAX_WINDOWS = 32
_MAX_PAIRS = 2048
_MAX_APART = 32  # subcarriers between the places of a pair
_ENOUGH_PAIRS = 256
_MAX_DEPTH = 4
_SILENCE_PLACES = 192
_ALIKE = 0.975

Modulate = Callable[[Complex, int], Complex]  # (grid, slot) to samples [sample, user]


@dataclass(frozen=True)
class Pairs:
    """Pairs of places whose product, summed over the antennas, the pilots predict.

    They stand in classes of equal distance. A pair of a place with itself stands for its power
    less the mean power of its window.
    """

    first: Index  # [pair]: window * size + size // 2 + the distance from the centre in subcarriers
    second: Index
    weights: Complex  # [slot, pair]: the conjugate of the expected product
    bounds: Index  # [class + 1]
    bins_apart: Index  # [class]
    samples_apart: Index  # [class]


@dataclass(frozen=True)
class SyncPlan:
    size: int  # of a window
    lengths: Index  # [slot]
    prefix: int  # the samples of each symbol that repeat; 0 if they are too few to help
    zone: int  # the delays that a receiver copes with, in samples
    kinds: Index  # [slot]: slots of one kind have their symbols in the same places
    prefix_starts: Index  # [kind, symbol]
    windows: Index  # [kind, window]: the first sample
    runs: Index  # [run + 1]: windows that follow each other, over which the channel is constant
    references: Complex  # [slot, user, window, subcarrier]: the conjugate pilots, tapered
    pairs: Pairs
    freedom: float  # a wrong guess scores like a sum of so many powers from each antenna
    # Without a prefix: sums of places that are silent unless a carrier offset is left.
    silence_places: Index
    silences: Complex  # [sum, place]
    shifts: int  # the whole subcarriers of offset that the pilots tell apart, either way
    depth: int  # the frames that one search adds up
    reach: int  # how far from its middle a delay profile can be read; 0 if the pilots give none
    limits_bins: bool  # whether a bin far above the others is a tone's, and no pilot
    lattice: Lattice | None  # where the data has to mark the frame; there are then no pairs


def least_offset_share(frame: Frame) -> float:
    """The share of an antenna's power above which a mean is a DC offset, not the signal's own."""
    if frame.scheduled:
        return 0.01  # a narrow grant at the centre can put so much there
    centre = frame.subcarriers // 2
    sent = frame.pilots[:, None, :, centre] * frame.pilot_scrambling[:, :, centre]
    means = (sent * frame.symbol_phase).mean(axis=(1, 2))
    own = (np.abs(means) ** 2).sum() / _place_powers(frame).sum(axis=1).mean()
    return float(20 * own + 0.02 / frame.subcarriers)


def offset_span(frame: Frame) -> tuple[int, int]:
    """The samples of a frame whose mean is the DC offset, clear of pilots that never change."""
    edges = np.r_[0, (frame.cyclic_prefix[0] + frame.fft_size).cumsum()]
    piloted = np.r_[-1, np.flatnonzero(frame.pilots.any(axis=(0, 2))), frame.symbols]
    widest = int(np.diff(piloted).argmax())
    first, end = edges[piloted[widest] + 1], edges[piloted[widest + 1]]
    if frame.period > 1 or edges[-1] != frame.lengths[0] or 4 * (end - first) < edges[-1]:
        return 0, int(frame.lengths.min())
    return int(first), int(end)


def _place_powers(frame: Frame) -> Real:
    return (np.abs(frame.pilots) ** 2 + frame.data_gain**2).sum(axis=0)


def _strongest(energy: Real, share: float) -> Index:
    order = np.argsort(-energy.round(4), kind="stable")[:_MAX_WINDOWS]
    return np.sort(order[energy[order] > share * energy.max()])


def _free_windows(signal: Complex, size: int) -> tuple[Index, Index]:
    """Windows side by side that gather the energy of the pilots, and their numbers in that row."""
    running = np.r_[0, (np.abs(signal.astype(complex)) ** 2).sum(axis=1).cumsum()]
    energy = running[size:] - running[:-size]
    offset = int(energy.round(4).argmax()) % size
    chosen = _strongest(energy[offset::size], 0.1)
    if len(chosen) == 1 and len(signal) >= 2 * size:
        # A carrier offset shows between two windows, so a lone pulse is cut in the middle.
        start = int((running[2 * size :] - running[: -2 * size]).round(4).argmax())
        offset, chosen = start % size, start // size + np.arange(2)
    return offset + size * chosen, chosen


def _candidates(spectra: Complex, powers: Real | None, spread: float) -> tuple[Index, Real]:
    """[pair, (window, subcarrier, window, subcarrier)], and the share of each product that a
    channel leaves. spectra: [user, window, subcarrier]; `powers` is None without a prefix."""
    windows, subcarriers = spectra.shape[1:]
    found: list[tuple[Index, Real, Real]] = []

    def add(values: Real, kept: float, later: int, apart: int) -> None:
        rows, columns = np.nonzero(values > 0.05 * (np.abs(spectra) ** 2).sum(axis=0).max())
        places = np.c_[rows, columns, rows + later, columns + apart]
        found.append((places, np.full(len(rows), kept), kept * values[rows, columns]))

    for apart in range(1, min(_MAX_APART, subcarriers - 1) + 1):
        products = (spectra[:, :, apart:] * spectra[:, :, :-apart].conj()).sum(axis=0)
        add(np.abs(products), 1 / (1 + (2 * np.pi * apart * spread) ** 2), 0, apart)
        if sum(len(places) for places, _, _ in found) > 2 * _MAX_PAIRS:
            break
    # Few pilots: their pattern over time and the dips in power have to serve too.
    if powers is not None and sum((kept > 0.5).sum() for _, kept, _ in found) < _ENOUGH_PAIRS:
        add(np.where(np.abs(powers) > 0.3 * np.abs(powers).max(), np.abs(powers), 0), 1, 0, 0)
        for later in range(1, windows):
            products = (spectra[:, later:] * spectra[:, :-later].conj()).sum(axis=0)
            add(np.abs(products), 0.7, later, 0)
    if not found:
        return np.zeros((0, 4), int), np.zeros(0)
    places, kept, worth = map(np.concatenate, zip(*found, strict=True))
    # Among equals, every window and every part of the band gets its share.
    shuffled = np.random.default_rng(0).permutation(len(worth))
    best = shuffled[np.argsort(-worth[shuffled].round(3), kind="stable")[:_MAX_PAIRS]]
    return places[np.sort(best)], kept[np.sort(best)]


def _pairs(frame: Frame, spectra: Complex, powers: Real | None, starts: Index, zone: int) -> Pairs:
    size = frame.fft_size
    places, kept = _candidates(spectra[0], powers, zone / 6 / size)
    distances = np.c_[places[:, 3] - places[:, 1], starts[places[:, 2]] - starts[places[:, 0]]]
    order = np.lexsort(distances.T)
    (a, k, b, j), kept = places[order].T, kept[order]
    classes, firsts = np.unique(distances[order][:, ::-1], axis=0, return_index=True)
    weights = (spectra[:, :, a, k] * spectra[:, :, b, j].conj()).sum(axis=1)
    if powers is not None:
        weights = np.where((a == b) & (k == j), powers[a, k], weights)
    rows = frame.bins + size // 2
    return Pairs(
        a * size + rows[k],
        b * size + rows[j],
        (weights * kept).astype(np.complex64),
        np.r_[firsts, len(a)],
        classes[:, 1],
        classes[:, 0],
    )


def _freedom(pairs: Pairs) -> float:
    """The shape of the gamma distribution that is as skewed as one antenna's score on noise."""
    from scipy.sparse import csr_matrix

    side = int(pairs.second.max()) + 1
    half = csr_matrix((pairs.weights[0].astype(complex), (pairs.first, pairs.second)), (side, side))
    form = half + half.conj().T
    squares, cubes = form.multiply(form.T).sum().real, (form @ form).multiply(form.T).sum().real
    return float(squares**3 / max(cubes**2, 1e-6 * squares**3))


def _likeness(pilots: Complex, moved: Complex, size: int, zone: int) -> float:
    """How well some mix of the users, at some delay, passes for the moved pilots; at most 1."""
    # With one user this is a dot product, and OpenBLAS 0.3.21 reads past one that has a stride.
    left, right = (np.ascontiguousarray(own.transpose(2, 0, 1)) for own in (pilots, moved))
    overlaps = left.conj() @ right.swapaxes(1, 2)
    own = np.einsum("uwk,vwk->uv", pilots.conj(), pilots)
    seen = (np.abs(np.fft.fft(overlaps, 2 * size, axis=0)) ** 2).sum(axis=(1, 2))
    return float(seen[np.arange(-zone, zone + 1)].max() / (np.abs(own) ** 2).sum())


def _silences(signal: Complex, windows: Index, size: int, zone: int) -> tuple[Index, Complex]:
    """Places in the middle of the band, and [sum, place] that cancel the pilots at any delay."""
    count = min(size, _SILENCE_PLACES // len(windows))
    bins = np.arange(count) - count // 2
    delays = np.unique(np.linspace(-zone / 2, zone, 2 * count).round().astype(int))
    padded = np.pad(signal.T, ((0, 0), (zone, zone)))
    cuts = padded[:, zone + (windows - delays[:, None])[..., None] + np.arange(size)]
    seen = np.fft.fft(cuts)[..., bins].reshape(-1, len(windows) * count)
    powers, vectors = np.linalg.eigh(seen.T @ seen.conj())
    places = size * np.arange(len(windows))[:, None] + size // 2 + bins
    return places.ravel(), vectors[:, powers < 1e-3 * powers[-1]].T.conj()


def _reach(spectra: Complex, taper: Real, size: int, zone: int) -> int:
    """Half of the least delay at which a path of one user passes for another path or user."""
    overlaps = np.einsum("uwk,vwk->uvk", spectra.conj(), spectra) * taper
    own = np.abs(np.einsum("uuk->u", overlaps))
    heard = np.flatnonzero(own > 0)
    scale = np.sqrt(np.outer(own[heard], own[heard]))[..., None]
    seen = (np.abs(np.fft.fft(overlaps[np.ix_(heard, heard)], size)) / scale).max(axis=(0, 1))
    strong = np.maximum(seen, seen[-np.arange(size)])[: size // 2 + 1] > 0.3
    lobe = int(strong.argmin())
    alias = lobe + int(np.r_[strong[lobe:], True].argmax())
    reach = min(zone, alias // 2)
    return reach if 0 < 2 * lobe <= reach else 0


def _plan_by_data(frame: Frame, lattice: Lattice, bodies: Index) -> SyncPlan:
    """The prefixes give the timing and the offset's fraction, and the band's edges the rest."""
    prefix, none = frame.guard, np.zeros(0, int)
    return SyncPlan(
        size=frame.fft_size,
        lengths=frame.lengths,
        prefix=prefix,
        zone=prefix,
        kinds=np.zeros(1, int),
        prefix_starts=bodies - prefix,
        windows=bodies - prefix // 2,
        runs=np.array([0, frame.symbols]),
        references=np.zeros((1, frame.users, 0, frame.subcarriers), np.complex64),
        pairs=Pairs(none, none, np.zeros((1, 0), np.complex64), np.zeros(1, int), none, none),
        freedom=0,
        silence_places=none,
        silences=np.zeros((0, 0), complex),
        shifts=min(MAX_SHIFT, (frame.fft_size - frame.subcarriers) // 4),
        depth=2,
        reach=0,
        limits_bins=True,
        lattice=lattice,
    )


def sync_plan(frame: Frame, modulate: Modulate) -> SyncPlan:
    size, shortest = frame.fft_size, frame.guard
    prefix = shortest if shortest >= 2 and shortest * frame.symbols >= 16 else 0
    zone = shortest if prefix else max(2, size // 4)
    layouts, kinds = np.unique(frame.cyclic_prefix, axis=0, return_inverse=True)
    kinds, bodies = kinds.ravel(), (layouts + size).cumsum(axis=1) - size
    unmarked = f"{frame.name}: the pilots do not mark the start of a frame"
    if not frame.pilots.any() or frame.lengths.min() < size:
        raise InputError(f"{unmarked}; add pilots, or receive without synchronising.")

    def signal(slot: int) -> Complex:
        return modulate(frame.pilots_in(slot).transpose(1, 2, 0), slot)

    powers = None
    if prefix:
        numbers = _strongest((np.abs(frame.pilots) ** 2).sum(axis=(0, 2)), 0)
        windows = bodies[:, numbers] - prefix // 2
        powers = _place_powers(frame)[numbers]
        powers = powers - powers.mean(axis=1, keepdims=True)
    else:
        starts, numbers = _free_windows(signal(0), size)
        windows = np.tile(starts, (len(layouts), 1))
    spectra = np.empty((frame.period, frame.users, len(numbers), frame.subcarriers), np.complex64)
    for slot, kind in enumerate(kinds):
        cut = signal(slot).T[:, windows[kind][:, None] + np.arange(size)]
        spectra[slot] = np.fft.fft(cut, norm="ortho")[..., frame.bins]

    pairs = _pairs(frame, spectra, powers, windows[kinds[0]], zone)
    energy = np.abs(pairs.weights[0].astype(complex)) ** 2
    count = energy.sum() ** 2 / max((energy**2).sum(), 1e-300)
    if count * _MAX_DEPTH < 48:
        if prefix and (lattice := lattice_of(frame, prefix // 2)):
            return _plan_by_data(frame, lattice, bodies)
        raise InputError(f"{unmarked}, as they are too few; add pilots on nearby subcarriers.")
    symbols, first = frame.symbols if prefix else int(frame.lengths[0]) // size, spectra[0]
    for later in (numbers - numbers[0])[1:] if frame.period == 1 else ():
        _, here, there = np.intersect1d(numbers, (numbers + later) % symbols, return_indices=True)
        if len(here) == len(numbers) and _likeness(first, first[:, there], size, zone) > _ALIKE:
            raise InputError(
                f"{unmarked}, as they look the same {later} symbols later; space them unevenly, "
                "or shorten the frame to one repetition."
            )
    if frame.period == 1 and prefix and not pairs.samples_apart.any():
        products = (frame.pilots[..., 1:] * frame.pilots[..., :-1].conj()).sum(axis=0)
        alike = abs((products * np.roll(products, 1, axis=0).conj()).sum())
        if alike > _ALIKE * (np.abs(products) ** 2).sum() > 0:
            raise InputError(
                f"{unmarked}, as every symbol's look alike across the band; use the regular scheme "
                "or custom pilots that change from symbol to symbol, or receive without "
                "synchronising."
            )
    moved = (np.roll(first, higher + 1, axis=2) for higher in range(2 * MAX_SHIFT))
    distinct = [_likeness(first, other, size, zone) < 0.8 for other in moved]
    places, sums = np.zeros(0, int), np.zeros((0, 0))
    if not prefix:
        places, sums = _silences(signal(0), windows[0], size, zone)

    runs = np.r_[0, np.flatnonzero(np.diff(numbers) > 1) + 1, len(numbers)]
    sent = _place_powers(frame)[frame.pilots.any(axis=(0, 2))]
    taper = np.hanning(frame.subcarriers + 2)[1:-1]
    return SyncPlan(
        size=size,
        lengths=frame.lengths,
        prefix=prefix,
        zone=zone,
        kinds=kinds,
        prefix_starts=bodies - prefix,
        windows=windows,
        runs=runs,
        references=spectra.conj() * taper.astype(np.float32),
        pairs=pairs,
        freedom=_freedom(pairs),
        silence_places=places,
        silences=sums,
        shifts=[*distinct, False].index(False) // 2,
        depth=int(min(_MAX_DEPTH, np.ceil(_ENOUGH_PAIRS / count))),
        reach=_reach(spectra[0, :, : runs[1]], taper, size, zone),
        limits_bins=bool(sent.max() <= 4 * np.quantile(sent, 0.75)),
        lattice=None,
    )
