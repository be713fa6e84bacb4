"""Least squares on the pilots, with linear interpolation over frequency and time."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Complex
from ...chain.noise import combine, pilot_noise, unscrambled
from ...frame import Frame
from ...phy.stages import Estimate
from .least_squares_plan import least_squares_plan


def estimate(frame: Frame, grid: Complex, slot: int = 0) -> Estimate:
    """grid: [symbol, subcarrier, antenna]."""
    plan = least_squares_plan(frame)
    noise, antenna_weights = pilot_noise(frame, plan.pilots, grid, slot)
    cells = combine(plan.solve, unscrambled(frame, grid, slot))
    terms = combine(plan.interpolate, cells).reshape(-1, frame.users, *grid.shape[1:])
    time_weights = np.tile(plan.time_weights.astype(complex), (frame.users, 1, 1))
    error = noise * np.outer(plan.noise_gain, (plan.time_weights**2).sum(axis=1))
    return Estimate(terms, time_weights, error, noise, antenna_weights)
