"""WDRCED (Gao et al., Algorithm 1): one recursion over time on each subcarrier.

All subcarriers advance together, on the first axis. Levels are in units of the noise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.arrays import Complex, Real
from ...chain.noise import blind_noise
from ...frame import Frame
from ...phy.stages import Symbols
from .plan import subcarrier_plan

REFRESH = 64  # updates after which the inverse is computed anew, so that rounding cannot add up


class Variant(NamedTuple):
    """With all three off, it is the plain RLS receiver that the paper starts from."""

    weighted: bool = True  # (19)
    diagonal: bool = True  # (12)
    two_stage: bool = True  # (15) and (17)
    forgetting: float = 1.0


def hermitian(matrices: Complex) -> Complex:
    return matrices.conj().swapaxes(-1, -2)


def nearest_points(values: Complex, bits_per_symbol: Real) -> Complex:
    """values: [..., user]; bits_per_symbol: [user]."""
    unit, largest = np.sqrt(1.5 / (2.0**bits_per_symbol - 1)), 2.0 ** (bits_per_symbol / 2) - 1
    real, imag = (
        np.clip(2 * np.floor(part / (2 * unit)) + 1, -largest, largest)
        for part in (values.real, values.imag)
    )
    return unit * (real + 1j * imag)


def noise_level(frame: Frame, grid: Complex) -> float:
    """Float32 cannot follow a level more than 50 dB under the signal."""
    signal = np.mean(np.abs(grid[len(grid) // 2]) ** 2)
    return float(max(blind_noise(grid, frame.users) or 0, 1e-5 * signal, 1e-30))


def pilot_start(
    frame: Frame, grid: Complex, slot: int, shrink: bool = True
) -> tuple[Complex, Complex]:
    """Phase I in closed form: (2), or (3) with each user's power learned from (2).

    Returns the channel [subcarrier, antenna, user] and P [subcarrier, user, user].
    """
    plan = subcarrier_plan(frame)
    pilots = (frame.pilots_in(slot) * plan.is_pilot).transpose(2, 1, 0)
    spread = plan.inverse.conj()
    channel = grid.transpose(1, 2, 0) @ pilots.conj() @ spread
    if not shrink:
        return channel, spread
    seen = np.mean(np.abs(channel) ** 2, axis=1)
    gains = np.maximum(1 - spread.diagonal(axis1=1, axis2=2).real / (seen + 1e-20), 0.1)
    return channel * gains[:, None], spread * np.sqrt(gains[:, :, None] * gains[:, None])


def two_stage_update(inverse: Complex, channel: Complex, error: Complex, gain: Complex) -> Complex:
    """The detector's inverse once error @ gain is added to the channel.

    error: [subcarrier, antenna, 1]; gain: [subcarrier, 1, user].
    """
    u, v = hermitian(gain), hermitian(channel) @ error
    left, right = (
        inverse @ np.concatenate([u, v], axis=2),
        hermitian(np.concatenate([v, u], axis=2)),
    )
    first = inverse - left @ np.linalg.solve(np.eye(2) + right @ left, right @ inverse)  # (15)
    # The paper has the squared norm here, which (16) rules out.
    d = u * np.linalg.norm(error, axis=1, keepdims=True)
    return first - first @ d @ (hermitian(d) @ first) / (1 + hermitian(d) @ first @ d)  # (17)


def equalize(
    frame: Frame, grid: Complex, slot: int = 0, variant: Variant | None = None
) -> tuple[Symbols, Complex]:
    """grid: [symbol, subcarrier, antenna]. Also returns the last channel, as pilot_start does."""
    variant = variant or Variant()
    scale = np.sqrt(noise_level(frame, grid))
    grid, identity = grid / scale, np.eye(frame.users)
    channel, spread = pilot_start(frame, grid, slot)
    spread = spread * identity if variant.diagonal else spread
    largest = spread.trace(axis1=1, axis2=2).real
    bits = np.array([own.bits_per_symbol for own in frame.transports])
    pilots, is_data = frame.pilots_in(slot).transpose(1, 2, 0), frame.is_data.transpose(1, 2, 0)
    values, sinr = np.zeros(is_data.shape, complex), np.zeros(is_data.shape)

    for step, symbol in enumerate(np.flatnonzero(is_data.any(axis=(1, 2)))):
        if step % REFRESH == 0 or not variant.two_stage:
            inverse = np.linalg.inv(hermitian(channel) @ channel + identity)
        received = grid[symbol, :, :, None]
        variance = inverse.diagonal(axis1=1, axis2=2).real
        bias = np.maximum(1 - variance, 1e-6)
        values[symbol] = (inverse @ (hermitian(channel) @ received))[..., 0] / bias  # (7)
        doubt = spread.trace(axis1=1, axis2=2).real
        sinr[symbol] = bias / variance / (1 + doubt[:, None])

        decided = np.where(is_data[symbol], nearest_points(values[symbol], bits), pilots[symbol])
        # Phase I has used the places without data already.
        sent = (decided * is_data[symbol].any(axis=1, keepdims=True))[..., None]
        error = received - channel @ sent
        towards = spread @ sent
        gain = hermitian(towards) / (1 + hermitian(sent) @ towards).real  # (10)
        if variant.weighted:
            distance = np.abs(values[symbol] - decided) ** 2 * is_data[symbol]  # (18)
            gain *= np.tanh(1 / np.maximum(distance, 0.05))[:, None] / 2  # (19), (20)
        if variant.two_stage:
            inverse = two_stage_update(inverse, channel, error, gain)
        channel = channel + error @ gain  # (21)
        spread = spread - towards @ gain * (identity if variant.diagonal else 1)  # (22)
        # Forgetting never makes the estimate less sure than the pilots left it.
        growth = np.minimum(1 / variant.forgetting, largest / spread.trace(axis1=1, axis2=2).real)
        spread *= growth[:, None, None]
    return Symbols(values.transpose(2, 0, 1), sinr.transpose(2, 0, 1)), channel * scale
