"""What every pilot estimator needs to know of a pilot array, whatever made it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..base.arrays import Complex, Index, Real
from ..errors import InputError
from ..frame.model import Frame

MAX_CLUSTERS = 8
# Paths are expected between these fractions of the cyclic prefix.
DELAY_RANGE = (-0.25, 1.1)
_PROBES = 64
_PROBE_LEAK = 1e-5  # of the pilots' power


@dataclass(frozen=True)
class SparseMap:
    """Row i is the sum of weights[j] * input[places[j]] for starts[i] <= j < starts[i + 1]."""

    starts: Index
    places: Index
    weights: Complex

    @staticmethod
    def of(parts: Iterable[tuple[Index, Complex]]) -> SparseMap:
        """From places and weights of shape [row, tap]. Taps of weight 0 are dropped."""
        counts, places, weights = [np.zeros(1, int)], [np.zeros(0, int)], [np.zeros(0, complex)]
        for where, how_much in parts:
            kept = how_much != 0
            counts.append(kept.sum(axis=1))
            places.append(np.broadcast_to(where, kept.shape)[kept])
            weights.append(how_much[kept])
        joined = np.concatenate
        return SparseMap(joined(counts).cumsum(), joined(places), joined(weights).astype("c8"))

    def __len__(self) -> int:
        return len(self.starts) - 1


@dataclass(frozen=True)
class PilotPlan:
    """The pilots that no data overlaps, sorted in time and by who interferes with whom.

    A cluster is a set of symbols over which the channel counts as constant. All clusters have the
    same `gram`, so one filter serves them all. Users in different groups are orthogonal on every
    subcarrier. A place is symbol * subcarriers + subcarrier.
    """

    pilots: Complex  # [user, symbol, subcarrier]
    clusters: list[Index]  # the symbols of each
    groups: list[Index]  # the users of each
    gram: Complex  # [subcarrier, user, user]: the sum over a cluster of conj(pilot u) * pilot v
    probes: SparseMap  # unit-norm sums of pilot places in which the signal cancels
    probes_are_clean: bool  # False if the pilots are too few for the signal to cancel

    @property
    def cluster_times(self) -> Real:
        return np.array([symbols.mean() for symbols in self.clusters])

    def subcarriers_of(self, users: Index | list[int]) -> Index:
        """The subcarriers on which any of these users has a pilot."""
        return np.flatnonzero(self.gram[:, users, users].real.sum(axis=1) > 0)


def delay_range(frame: Frame) -> Real:
    """The earliest and latest path, as fractions of a symbol without its prefix."""
    return np.array(DELAY_RANGE) * max(1, frame.cyclic_prefix.min()) / frame.fft_size


def pilot_gram(pilots: Complex) -> Complex:
    """[user, symbol, subcarrier] to [subcarrier, user, user]: the sums of conj(u) * v.

    With one user each sum is a complex dot product, and OpenBLAS 0.3.21's reads past the end of a
    vector whose elements are not neighbours in memory. So the symbols are made neighbours.
    """
    by_subcarrier = pilots.transpose(2, 0, 1).astype(complex, order="C")
    return by_subcarrier.conj() @ by_subcarrier.swapaxes(1, 2)


def _clusters(pilots: Complex) -> list[Index]:
    symbols = np.flatnonzero(pilots.any(axis=(0, 2)))
    runs = np.split(symbols, np.flatnonzero(np.diff(symbols) > 1) + 1)
    for count in range(min(len(runs), MAX_CLUSTERS), 1, -1):
        each, rest = divmod(len(runs), count)
        if rest == 0:
            clusters = [np.concatenate(runs[i : i + each]) for i in range(0, len(runs), each)]
            first = pilot_gram(pilots[:, clusters[0]])
            close = 1e-4 * np.abs(first).max()
            if all(np.abs(pilot_gram(pilots[:, c]) - first).max() < close for c in clusters[1:]):
                return clusters
    return [symbols]


def _groups(gram: Complex) -> list[Index]:
    largest = np.abs(gram).max(axis=0)
    scale = np.sqrt(np.diag(largest))
    linked = largest > 1e-4 * np.outer(scale, scale)
    for _ in range(len(linked).bit_length()):
        linked = linked @ linked
    return [np.flatnonzero(row) for user, row in enumerate(linked) if row.argmax() == user]


def _patches(pilots: Complex, clusters: list[Index], width: int) -> list[tuple[Index, Index]]:
    """The symbols and subcarriers of places that lie close and carry the same users."""
    patches = []
    senders = np.tensordot(1 << np.arange(len(pilots)), pilots != 0, 1)
    for symbols in clusters:
        for first in range(0, pilots.shape[2], width):
            part = senders[symbols, first : first + width]
            for same in np.unique(part[part != 0]):
                rows, columns = np.nonzero(part == same)
                patches.append((symbols[rows[:512]], first + columns[:512]))
    return patches


def _probes(frame: Frame, pilots: Complex, clusters: list[Index]) -> tuple[SparseMap, bool]:
    """Sums that cancel every channel within the delay range, as short as the pilots allow."""
    early, late = delay_range(frame)
    best: list[tuple[float, Index, Complex]] = []
    best_clean = -1
    for width in (6, 12, 24, 48, 96, 192, 384):
        patches = _patches(pilots, clusters, width)
        count = min(len(patches), 24, max(4, 2048 // len(patches[0][0])))
        found = []
        for index in np.linspace(0, len(patches) - 1, count).round().astype(int):
            symbols, subcarriers = patches[index]
            sent = pilots[:, symbols, subcarriers].astype(complex)
            apart = subcarriers[:, None] - subcarriers
            channel = np.sinc(apart * (late - early)) * np.exp(-1j * np.pi * apart * (late + early))
            covariance = sent.T @ sent.conj() * channel
            leaks, vectors = np.linalg.eigh(covariance / covariance.diagonal().real.mean())
            places = symbols * frame.subcarriers + subcarriers
            for order, leak in enumerate(leaks[: -(-2 * _PROBES // count)]):
                # Among clean probes, every patch gives its first before any gives its second.
                rank = order - _PROBES if leak < _PROBE_LEAK else leak
                found.append((rank, places, vectors[:, order].conj()))
        found.sort(key=lambda probe: probe[0])
        clean = sum(rank < 0 for rank, _, _ in found)
        if clean > best_clean or best_clean == 0:
            best, best_clean = found, clean
        if clean >= 3 * _PROBES // 4 or width >= frame.subcarriers:
            break
    kept = best[: min(max(best_clean, 4), _PROBES)]
    return SparseMap.of((at[None], weights[None]) for _, at, weights in kept), best_clean >= 4


def _channel_pilots(frame: Frame) -> Complex:
    """The pilots that no data overlaps, without the few in a data symbol that track the phase.

    Those have turned with the user's oscillator, and would bend the estimate where they lie.
    """
    pilots = np.where(frame.is_data.any(axis=0), 0, frame.pilots)
    counts = np.count_nonzero(pilots, axis=2)
    few = (4 * counts <= counts.max(axis=1, keepdims=True)).all(axis=0)
    kept = np.where((few & frame.is_data.any(axis=(0, 2)))[:, None], 0, pilots)
    # Where they reach subcarriers that the others do not, they are needed.
    return kept if (kept.any(axis=1).sum() > 0.9 * pilots.any(axis=1).sum()) else pilots


def pilot_clusters(frame: Frame) -> list[Index]:
    """As PilotPlan.clusters, for any frame."""
    pilots = _channel_pilots(frame)
    pilots = pilots if pilots.any(axis=(1, 2)).all() else frame.pilots
    return _clusters(pilots) if pilots.any() else [np.arange(frame.symbols)]


@lru_cache(maxsize=8)
def pilot_plan(frame: Frame) -> PilotPlan:
    pilots = _channel_pilots(frame)
    for user in np.flatnonzero(~pilots.any(axis=(1, 2))):
        raise InputError(
            f"{frame.name}: user {user} has no pilot that is clear of data, so a pilot estimator "
            "cannot find its channel; give it pilots where the others send pilots or nothing."
        )
    clusters = _clusters(pilots)
    gram = pilot_gram(pilots[:, clusters[0]])
    return PilotPlan(pilots, clusters, _groups(gram), gram, *_probes(frame, pilots, clusters))
