"""LMMSE channel estimation that learns its statistics from the frame itself.

Each antenna sees another draw of the same delay profile and the same Doppler spectrum, so one
frame of an array holds enough draws to learn both.
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Complex, Real
from ...chain.noise import combine, pilot_noise, unscrambled
from ...frame import Frame
from ...phy.stages import Estimate
from .motion import follow_motion
from .smoothing_plan import DEFAULT_SPAN, SmoothingPlan, smoothing_plan, used_error

PROFILE_ITERATIONS = 16


def delay_profiles(blur: Real, floor: Real, periodogram: Real) -> Real:
    """The path powers that best explain a periodogram, both [user x delay] in units of the noise.

    Each step raises the likelihood of bins that scatter in proportion to their mean.
    """
    powers = periodogram / blur.sum(axis=1)
    for _ in range(PROFILE_ITERATIONS):
        expected = blur @ powers + floor
        powers *= (blur @ (periodogram / expected**2)) / (blur @ (1 / expected))
    return powers


def _inverse_prior(plan: SmoothingPlan, powers: Real) -> Complex:
    """The inverse covariance of a group's coefficients, from powers [user, delay]."""
    rank = plan.atoms.shape[1]
    result = np.zeros((len(powers), rank, len(powers), rank), complex)
    for user, profile in enumerate(powers):
        prior = plan.atoms.T * profile @ plan.atoms.conj()
        prior += np.eye(rank) * (1e-6 * prior.trace().real / rank + 1e-9)
        result[user, :, user] = np.linalg.inv(prior)
    return result.reshape(len(powers) * rank, -1)


def expand(plan: SmoothingPlan, coefficients: Complex) -> Complex:
    """[window, ..., rank, antenna] to [..., subcarrier, antenna]."""
    pieces = zip(plan.starts, plan.bounds[:-1], plan.bounds[1:], coefficients, strict=True)
    flat = np.concatenate([plan.basis[a - s : b - s] @ c for s, a, b, c in pieces], axis=-2)
    return flat * plan.ramp[:, None]


def estimate(frame: Frame, grid: Complex, slot: int = 0, span: int = DEFAULT_SPAN) -> Estimate:
    """grid: [symbol, subcarrier, antenna]."""
    found, plan = solve(frame, grid, slot, span)[1], smoothing_plan(frame, span)
    # A detector would spend an antenna on a user that is not there.
    return found._replace(terms=found.terms * plan.occupied[..., None]) if plan.has_bands else found


def solve(frame: Frame, grid: Complex, slot: int, span: int) -> tuple[Complex, Estimate]:
    """The coefficients [window, term, user, rank, antenna], and the estimate that they make."""
    plan = smoothing_plan(frame, span)
    noise, antenna_weights = pilot_noise(frame, plan.pilots, grid, slot)
    alive = max(1, np.count_nonzero(antenna_weights))
    clusters, windows = len(plan.pilots.clusters), len(plan.starts)
    width, rank = plan.basis.shape

    # From here on the noise has unit power at every antenna.
    whitening = np.sqrt(antenna_weights / noise)
    despread = combine(plan.despread, unscrambled(frame, grid, slot)) * whitening
    segments = map(slice, plan.segments[:-1], plan.segments[1:])
    matched = np.array([plan.basis[plan.offsets[s]].T @ despread[s] for s in segments])
    matched = matched.reshape(clusters, windows, frame.users, rank, -1)
    ends = np.cumsum([len(group.users) for group in plan.groups])

    filtered = np.zeros(matched.shape, complex)  # [cluster, window, user, rank, antenna]
    error, passed_noise, freedom = np.zeros((3, frame.users))
    for group, parts in zip(plan.groups, np.split(matched, ends[:-1], axis=2), strict=True):
        own = np.einsum("up,cwprm->cwurm", group.mixing, parts)
        periodogram = (np.abs(plan.atoms.conj() @ own) ** 2).sum(axis=-1).mean(axis=(0, 1)) / alive
        powers = delay_profiles(group.blur, group.floor, periodogram.ravel()).reshape(
            periodogram.shape
        )
        # The clusters will be averaged, so the filter is made for that much less noise.
        wiener = np.linalg.inv(group.grams + _inverse_prior(plan, powers) / clusters)[group.kinds]
        stacked = own.reshape(clusters, windows, len(group.users) * rank, -1)
        filtered[:, :, group.users] = (wiener @ stacked).reshape(own.shape)

        gain = wiener @ group.grams[group.kinds]
        diagonals = np.einsum("xwii->xi", np.array([gain @ wiener, gain])).real
        traces = diagonals.reshape(2, -1, rank).sum(axis=2)
        error[group.users] = used_error(group, wiener, group.kinds).mean(axis=0) / (
            width * clusters
        )
        passed_noise[group.users] = traces[0] / (windows * width)
        freedom[group.users] = traces[1] * alive

    covariance = np.einsum("iwurm,jwurm->uij", filtered, filtered.conj())
    covariance /= windows * width * alive
    motion = follow_motion(
        covariance, passed_noise, freedom, plan.pilots.cluster_times, frame.symbols
    )
    coefficients = np.einsum("ujc,cwurm->wjurm", motion.mixing, filtered)
    coefficients *= np.divide(1, whitening, out=np.zeros_like(whitening), where=whitening > 0)

    terms, total_error = expand(plan, coefficients), noise * (error[:, None] + motion.error)
    return coefficients, Estimate(terms, motion.weights, total_error, noise, antenna_weights)
