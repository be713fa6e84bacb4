"""Smoothing over time: each user's frequency offset and Doppler spread, learned from its pilots."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import j0

from ...base.arrays import Complex, Real

WORTH_TRACKING = 0.02  # of the noise power


class Motion(NamedTuple):
    mixing: Complex  # [user, term, cluster]: the terms, from the clusters' estimates
    weights: Complex  # [user, symbol, term]
    error: Real  # [user, symbol]: what time adds to the error of the clusters' mean


def _doppler(correlation: float) -> float:
    """The x below the first zero of J0 at which J0(x) = correlation."""
    low, high = 0.0, 2.404
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (middle, high) if j0(middle) > correlation else (low, middle)
    return low


def follow_motion(
    covariance: Complex, noise: Real, freedom: Real, times: Real, symbols: int
) -> Motion:
    """covariance: [user, cluster, cluster] of the estimates, in units of the receiver's noise.

    noise: [user], the part of it that is noise; freedom: [user], the independent values behind it;
    times: [cluster], in symbols. One term serves unless following the fading pays.
    """
    users, clusters = covariance.shape[:2]
    step = (times[-1] - times[0]) / (clusters - 1) if clusters > 1 else 1.0
    mean = np.full((symbols, clusters), 1 / clusters)
    turns = np.zeros(users)
    tracking = np.zeros((users, symbols, clusters))
    errors = np.zeros((2, users, symbols))
    for user in range(users):
        # Both are means over neighbouring pairs, so their difference is as exact as the noise.
        each = covariance[user].diagonal().real
        total = (each[:-1] + each[1:]).mean() / 2 if clusters > 1 else each[0]
        power = max(total - noise[user], 1e-12)
        lagged = covariance[user].trace(-1) / max(clusters - 1, 1)
        turns[user] = np.angle(lagged) / step
        change = power - abs(lagged)
        seen = clusters > 1 and change > 3 * noise[user] / np.sqrt(freedom[user] + 1e-9)
        rate = _doppler(1 - change / power) / step if seen else 0.0

        among = power * j0(rate * (times[:, None] - times)) + noise[user] * np.eye(clusters)
        towards = power * j0(rate * (np.arange(symbols)[:, None] - times))
        # The Wiener filter whose weights sum to 1: the frequency filter has set the gain already.
        inverse = np.linalg.inv(among + 1e-5 * power * np.eye(clusters))
        free, row_sums = towards @ inverse, inverse.sum(axis=0)
        tracking[user] = free + np.outer(1 - free.sum(axis=1), row_sums / row_sums.sum())
        for kind, w in enumerate((mean, tracking[user])):
            total = power - 2 * (w * towards).sum(axis=1) + (w @ among * w).sum(axis=1)
            errors[kind, user] = np.maximum(total - noise[user] / clusters, 0)

    forward = np.exp(1j * np.outer(turns, np.arange(symbols)))[:, :, None]
    back = np.exp(-1j * np.outer(turns, times))[:, None, :]
    if (errors[0] - errors[1]).mean(axis=1).sum() > WORTH_TRACKING:
        return Motion(back * np.eye(clusters), forward * tracking, errors[1])
    return Motion(back / clusters, forward, errors[0])
