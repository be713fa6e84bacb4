"""What every pilot estimator needs to know of a pilot array, whatever made it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..base.arrays import Complex, Index
from ..errors import InputError
from .model import Frame
from .schemes.coherence import sequence_length

MAX_CLUSTERS = 8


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

    def subcarriers_of(self, users: Index | list[int]) -> Index:
        """The subcarriers on which any of these users has a pilot."""
        return np.flatnonzero(self.gram[:, users, users].real.sum(axis=1) > 0)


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


def linked_groups(gram: Complex) -> list[Index]:
    """gram: [subcarrier, user, user]. Users in different groups have orthogonal pilots."""
    largest = np.abs(gram).max(axis=0)
    scale = np.sqrt(np.diag(largest))
    linked = largest > 1e-4 * np.outer(scale, scale)
    for _ in range(len(linked).bit_length()):
        linked = linked @ linked
    return [np.flatnonzero(row) for user, row in enumerate(linked) if row.argmax() == user]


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


class PilotLayout(NamedTuple):
    """What the kernels' Layout holds of the pilots, beside their values."""

    training: Complex  # [user, symbol, subcarrier]: those that serve for channel estimation
    clusters: list[Index]
    smooth: bool  # whether neighbouring subcarriers have related channels


def pilot_layout(frame: Frame) -> PilotLayout:
    smooth = sequence_length(frame) is None
    return PilotLayout(_channel_pilots(frame), pilot_clusters(frame), smooth)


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
    return PilotPlan(pilots, clusters, linked_groups(gram), gram)
