"""The noise level, learned from one frame."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Complex, Real
from ..frame import Frame
from .pilot_plan import PilotPlan, SparseMap


def combine(sums: SparseMap, rows: Complex) -> Complex:
    """rows: [place, antenna]. Returns [len(sums), antenna]."""
    return np.add.reduceat(sums.weights[:, None] * rows[sums.places], sums.starts[:-1])


def unscrambled(frame: Frame, grid: Complex, slot: int) -> Complex:
    """[place, antenna]: the grid without the pilot sequence that all users share."""
    plain = grid * frame.pilot_scrambling[slot, :, :, None].conj()
    return plain.reshape(-1, grid.shape[2])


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


def pilot_noise(frame: Frame, plan: PilotPlan, grid: Complex, slot: int) -> tuple[float, Real]:
    """The usual antenna's noise power, and each antenna's weight (see Estimate)."""
    received = unscrambled(frame, grid, slot)
    each = (np.abs(combine(plan.probes, received)) ** 2).mean(axis=0)
    alive = np.sort(each[each > 0])
    if len(alive) == 0:
        return 1e-30, np.ones(len(each))
    median = alive[(len(alive) - 1) // 2]
    # Antennas within the scatter of the measurement count as equal.
    bound = np.exp(max(0.7, 5 / np.sqrt(len(plan.probes))))
    usual = (each <= median * bound) & (each >= median / bound)
    noise = each[usual].mean()
    weights = np.where(usual, 1, noise / np.maximum(each, 1e-3 * noise)) * (each > 0)
    if not plan.probes_are_clean:
        weights = 1.0 * (each > 0)
        blind = blind_noise(grid, frame.users)
        noise = noise if blind is None else min(noise, blind)
    # Float32 cannot follow a level more than 60 dB under the signal.
    signal = (np.abs(received[plan.probes.places[plan.probes.starts[:-1]]]) ** 2 * weights).mean()
    return float(max(noise, 1e-6 * signal, 1e-30)), weights
