"""The noise level, learned from one frame."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Complex, Real
from ..base.sparse import SparseMap
from ..frame import Frame
from ..native import native
from ..phy import kernels
from .allocation import bands_of

CLEAN, LEAKY, MIXED, UNDER_DATA = range(4)  # what a probe holds beside the noise
_FEWEST_CLEAN = 4
_LEANING = 16  # values of the whole frame that a region's own are joined by


class Noise(NamedTuple):
    powers: list[float]  # [region]: at the usual antenna
    weights: Real  # [antenna]: see Estimate
    under_data: Real  # [layer]: the noise on its pilots that others' data hits, over its region's


def unscrambled(frame: Frame, grid: Complex, slot: int) -> Complex:
    """[place, antenna]: the grid without the pilot sequence that all users share."""
    return (
        grid.reshape(-1, grid.shape[2])
        * kernels.allocation(frame, slot).scrambling().conj()[:, None]
    )


def blind_noise(grid: Complex, users: int) -> float | None:
    """The power outside the users' subspace, on eight subcarriers. Needs no pilots.

    grid: [symbol, subcarrier, antenna]. None unless symbols and antennas outnumber the users.
    """
    symbols, subcarriers, antennas = min(len(grid), 2 * users + 8), *grid.shape[1:]
    if min(symbols, antennas) <= users:
        return None
    count = min(8, subcarriers)
    chosen = (2 * np.arange(count) + 1) * subcarriers // (2 * count)
    values = np.linalg.svd(grid[:symbols, chosen].swapaxes(0, 1), compute_uv=False)
    return float((values[:, users:] ** 2).sum() / (count * (symbols - users) * (antennas - users)))


def _antenna_weights(powers: Real, clean: Real) -> Real:
    """Of all probes and of the clean ones, [probe, antenna]."""
    weights = 1.0 * (powers.any(axis=0) | ~powers.any())
    if len(clean) < _FEWEST_CLEAN or not clean.any():
        return weights
    each = clean.mean(axis=0)
    alive = np.sort(each[each > 0])
    median = alive[(len(alive) - 1) // 2]
    # Antennas within the scatter of the measurement count as equal.
    bound = np.exp(max(0.7, 5 / np.sqrt(len(clean))))
    usual = (each <= median * bound) & (each >= median / bound)
    noise = each[usual].mean()
    return weights * np.where(usual, 1, noise / np.maximum(each, 1e-3 * noise))


def measure_noise(frame: Frame, grid: Complex, slot: int, given: SparseMap | None = None) -> Noise:
    """From sums of pilots in which the users cancel: the `given` ones, or those that are placed
    for this frame's allocation (lib/kernels/chain/probes.h)."""
    allocation = kernels.allocation(frame, slot)
    labels: list[tuple[int, int, list[int]]]  # [probe]: its region, its kind and its layers
    if given is None:
        sums, labels = native.noise_probes(allocation)
        probes = SparseMap(*sums)
    else:
        probes, labels = given, [(0, CLEAN, [])] * len(given)
    regions, kinds = np.array([label[:2] for label in labels]).T
    received = unscrambled(frame, grid, slot)
    each = np.abs(probes.of_rows(received)) ** 2
    weights = _antenna_weights(each, each[kinds == CLEAN])
    alive = max(1, np.count_nonzero(weights))
    powers = each @ weights / alive
    signals = np.abs(received[probes.places[probes.starts[:-1]]]) ** 2 @ weights / alive

    bands, levels, clean = bands_of(frame, allocation.bands), [], powers[kinds == CLEAN]
    for region in range(regions.max() + 1):
        own, clear = (powers[(regions == region) & (kinds <= most)] for most in (CLEAN, LEAKY))
        if len(clean) >= _FEWEST_CLEAN:
            level = (own.sum() + _LEANING / alive * clean.mean()) / (len(own) + _LEANING / alive)
        else:
            tried = (blind_noise(grid[b.area], b.frame.users) for b in bands if b.region == region)
            bounds = [clear.mean()] if len(clear) else []
            bounds += [blind for blind in tried if blind is not None][:1]
            level = min(bounds, default=0.1 * powers[regions == region].mean())
        # Float32 cannot follow a level more than 60 dB under the signal.
        levels.append(float(max(level, 1e-6 * signals[regions == region].mean(), 1e-30)))

    under_data = np.ones(1 + max(layer for band in bands for layer in band.layers))
    for layer in {layer for *_, layers in labels for layer in layers}:
        hit = [layer in layers for *_, layers in labels]
        under_data[layer] = np.clip(powers[hit].mean() / levels[regions[hit][0]], 1, 1e6)
    return Noise(levels, weights, under_data)
