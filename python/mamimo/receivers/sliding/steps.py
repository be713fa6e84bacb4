"""What both forms of the sliding equalizer do on a subcarrier. Leading axes are batches."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...base.arrays import Complex, Real
from ...chain.noise import blind_noise
from ...frame import Frame
from ...phy.stages import Symbols
from .plan import SlidingPlan

LOCK_BLOCK = 32  # subcarriers
LOST_SINR = 1e-3
_LOST_DISTANCE = 0.85
_RAMP = 1.5  # brings the ramp close to the symbol's conditional mean


def inner(left: Complex, right: Complex) -> Complex:
    """[..., i, j]: the sum over the last axis of conj(left[i]) * right[j]."""
    return left.conj() @ right.swapaxes(-1, -2)


def diagonal(matrices: Complex) -> Real:
    return matrices.diagonal(axis1=-2, axis2=-1).real


def lmmse(channel: Complex, received: Complex, noise: float) -> tuple[Complex, Real]:
    """(10) without its bias, and the variance of each user's values."""
    scaled = channel / np.float32(noise)
    inverse = np.linalg.inv(inner(scaled, channel) + np.eye(channel.shape[-2], dtype=np.float32))
    gain = np.maximum(1 - diagonal(inverse), 1e-6)
    return inverse @ inner(scaled, received) / gain[..., None], diagonal(inverse) / gain


def noise_level(frame: Frame, plan: SlidingPlan, grid: Complex) -> float:
    """With no symbol or antenna to spare, the noise is taken as 30 dB under the signal."""
    signal = float(np.mean(np.abs(grid[:, plan.anchors[0]]) ** 2))
    blind = blind_noise(grid, frame.users)
    return max(1e-3 * signal if blind is None else blind, 1e-6 * signal, 1e-30)


class Slicer:
    """Decides on values [..., user, symbol] of the subcarriers `at`. Pilots stay as they are."""

    def __init__(self, frame: Frame, slot: int) -> None:
        bits = np.array([[transport.bits_per_symbol] for transport in frame.transports])
        self.unit = np.sqrt(1.5 / (2.0**bits - 1)).astype(np.float32)
        self._top = (2 ** (bits // 2) - 1).astype(np.float32)
        self._pilots = np.ascontiguousarray(frame.pilots_in(slot).transpose(2, 0, 1))
        self._gain = np.ascontiguousarray(frame.data_gain.transpose(2, 0, 1))

    def decide(self, values: Complex, at: Any, variance: Real | None = None) -> Complex:
        """The nearest points; with a `variance` [..., user], a ramp between the two nearest."""
        pilots, gain = self._pilots[at], self._gain[at]
        step = gain * self.unit
        scaled = (values - pilots) / np.maximum(step, 1e-9)
        axes = np.ascontiguousarray(scaled, np.complex64).view(np.float32)
        border = np.clip(2 * np.rint(axes / 2), 1 - self._top, self._top - 1)
        slope = 1e9 if variance is None else _RAMP * self.unit**2 / variance[..., None]
        points = border + np.clip((axes - border) * np.maximum(slope, 1), -1, 1)
        return pilots + step * points.astype(np.float32).view(np.complex64)


def mark_lost(frame: Frame, plan: SlidingPlan, slot: int, symbols: Symbols) -> Symbols:
    """Takes the trust out of blocks whose symbols lie no nearer to the points than chance would."""
    slicer, values = Slicer(frame, slot), symbols.values.transpose(2, 0, 1)
    data = frame.is_data.transpose(2, 0, 1)
    misses = np.abs(values - slicer.decide(values, slice(None))) ** 2 * data
    firsts = np.arange(0, frame.subcarriers, LOCK_BLOCK)
    missed, places = (np.add.reduceat(x.sum(axis=2), firsts) for x in (misses, data))
    lost = missed > _LOST_DISTANCE * places * 2 / 3 * slicer.unit.T**2
    lost[plan.anchors // LOCK_BLOCK] = False
    lost = lost.repeat(LOCK_BLOCK, axis=0)[: frame.subcarriers].T[:, None]
    return symbols._replace(sinr=np.where(lost, np.minimum(symbols.sinr, LOST_SINR), symbols.sinr))
