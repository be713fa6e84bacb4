"""What the frame fixes of the recursive receivers: where each recursion starts and how it runs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...base.arrays import Complex, Index, Mask
from ...chain.pilot_plan import pilot_gram, pilot_plan
from ...errors import InputError
from ...frame.model import Frame


@dataclass(frozen=True)
class SubcarrierPlan:
    """Least squares on each subcarrier alone, from the places where nobody sends data."""

    is_pilot: Mask  # [symbol, subcarrier]
    inverse: Complex  # [subcarrier, user, user]: the inverse of the sum of conj(x_u) x_v over them


@lru_cache(maxsize=8)
def subcarrier_plan(frame: Frame) -> SubcarrierPlan:
    is_pilot = ~frame.is_data.any(axis=0)
    gram = pilot_gram(frame.pilots * is_pilot)
    values = np.linalg.eigvalsh(gram)
    for subcarrier in np.flatnonzero(values[:, 0] <= 1e-6 * values[:, -1])[:1]:
        raise InputError(
            f"{frame.name}: the pilots on subcarrier {subcarrier} alone cannot tell the "
            f"{frame.users} users apart; send independent pilots there, or use scope=band."
        )
    return SubcarrierPlan(is_pilot, np.linalg.inv(gram))


def band_passes(frame: Frame) -> list[Index]:
    """The data symbols, in runs that lead away from the nearest cluster of pilots."""
    times = pilot_plan(frame).cluster_times
    symbols = np.flatnonzero(frame.is_data.any(axis=(0, 2)))
    nearest = np.abs(symbols[:, None] - times).argmin(axis=1)
    passes = []
    for cluster, time in enumerate(times):
        own = symbols[nearest == cluster]
        passes += [own[own >= time], own[own < time][::-1]]
    return [run for run in passes if len(run)]
