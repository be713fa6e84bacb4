"""Where a frame shows what is not its users: in its pilots, its prefixes and its silence.

The plan changes with the allocation, so lib/kernels/chain/rejection/plan.cc makes it, for the
kernel and for the prototype. Only FBMC's probes, which depend on its pulse, are worked out here.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...base.arrays import Complex, Index, Real
from ...base.sparse import SparseMap
from ...frame import Frame
from ...frame.fbmc import FbmcFrame
from ...native import native
from ...phy import kernels
from ..fbmc_pilots import delay_window, noise_covariance, pilot_matrix

_FBMC_PATCH = 14  # subcarriers
_PROBE_LEAK = 5e-3  # of the pilots' power

Probe = tuple[float, Index, Complex]  # its subcarrier, resource elements and weights


@dataclass(frozen=True)
class RejectionPlan:
    """plan.h explains the fields."""

    probes: SparseMap
    probe_at: Real
    tested: SparseMap
    enough_probes: bool
    reference: Index
    sent_symbols: Index
    full_symbols: Index
    subcarriers: Index
    expected: Real
    stretch: int
    tiles: Index  # [tile, 5]: its band, its corner in the frame, its symbols and its subcarriers


def _localized(covariance: Complex, whitening: Complex, at: Index) -> tuple[Real, Complex]:
    """The sums [probe, element] that cancel a signal, each as narrow in frequency as can be."""
    seen = whitening.conj().T @ covariance @ whitening
    leaks, vectors = np.linalg.eigh(seen)
    null = whitening @ vectors[:, leaks <= _PROBE_LEAK * covariance.diagonal().real.mean()]
    basis = np.linalg.pinv(whitening) @ null
    position = np.linalg.pinv(whitening) * at @ whitening
    centres, mixing = np.linalg.eigh(basis.conj().T @ (position + position.conj().T) @ basis / 2)
    return centres, (null @ mixing).conj().T


def _fbmc_probes(frame: FbmcFrame) -> Iterator[Probe]:
    """From the half symbols around the pilots that no data reaches."""
    first_data = np.flatnonzero(frame.is_data.any(axis=(0, 2)))[0]
    symbols = np.arange(1, max(first_data - 3, 1))
    delays, width = delay_window(frame), frame.subcarriers
    if len(symbols) == 0:
        return
    response = pilot_matrix(frame, symbols, delays) / np.sqrt(len(delays))
    for at in np.array_split(np.arange(width), max(1, round(width / _FBMC_PATCH))):
        places = (np.arange(len(symbols))[:, None] * width + at).ravel()
        # Half symbols overlap, so about half of these sums hold no noise and no news.
        powers, vectors = np.linalg.eigh(noise_covariance(frame, symbols, places))
        whitening = vectors[:, powers > 0.5] / np.sqrt(powers[powers > 0.5])
        covariance = response[places] @ response[places].conj().T
        for centre, weights in zip(*_localized(covariance, whitening, places % width), strict=True):
            yield centre, places + width, weights


@lru_cache(maxsize=8)
def _listed(frame: FbmcFrame) -> list[Probe]:
    return list(_fbmc_probes(frame))


def given_probes(frame: Frame) -> list[Probe]:
    return _listed(frame) if isinstance(frame, FbmcFrame) else []


def evenly(count: int, most: int) -> Index:
    return (2 * np.arange(min(count, most)) + 1) * count // (2 * max(min(count, most), 1))


def rejection_plan(frame: Frame, antennas: int, slot: int = 0) -> RejectionPlan:
    fields = native.rejection_plan(kernels.allocation(frame, slot), antennas, given_probes(frame))
    for key, value in fields.items():
        if isinstance(value, (tuple, list)):
            fields[key] = SparseMap(*value) if isinstance(value, tuple) else np.array(value)
    return RejectionPlan(**fields)
