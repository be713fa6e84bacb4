"""Interference rejection for one frame: tones are subtracted, and the rest is whitened."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Complex
from ...frame import Frame
from ...phy.stages import Symbols
from ..noise import unscrambled
from ..phase.prototype import nearest_points
from . import prefixes
from .plan import RejectionPlan, evenly, rejection_plan
from .tones import Demodulate, cancel_tones
from .whitening import GROUP, Directions, Snapshots, learn, stands_out, whiten

_PROBE_LEAK = 0.005
_DECISION_LEAK = 0.4
_WEAKER = 8
_AGAIN = 4.0  # the least level in a later round, which an earlier one's errors do not reach
_LOUD_SYMBOL = 2
_MOST_SNAPSHOTS = 256


def _loud_symbols(frame: Frame, plan: RejectionPlan, grid: Complex) -> Snapshots | None:
    """A burst shows in the symbols that are louder than the rest, which serve as the reference."""
    glance = grid[plan.full_symbols][:, plan.subcarriers[evenly(len(plan.subcarriers), GROUP)]]
    power = (np.abs(glance) ** 2).sum(axis=(1, 2))
    loud = power > _LOUD_SYMBOL * np.sort(power)[len(power) // 4]
    if not loud.any():
        return None
    rows = (
        grid[plan.full_symbols[loud]][:, plan.subcarriers].swapaxes(0, 1).reshape(-1, grid.shape[2])
    )
    calm, chosen = glance[~loud].reshape(-1, grid.shape[2]), evenly(len(rows), _MOST_SNAPSHOTS)
    reference = calm[evenly(len(calm), len(plan.reference))]
    return Snapshots(
        rows[chosen], plan.subcarriers[chosen // loud.sum()], reference, 3.0, frame.subcarriers
    )


def reject(
    frame: Frame, demodulate: Demodulate, samples: Complex | None, grid: Complex, slot: int = 0
) -> Complex:
    """The grid [symbol, subcarrier, antenna] of these samples, without the interference.

    Without `samples`, it learns from the grid alone.
    """
    antennas, band = grid.shape[2], frame.subcarriers
    plan, grid = rejection_plan(frame, antennas, slot), grid.astype(complex)
    tones = cancel_tones(frame, plan, demodulate, grid, slot % frame.period)
    rounds: list[list[Directions]] = []

    def reference() -> Complex:
        return grid.reshape(-1, antennas)[plan.reference]

    def from_probes() -> Snapshots | None:
        if len(plan.probes) == 0:
            return None
        plain = unscrambled(frame, grid, slot)
        tested = Snapshots(plan.tested.of_rows(plain), plan.probe_at, reference(), _PROBE_LEAK, 6)
        return tested._replace(rows=plan.probes.of_rows(plain)) if stands_out(tested) else None

    def from_prefixes() -> Snapshots | None:
        if samples is None or plan.stretch == 0:
            return None
        rows = prefixes.differences(frame, plan, samples, slot % frame.period, tones)
        if plan.enough_probes:
            found = prefixes.bursts(frame, rows, len(plan.reference))
        else:
            found = prefixes.steady(frame, rows, reference())
        for windows in rounds:
            found = found and found._replace(rows=whiten(windows, found.rows, found.at, band))
        return found

    def from_loud_symbols() -> Snapshots | None:
        return _loud_symbols(frame, plan, grid)

    sources = [from_probes, from_prefixes]
    sources = sources if plan.enough_probes else sources[::-1]
    for source in [*sources, from_loud_symbols] * (antennas > 1):
        if (found := source()) and (windows := learn(found, band, _AGAIN if rounds else 1)):
            rounds.append(windows)
            sent = plan.sent_symbols
            grid[sent] = whiten(windows, grid[sent], np.arange(band), band)
    return grid


def relearn(frame: Frame, grid: Complex, slot: int, symbols: Symbols) -> Complex | None:
    """Whitens again from what the decided symbols leave of the grid. None if they leave nothing.

    `frame` has one band. Each tile of resource elements gets its own least-squares channel, with a
    slope over frequency.
    """
    plan, sent = rejection_plan(frame, grid.shape[2]), frame.pilots_in(slot).astype(complex)
    sent += frame.data_gain * nearest_points(symbols.values, frame.symbol_bits[..., None])
    rows, at = [], []
    for _, symbol, subcarrier, length, width in plan.tiles:
        tile = np.s_[symbol : symbol + length, subcarrier : subcarrier + width]
        shapes = sent[(slice(None), *tile)]
        if width > 1:
            shapes = np.vstack([shapes, shapes * (np.arange(width) - (width - 1) / 2)])
        shapes, received = shapes.reshape(len(shapes), -1), grid[tile].reshape(length * width, -1)
        gram = shapes.conj() @ shapes.T + 1e-3 * np.eye(len(shapes))
        left = received - shapes.T @ np.linalg.solve(gram, shapes.conj() @ received)
        # Only so many of the rows are independent.
        kept = evenly(len(left), len(left) - len(shapes))
        rows.append(left[kept] * np.sqrt(len(left) / len(kept)))
        at += [subcarrier + (width - 1) / 2] * len(kept)
    if not rows:
        return None
    reference = grid.reshape(-1, grid.shape[2])[plan.reference]
    found = Snapshots(np.vstack(rows), np.array(at), reference, _DECISION_LEAK, 2 * width)
    windows = learn(found, frame.subcarriers, _AGAIN)
    # Wrong decisions leave the users behind too, so weaker directions wait for better decisions.
    for window in windows:
        window.levels[window.levels < window.levels.max(initial=0) / _WEAKER] = 1
    band = np.arange(frame.subcarriers)
    return whiten(windows, grid, band, frame.subcarriers) if windows else None
