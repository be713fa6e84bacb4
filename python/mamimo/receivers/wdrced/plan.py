"""What the frame fixes of the recursion on each subcarrier: where it starts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...base.arrays import Complex, Mask
from ...errors import InputError
from ...frame.model import Frame
from ...frame.pilots import pilot_gram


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
            f"{frame.users} users apart; send independent pilots, or use wdrced with scope=band."
        )
    return SubcarrierPlan(is_pilot, np.linalg.inv(gram))
