"""LMMSE channel estimation for each layer of a scheduled slot.

In a window, a layer's channel is h[k] = ramp[k] basis[k] c. A node is one layer's pilots p at one
DMRS position. Nodes whose pilots are not orthogonal form a patch, and with A = p ramp basis their
coefficients are c = (A^H A + R^-1 / n)^-1 A^H y, where n is the number of positions that will be
averaged. R comes from the delay profile, which patches of the same kind learn together. From there
on it is ../linear/smoothing.py, for one grant at a time.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components

from ...base.arrays import Complex, Real
from ...frame.nr.dmrs import SYMBOLS
from ...frame.nr.grant import Grant
from ...frame.nr.pilots import pilots
from ..linear.motion import follow_motion
from ..linear.smoothing import delay_profiles
from .plan import SlotPlan, WindowShape
from .regions import Window, windows


class Channel(NamedTuple):
    """One grant's, on the whole carrier. It is 0 outside the grant."""

    terms: Complex  # [term, layer, subcarrier, antenna]
    weights: Complex  # [layer, symbol, term]
    error: Real  # [layer, symbol, subcarrier]: the power at one antenna


class _Node(NamedTuple):
    grant: Grant
    layer: int
    cluster: int
    pilots: Complex  # [symbol, subcarrier of the carrier]
    under_data: Real  # [subcarrier]: true where another grant's data lies on those


class _Solution(NamedTuple):
    coefficients: Complex  # [rank, antenna]
    error: Any
    noise: Any  # that passed the filter, summed over the window, in units of the region's
    freedom: Any


def _nodes(region: Sequence[Grant], slots: int, subcarriers: int) -> Iterator[_Node]:
    for grant in region:
        others = np.zeros((SYMBOLS, subcarriers), bool)
        for other in set(region) - {grant}:
            others[:, other.subcarriers] |= other.is_data
        clusters = np.reshape(grant.pilot_symbols, (-1, grant.dmrs_length))
        for layer, sent in enumerate(pilots(grant, grant.slot % slots)):
            for cluster, symbols in enumerate(clusters):
                own = np.zeros((SYMBOLS, subcarriers), complex)
                own[symbols, grant.subcarriers] = sent[symbols]
                yield _Node(grant, layer, cluster, own, (others & (own != 0)).any(axis=0))


def _used_clusters(nodes: Sequence[_Node], grant: Grant) -> list[int]:
    """A DMRS position under data is left out if the grant has a clear one."""
    own = [node for node in nodes if node.grant == grant]
    every = {node.cluster for node in own}
    return sorted(every - {node.cluster for node in own if node.under_data.any()} or every)


def _filter(
    shape: WindowShape, products: Complex, matched: Complex, clusters: Sequence[int]
) -> tuple[Complex, Complex]:
    """products: [node, node, subcarrier]; matched: [patch, node, rank, antenna], in unit noise.

    Returns the Wiener filter, and the Gram matrix [node, node, rank, rank].
    """
    atoms, size = shape.atoms, len(products) * shape.rank
    grams = (shape.basis.T * products[:, :, None]) @ shape.basis
    seen = atoms.conj() @ grams @ atoms.T
    blur = (np.abs(seen) ** 2).swapaxes(1, 2).reshape(len(products) * len(atoms), -1)
    periodogram = (np.abs(atoms.conj() @ matched) ** 2).mean(axis=(0, 3))
    powers = delay_profiles(blur, np.einsum("uudd->ud", seen).real.ravel(), periodogram.ravel())
    inverses = []
    for profile, count in zip(powers.reshape(periodogram.shape), clusters, strict=True):
        prior = atoms.T * profile @ atoms.conj()
        prior += np.eye(shape.rank) * (1e-6 * prior.trace().real / shape.rank + 1e-9)
        inverses.append(np.linalg.inv(prior) / count + 4e-6 * np.eye(shape.rank))
    return np.linalg.inv(grams.swapaxes(1, 2).reshape(size, size) + block_diag(*inverses)), grams


def _solve(
    plan: SlotPlan,
    grid: Complex,
    nodes: Sequence[_Node],
    parts: Sequence[Window],
    noise: float,
    under_data: Mapping[Grant, float],
) -> dict[tuple[Grant, int, int, Window], _Solution]:
    used = {grant: _used_clusters(nodes, grant) for grant in {node.grant for node in nodes}}
    kinds = defaultdict(list)
    for window in parts:
        inside = [node for node in nodes if window.meets(node.grant)]
        sent = np.array([node.pilots[:, window.subcarriers] for node in inside])
        products = np.round(4096 * np.einsum("utk,vtk->uvk", sent.conj(), sent)) / 4096 + 0
        count, labels = connected_components(products.any(axis=2))
        despread = np.einsum(
            "utk,tkm->ukm",
            (sent * plan.ramp[window.subcarriers]).conj(),
            grid[:, window.subcarriers],
        )
        for members in (np.flatnonzero(labels == label) for label in range(count)):
            patch, own = [inside[i] for i in members], products[members][:, members]
            hit = any(node.under_data[window.subcarriers].any() for node in patch)
            if any(node.cluster in used[node.grant] for node in patch):
                key = tuple((node.grant, node.layer) for node in patch), own.tobytes(), hit
                kinds[key].append(
                    (window, patch, own, plan.windows[window.width - 1].basis.T @ despread[members])
                )

    solutions = {}
    for (layers, _, hit), alike in kinds.items():
        shape, products = plan.windows[alike[0][0].width - 1], alike[0][2]
        level = max(under_data[grant] for grant, _ in layers) if hit else noise
        clusters = [len(used[grant]) for grant, _ in layers]
        wiener, grams = _filter(
            shape, products, np.array([a[3] for a in alike]) / level**0.5, clusters
        )
        gain = wiener @ grams.swapaxes(1, 2).reshape(wiener.shape)
        for window, patch, _, matched in alike:
            for i, node in enumerate(patch):
                rows = slice(i * shape.rank, (i + 1) * shape.rank)
                error = (wiener[rows, rows] @ grams[i, i]).trace().real / products[i, i].real.sum()
                solutions[node.grant, node.layer, node.cluster, window] = _Solution(
                    wiener[rows] @ matched.reshape(len(wiener), -1),
                    level * error / clusters[i],
                    level / noise * (gain @ wiener)[rows, rows].trace().real,
                    gain[rows, rows].trace().real * grid.shape[2],
                )
    return solutions


def estimate(
    plan: SlotPlan,
    grid: Complex,
    region: Sequence[Grant],
    slots_in_frame: int,
    noise: float,
    under_data: Mapping[Grant, float],
) -> dict[Grant, Channel]:
    """grid: [symbol, subcarrier, antenna]. `under_data`: the noise on pilots that data hits."""
    nodes = list(_nodes(region, slots_in_frame, grid.shape[1]))
    parts, channels = windows(region, len(plan.windows)), {}
    solutions = _solve(plan, grid, nodes, parts, noise, under_data)
    for grant in region:
        used, own = _used_clusters(nodes, grant), [w for w in parts if w.meets(grant)]
        covered = 12 * sum(window.width for window in own)
        found = np.zeros((grant.layers, len(used), *grid.shape[1:]), complex)
        error = np.zeros((grant.layers, 1, grid.shape[1]))
        covariance = np.zeros((grant.layers, len(used), len(used)), complex)
        passed, freedom = np.zeros((2, grant.layers))
        for layer, window in ((layer, w) for layer in range(grant.layers) for w in own):
            each = _Solution(
                *map(
                    np.array, zip(*(solutions[grant, layer, c, window] for c in used), strict=True)
                )
            )
            served = np.arange(12 * window.served.start, 12 * window.served.stop)
            basis = plan.windows[window.width - 1].basis[served - 12 * window.first]
            found[layer][:, served] = plan.ramp[served, None] * (basis @ each.coefficients)
            error[layer, 0, served] = np.mean(each.error)
            covariance[layer] += np.einsum(
                "irm,jrm->ij", each.coefficients, each.coefficients.conj()
            )
            passed[layer] += np.mean(each.noise) / covered
            freedom[layer] += np.mean(each.freedom)
        times = np.reshape(grant.pilot_symbols, (-1, grant.dmrs_length)).mean(axis=1)[used]
        covariance /= noise * covered * grid.shape[2]
        motion = follow_motion(covariance, passed, freedom, times, SYMBOLS)
        terms = np.einsum("ujc,uckm->jukm", motion.mixing, found)
        channels[grant] = Channel(terms, motion.weights, error + noise * motion.error[..., None])
    return channels
