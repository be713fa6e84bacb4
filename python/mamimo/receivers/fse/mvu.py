"""The joint estimator of all users' impulse responses from interleaved FBMC pilots."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Complex, Mask, Real
from ...chain.noise import measure_noise
from ...frame.fbmc import FbmcFrame
from ...phy.stages import Estimate
from .mvu_plan import MvuPlan


def impulse_responses(frame: FbmcFrame, plan: MvuPlan, grid: Complex) -> Complex:
    """(12). grid: [symbol, subcarrier, antenna]. Returns [user, tap, antenna]."""
    antennas = grid.shape[2]
    taps = plan.solve @ grid[frame.pilot_symbols].reshape(-1, antennas)
    return taps.reshape(frame.users, -1, antennas)


def serving_antennas(strength: Real, serving: int, ap_antennas: int) -> Mask:
    """[user, antenna], as `strength` is: the antennas of each user's strongest access points."""
    by_point = strength.reshape(len(strength), -1, ap_antennas).sum(axis=2)
    ranks = np.argsort(np.argsort(-by_point, kind="stable"))
    return np.repeat(ranks < serving, ap_antennas, axis=1)


def estimate(
    frame: FbmcFrame, plan: MvuPlan, grid: Complex, serving: int = 0, ap_antennas: int = 4
) -> Estimate:
    """With `serving` above 0, a user's channel is 0 at all but so many access points."""
    (noise,), weights, _ = measure_noise(frame, grid, 0, plan.probes)
    channel = plan.response @ impulse_responses(frame, plan, grid)
    error = noise * plan.noise_gain.mean(axis=1)  # (16)
    if serving:
        strength = (np.abs(channel) ** 2).sum(axis=1) * weights
        served = serving_antennas(strength, serving, ap_antennas)
        channel, error = channel * served[:, None], error * served.mean(axis=1)
    still = np.ones((frame.users, frame.symbols))
    return Estimate(channel[None], still[..., None], error[:, None] * still, noise, weights)
