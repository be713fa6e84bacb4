"""Where a frame shows what is not its users: in its pilots, its prefixes and its silence."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...base.arrays import Complex, Index, Real
from ...frame import Frame
from ...frame.fbmc import FbmcFrame
from ...frame.schemes.coherence import sequence_length
from ..fbmc_pilots import delay_window, noise_covariance, pilot_matrix
from ..pilot_plan import SparseMap, delay_range
from .whitening import GROUP

_PATCH = 32  # resource elements that one probe sums
_FBMC_PATCH = 14  # subcarriers
_PROBE_LEAK = 5e-3  # of the pilots' power
_MOST_VALUES = 1 << 14  # snapshots times antennas
_TESTED = 128  # groups of probes times antennas
_REFERENCE_ROWS = 48
_ENOUGH_PROBES = 96
_LONGEST_STRETCH = 32  # samples of a prefix

Probe = tuple[float, Index, Complex]  # its subcarrier, resource elements and weights


@dataclass(frozen=True)
class RejectionPlan:
    probes: SparseMap  # sums of resource elements in which the users cancel
    probe_at: Real  # [probe]: its subcarrier, rising
    tested: SparseMap  # a few groups of neighbouring probes
    reference: Index  # resource elements all over the frame, with data on them
    # The samples of each prefix that may serve. They end where the FFT's window starts, since every
    # user that can be decoded repeats there.
    stretch: int
    enough_probes: bool  # if so, the prefixes serve only for bursts
    tile: tuple[int, int]  # the symbols and subcarriers that share a channel when decisions serve
    tiles: Index  # [tile, 2]: its first symbol and subcarrier, by rising subcarrier
    full_symbols: Index  # those in which every user sends its usual data
    expected: Real  # [subcarrier]: the power that the users send there in those symbols, on average


def _localized(covariance: Complex, whitening: Complex, at: Index) -> tuple[Real, Complex]:
    """The sums [probe, element] that cancel a signal, each as narrow in frequency as can be."""
    seen = whitening.conj().T @ covariance @ whitening
    leaks, vectors = np.linalg.eigh(seen)
    null = whitening @ vectors[:, leaks <= _PROBE_LEAK * covariance.diagonal().real.mean()]
    if not covariance.any():
        null = whitening
    basis = np.linalg.pinv(whitening) @ null
    position = np.linalg.pinv(whitening) * at @ whitening
    centres, mixing = np.linalg.eigh(basis.conj().T @ (position + position.conj().T) @ basis / 2)
    return centres, (null @ mixing).conj().T


def _pieces(values: Index, size: int) -> list[Index]:
    return np.array_split(values, max(1, round(len(values) / size)))


def _ofdm_probes(frame: Frame, most: int) -> Iterator[Probe]:
    """Each within one symbol, so that the users' frequency offsets do not matter."""
    early, late = delay_range(frame)
    # With these schemes, neighbouring subcarriers may have unrelated channels.
    smooth = sequence_length(frame) is None
    free = ~frame.is_data.any(axis=0) & (smooth | ~frame.pilots.any(axis=0))
    symbols = np.flatnonzero(free.any(axis=1))
    solved: dict[bytes, tuple[Real, Complex]] = {}
    for symbol in symbols[:: max(1, int(free.sum()) // (4 * most))]:
        pilots = frame.pilots[:, symbol].astype(complex)
        _, senders = np.unique(pilots != 0, axis=1, return_inverse=True)
        for same in np.unique(senders.ravel()[free[symbol]]):
            for at in _pieces(np.flatnonzero(free[symbol] & (senders.ravel() == same)), _PATCH):
                # What all users share of a pilot's phase is taken out, so patches repeat.
                common = np.exp(-1j * np.angle(pilots[np.abs(pilots[:, at[0]]).argmax(), at]))
                sent, apart = pilots[:, at] * common, at[:, None] - at
                key = (sent.round(4) + 0).tobytes() + apart[0].tobytes()
                if key not in solved:
                    channel = np.sinc(apart * (late - early))
                    channel = channel * np.exp(-1j * np.pi * apart * (late + early))
                    covariance = sent.T @ sent.conj() * channel
                    solved[key] = _localized(covariance, np.eye(len(at)), at - at[0])
                for centre, weights in zip(*solved[key], strict=True):
                    yield at[0] + centre, symbol * frame.subcarriers + at, weights * common


def _fbmc_probes(frame: FbmcFrame) -> Iterator[Probe]:
    """From the half symbols around the pilots that no data reaches."""
    first_data = np.flatnonzero(frame.is_data.any(axis=(0, 2)))[0]
    symbols = np.arange(1, max(first_data - 3, 1))
    delays, width = delay_window(frame), frame.subcarriers
    if len(symbols) == 0:
        return
    response = pilot_matrix(frame, symbols, delays) / np.sqrt(len(delays))
    for at in _pieces(np.arange(width), _FBMC_PATCH):
        places = (np.arange(len(symbols))[:, None] * width + at).ravel()
        # Half symbols overlap, so about half of these sums hold no noise and no news.
        powers, vectors = np.linalg.eigh(noise_covariance(frame, symbols, places))
        whitening = vectors[:, powers > 0.5] / np.sqrt(powers[powers > 0.5])
        covariance = response[places] @ response[places].conj().T
        for centre, weights in zip(*_localized(covariance, whitening, places % width), strict=True):
            yield centre, places + width, weights


def evenly(count: int, most: int) -> Index:
    return (2 * np.arange(min(count, most)) + 1) * count // (2 * max(min(count, most), 1))


def _sums(probes: list[Probe]) -> SparseMap:
    return SparseMap.of((places[None], weights[None]) for _, places, weights in probes)


def _tiles(frame: Frame, antennas: int) -> tuple[tuple[int, int], Index]:
    """With at least half as many resource elements again as the fit has unknowns."""
    length = min(frame.symbols, max(4 * frame.users, 32))
    alone = length >= 3 * frame.users or sequence_length(frame) is not None
    width = 1 if alone else min(max(3, -(-4 * frame.users // length)), frame.subcarriers)
    unknowns = frame.users * (1 + (width > 1))
    if isinstance(frame, FbmcFrame) or antennas < 2 or 2 * length * width < 3 * unknowns:
        return (length, width), np.zeros((0, 2), int)
    down, across = frame.symbols // length, frame.subcarriers // width
    most = max(4, 2 * _MOST_VALUES // max(antennas, GROUP) // (length * width - unknowns))
    chosen = evenly(down * across, most)
    return (length, width), np.array([chosen % down * length, chosen // down * width]).T


@lru_cache(maxsize=8)
def rejection_plan(frame: Frame, antennas: int) -> RejectionPlan:
    most = max(_MOST_VALUES // max(antennas, GROUP), 3 * antennas)
    found = _fbmc_probes(frame) if isinstance(frame, FbmcFrame) else _ofdm_probes(frame, most)
    probes = sorted(found, key=lambda probe: probe[0])
    probes = [probes[i] for i in evenly(len(probes), most)] if len(probes) >= GROUP else []
    tested = [
        probes[GROUP * group + i]
        for group in evenly(len(probes) // GROUP, max(2, _TESTED // max(antennas, GROUP)))
        for i in range(GROUP)
    ]

    data = np.flatnonzero(frame.is_data.any(axis=0))
    golden = (np.arange(_REFERENCE_ROWS) + 0.5) * (np.sqrt(5) - 1) / 2 % 1
    filled = frame.is_data.sum(axis=(0, 2))
    full = np.flatnonzero(filled == filled.max())
    sent = np.abs(frame.pilots[:, full]) ** 2 + frame.data_gain[:, full] ** 2
    expected = sent.sum(axis=0).mean(axis=0)
    tile, tiles = _tiles(frame, antennas)
    prefix = int(frame.cyclic_prefix.min()) - frame.window_advance
    return RejectionPlan(
        probes=_sums(probes),
        probe_at=np.array([probe[0] for probe in probes]),
        tested=_sums(tested),
        reference=data[(golden * len(data)).astype(int)],
        stretch=min((3 * prefix + 1) // 4, _LONGEST_STRETCH),
        enough_probes=len(probes) >= min(_ENOUGH_PROBES, 12 * antennas),
        tile=tile,
        tiles=tiles,
        full_symbols=full,
        expected=np.maximum(expected, np.median(expected[expected > 0])),
    )
