"""The least-squares estimator as fixed weights: solve on small cells, then interpolate."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...base.arrays import Complex, Index, Real
from ...chain.pilot_plan import PilotPlan, SparseMap, pilot_plan
from ...errors import InputError
from ...frame.model import Frame

_WELL_POSED = 0.02  # the least eigenvalue of a cell's pilot correlations


@dataclass(frozen=True)
class LeastSquaresPlan:
    pilots: PilotPlan
    solve: SparseMap  # grid places -> [cluster, user, cell]
    interpolate: SparseMap  # those -> [cluster, user, subcarrier]
    time_weights: Real  # [symbol, cluster]
    noise_gain: Real  # [user]: one cluster's mean error over the noise power


def _cells(frame: Frame, plan: PilotPlan, users: Index) -> Index:
    """[cell, subcarrier]: the shortest runs of subcarriers that tell these users apart."""
    subcarriers = plan.subcarriers_of(users)
    gram = plan.gram[:, users[:, None], users]
    for size in (*range(1, min(65, len(subcarriers))), len(subcarriers)):
        firsts = np.minimum(np.arange(0, len(subcarriers), size), len(subcarriers) - size)
        cells = subcarriers[firsts[:, None] + np.arange(size)]
        summed = gram[cells].sum(axis=1)
        scale = np.sqrt(summed.diagonal(axis1=1, axis2=2).real) + 1e-30
        if np.linalg.eigvalsh(summed / scale[:, :, None] / scale[:, None]).min() > _WELL_POSED:
            return cells
    raise InputError(
        f"{frame.name}: the pilots cannot tell users {', '.join(map(str, users))} apart; "
        "give them linearly independent pilots."
    )


def _linear(wanted: Index, known: Real) -> tuple[Index, Real]:
    """[wanted, 2] neighbours and weights. Beyond the ends the value is held."""
    position = np.interp(wanted, known, np.arange(len(known)))
    left = position.astype(int)
    share = position - left
    neighbours = np.column_stack([left, np.minimum(left + 1, len(known) - 1)])
    return neighbours, np.column_stack([1 - share, share])


@lru_cache(maxsize=8)
def least_squares_plan(frame: Frame) -> LeastSquaresPlan:
    plan = pilot_plan(frame)
    group_cells = [_cells(frame, plan, users) for users in plan.groups]
    solve: list[tuple[Index, Complex]] = []
    interpolate: list[tuple[Index, Complex]] = []
    noise_gain, rows = np.zeros(frame.users), 0
    for symbols in plan.clusters:
        by_user: dict[int, tuple[Index, Index, Complex]] = {}
        for users, cells in zip(plan.groups, group_cells, strict=True):
            places = (symbols[:, None] * frame.subcarriers + cells[:, None]).reshape(len(cells), -1)
            sent = plan.pilots[users].reshape(len(users), -1)[:, places].transpose(1, 0, 2)
            matched = sent.conj().astype(complex)
            weights = np.linalg.solve(matched @ sent.swapaxes(1, 2), matched)
            by_user |= {u: (cells, places, weights[:, i]) for i, u in enumerate(users)}
        for user, (cells, places, weights) in sorted(by_user.items()):
            neighbours, shares = _linear(np.arange(frame.subcarriers), cells.mean(axis=1))
            solve.append((places, weights))
            interpolate.append((rows + neighbours, shares.astype(complex)))
            rows += len(cells)
            cell_gain = (np.abs(weights) ** 2).sum(axis=1)
            noise_gain[user] = (cell_gain[neighbours] * shares**2).sum(axis=1).mean()
    neighbours, shares = _linear(np.arange(frame.symbols), plan.cluster_times)
    time_weights = np.zeros((frame.symbols, len(plan.clusters)))
    np.add.at(time_weights, (np.arange(frame.symbols)[:, None], neighbours), shares)
    maps = SparseMap.of(solve), SparseMap.of(interpolate)
    return LeastSquaresPlan(plan, *maps, time_weights, noise_gain)
