"""Least squares on small cells of pilots, with linear interpolation over frequency and time."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Complex, Index, Real
from ...chain.allocation import bands_of
from ...chain.noise import measure_noise
from ...frame import Frame
from ...phy import kernels
from ...phy.stages import Estimate
from .pilot_sets import linked_sets, nodes_of

_WELL_POSED = 0.02  # the least eigenvalue of a cell's pilot correlations


def cells_of(products: Complex) -> Index | None:
    """[cell, subcarrier]: the shortest runs of subcarriers that tell some pilots apart, if any do.

    products: [subcarrier, node, node], the sums over time of conj(one's pilot) * the other's.
    """
    used = np.flatnonzero(products.trace(axis1=1, axis2=2).real > 0)
    for size in (*range(1, min(65, len(used))), len(used)):
        firsts = np.minimum(np.arange(0, len(used), size), len(used) - size)
        cells = used[firsts[:, None] + np.arange(size)]
        summed = products[cells].sum(axis=1)
        scale = np.sqrt(summed.diagonal(axis1=1, axis2=2).real) + 1e-30
        if np.linalg.eigvalsh(summed / scale[:, :, None] / scale[:, None]).min() > _WELL_POSED:
            return cells
    return None


def _linear(wanted: Index, known: Real) -> Real:
    """[wanted, known]: the weights of linear interpolation. Beyond the ends the value is held."""
    return np.array([np.interp(wanted, known, unit) for unit in np.eye(len(known))]).T


def estimate(frame: Frame, grid: Complex, slot: int = 0, index: int = 0) -> Estimate:
    """That of one band. grid: [symbol, subcarrier, antenna] of the whole frame."""
    allocation, noise = kernels.allocation(frame, slot), measure_noise(frame, grid, slot)
    band = bands_of(frame, allocation.bands)[index]
    every = nodes_of(frame, bands_of(frame, allocation.assignments))
    nodes, at = [n for n in every if n.layer in band.layers], np.r_[band.subcarriers]
    count, users = 1 + max(node.term for node in nodes), len(band.layers)
    terms, gains = (
        np.zeros((count, users, len(at), grid.shape[2]), complex),
        np.zeros((users, count)),
    )
    for members, products in linked_sets(nodes, at):
        cells = cells_of(products.transpose(2, 0, 1))
        assert cells is not None
        sent = np.array([node.pilots[:, at] for node in members])
        matched = np.einsum("utk,tkm->kum", sent.conj(), grid[:, at])[cells].sum(axis=1)
        inverse = np.linalg.inv(products.transpose(2, 0, 1)[cells].sum(axis=1))
        solved, shares = inverse @ matched, _linear(np.arange(len(at)), cells.mean(axis=1))
        for i, node in enumerate(members):
            if node.term >= 0:
                user = band.layers.index(node.layer)
                terms[node.term, user] = shares @ solved[:, i]
                gains[user, node.term] = (shares**2 @ inverse[:, i, i].real).mean()
    weights = np.zeros((users, band.frame.symbols, count))
    for own, layer in zip(weights, band.layers, strict=True):
        times = [node.time for node in nodes if node.layer == layer and node.term >= 0]
        own[:, : len(times)] = _linear(np.r_[band.symbols], np.array(times))
    error = noise.powers[band.region] * (weights**2 * gains[:, None]).sum(axis=2)
    return Estimate(terms, weights.astype(complex), error, noise.powers[band.region], noise.weights)
