"""The estimators that WDRCED is compared with. Each works on one subcarrier at a time."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Complex
from ...frame import Frame
from ...phy.stages import Estimate
from .prototype import hermitian, nearest_points, noise_level, pilot_start

METHODS = ("ls", "mmse", "svd", "em", "em-decisions")
EM_ITERATIONS = 10


def still_estimate(frame: Frame, channel: Complex, noise: float) -> Estimate:
    """channel: [subcarrier, antenna, user]."""
    ones = np.ones((frame.users, frame.symbols, 1))
    return Estimate(
        channel.transpose(2, 0, 1)[None], ones, 0 * ones[..., 0], noise, np.ones(channel.shape[1])
    )


def _maximize(
    frame: Frame, received: Complex, channel: Complex, slot: int, decide: bool
) -> Complex:
    """Expectation maximization with Gaussian data, or with their means moved to the nearest points.

    received: [subcarrier, antenna, symbol], in units of the noise.
    """
    pilots, is_data = frame.pilots_in(slot).transpose(2, 0, 1), frame.is_data.transpose(2, 0, 1)
    bits = np.array([own.bits_per_symbol for own in frame.transports])
    unknown = is_data @ is_data.swapaxes(1, 2).astype(float)
    for _ in range(EM_ITERATIONS):
        posterior = np.linalg.inv(hermitian(channel) @ channel + np.eye(frame.users))
        sent = posterior @ hermitian(channel) @ received
        if decide:
            sent = nearest_points(sent.swapaxes(1, 2), bits).swapaxes(1, 2)
        sent = np.where(is_data, sent, pilots)
        channel = (
            received @ hermitian(sent) @ np.linalg.inv(sent @ hermitian(sent) + unknown * posterior)
        )
    return channel


def estimate(frame: Frame, method: str, grid: Complex, slot: int = 0) -> Estimate:
    """grid: [symbol, subcarrier, antenna]."""
    noise = noise_level(frame, grid)
    grid = grid / np.sqrt(noise)
    channel, _ = pilot_start(frame, grid, slot, shrink=method not in ("ls", "svd"))
    received = grid.transpose(1, 2, 0)
    if method == "svd":
        # All symbols show the subspace of the users; the pilots say who is where within it.
        subspace = np.linalg.eigh(received @ hermitian(received))[1][..., -frame.users :]
        channel = subspace @ (hermitian(subspace) @ channel)
    elif method.startswith("em"):
        channel = _maximize(frame, received, channel, slot, method == "em-decisions")
    return still_estimate(frame, channel * np.sqrt(noise), noise)
