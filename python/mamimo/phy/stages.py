"""What one stage of a receiver hands to the next."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Complex, Real


class Estimate(NamedTuple):
    """A channel estimate: a few terms over frequency, mixed anew for each symbol."""

    terms: Complex  # [term, user, subcarrier, antenna]
    time_weights: Complex  # [user, symbol, term]
    error: Real  # [user, symbol]: the expected squared error at one antenna and subcarrier
    noise: float  # the noise power of one antenna and subcarrier
    antenna_weights: Real  # [antenna]: `noise` over that antenna's own noise; 0 if it is dead

    @property
    def channel(self) -> Complex:
        """[symbol, subcarrier, antenna, user]."""
        return np.einsum("utj,jukm->tkmu", self.time_weights, self.terms)


class Symbols(NamedTuple):
    """Unbiased estimates of what each user sent. An SINR of 0 means no information."""

    values: Complex  # [user, symbol, subcarrier]
    sinr: Real  # [user, symbol, subcarrier], linear


class TransportBlock(NamedTuple):
    """One user's payload from one frame."""

    payload: bytes
    crc: bool | None  # None when uncoded
    sinr_db: float
