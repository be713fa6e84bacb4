"""Weighted sums of a few rows each, as the kernels take them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .arrays import Complex, Index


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

    def of_rows(self, rows: Complex) -> Complex:
        """rows: [place, antenna]. Returns [len(self), antenna]."""
        return np.add.reduceat(self.weights[:, None] * rows[self.places], self.starts[:-1])
