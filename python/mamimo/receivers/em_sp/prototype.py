"""Mehrabani, Abolhassani, Haddadi and Tellambura, "Second-Order Statistics-Aided Channel Estimation
for Multipath Massive MIMO-OFDM Systems": the lags, and Algorithm 1.

Every norm in the algorithm sums over the antennas, so it needs only each user's covariance of the
measurements. A support is a list of columns of a dictionary.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...base.arrays import Complex, Index, Real
from ...chain.noise import unscrambled
from ...frame import Frame
from ...phy.stages import Estimate
from .plan import FINE, SparsePlan

FLOOR = 1e-4  # white power added to a covariance, over its mean diagonal; rounding stays under it
LAG_SYMBOLS = 4
_RIDGE = 1e-6


def adjoint(matrices: Complex) -> Complex:
    return matrices.conj().swapaxes(-1, -2)


def measurements(frame: Frame, plan: SparsePlan, grid: Complex, slot: int) -> Complex:
    """The paper's Y^P, as [user, measurement, antenna]."""
    measured = np.zeros((*plan.amplitudes.shape, grid.shape[2]), np.complex64)
    scrambled = (frame.pilot_scrambling[slot] != 1).any()
    rows = unscrambled(frame, grid, slot) if scrambled else grid.reshape(-1, grid.shape[2])
    measured[plan.amplitudes > 0] = plan.sums.of_rows(rows)
    return measured


def significant_lags(frame: Frame, plan: SparsePlan, grid: Complex, antennas: int) -> list[int]:
    """(14), (16) and (17) with K_e = 1, on the first so many antennas."""
    heard = grid[:LAG_SYMBOLS, plan.used, :antennas].astype(complex).swapaxes(0, 1)
    products = (adjoint(heard) @ heard).reshape(len(heard), -1)
    # With guard bands, lag 0 would leak into its neighbours.
    spectrum = np.zeros((frame.fft_size, products.shape[1]), complex)
    spectrum[frame.bins[plan.used]] = products - products.mean(axis=0)
    norms = np.linalg.norm(np.fft.fft(spectrum, axis=0)[: plan.taps], axis=1)
    norms[0] = np.linalg.norm(products.sum(axis=0))
    return [0, *(1 + np.flatnonzero(norms[1:] > norms.mean())).tolist()]


def sure_taps(lags: Sequence[int]) -> list[int]:
    """The set T of (30), which holds four of the taps. With three taps it is that of (24)."""
    if len(lags) < 3:
        return list(lags)
    third, second, last = lags[-3:]
    return sorted({0, last - second, last - third, second - third, third, second, last})


class Residual(NamedTuple):
    """What a support leaves of the dictionary and of the measurements."""

    atoms: Complex  # [user, measurement, column]
    weighted: Complex  # the covariance times those
    power: Real  # [user]

    @property
    def correlations(self) -> Real:
        """[user, column]: the squared norms in (31) and (33)."""
        return (self.atoms.conj() * self.weighted).real.sum(axis=1)

    def without(self, columns: Iterable[int]) -> Residual:
        atoms, weighted, power = self
        for column in columns:
            own, own_weighted = atoms[..., [column]], weighted[..., [column]]
            size = (adjoint(own) @ own).real + 1e-9
            shares = adjoint(own) @ atoms / size
            power = power - ((adjoint(own) @ own_weighted).real / size)[:, 0, 0]
            atoms, weighted = atoms - own * shares, weighted - own_weighted * shares
        return Residual(atoms, weighted, np.maximum(power, FLOOR / 2))


class Problem:
    """Some users' measurements, on delays `step` fine steps apart. Atoms have unit norm, and each
    covariance a mean diagonal of 1."""

    def __init__(self, plan: SparsePlan, measured: Complex, users: Index, step: int) -> None:
        self.counts, self.step, self.antennas = plan.counts[users], step, measured.shape[2]
        own = measured[users].astype(complex)
        covariance = own @ adjoint(own) / self.antennas
        self.scales = np.trace(covariance, axis1=1, axis2=2).real / self.counts + 1e-36
        self.covariance = covariance / self.scales[:, None, None] + FLOOR * np.eye(own.shape[1])
        self.energies = (plan.amplitudes[users] ** 2).sum(axis=1)
        atoms = plan.atoms(np.arange(0, len(plan.responses), step))[users]
        atoms = atoms.astype(complex) / np.sqrt(self.energies)[:, None, None]
        self.whole = Residual(atoms, self.covariance @ atoms, self.counts * (1 + FLOOR))

    def solve(
        self, support: Sequence[int], ridge: Real | float = _RIDGE
    ) -> tuple[Complex, Complex, Real]:
        """The inverse Gram matrix, the weights [user, path, measurement], and each path's power."""
        atoms = self.whole.atoms[..., support]
        inverse = np.linalg.inv(
            adjoint(atoms) @ atoms + np.asarray(ridge)[..., None] * np.eye(len(support))
        )
        weights = inverse @ adjoint(atoms)
        return inverse, weights, (weights @ self.covariance * weights.conj()).real.sum(axis=2)

    def noise(self, support: Sequence[int]) -> Real:
        """[user], in the covariance's units and with its floor."""
        return self.whole.without(support).power / (self.counts - len(support))


def _select(scores: Real, paths: int, lags: Sequence[int], among: Iterable[int]) -> list[int]:
    """The best four of T, then the best of the lags; any other taps only if those run out."""
    ranked, sure = sorted(among, key=lambda tap: -scores[tap]), sure_taps(lags)
    chosen = [tap for tap in ranked if tap in sure][: min(4, paths)]
    for allowed in (lags, ranked):
        chosen += [tap for tap in ranked if tap in allowed and tap not in chosen]
    return sorted(chosen[:paths])


def pursue(problem: Problem, paths: int, lags: Sequence[int]) -> list[int]:
    """Algorithm 1. With no lags it is subspace pursuit on all users and antennas at once."""
    if len(lags) == paths:
        return list(lags)
    taps, weights = problem.whole.atoms.shape[2], problem.scales / problem.scales.max()
    support: list[int] = []
    residual = problem.whole
    for _ in range(4 * paths):
        fresh = [tap for tap in range(taps) if tap not in support]
        merged = sorted(support + _select(weights @ residual.correlations, paths, lags, fresh))
        scores = np.zeros(taps)
        scores[merged] = weights @ problem.solve(merged)[2]  # step B
        refined = _select(scores, paths, lags, merged)  # (34)
        left = problem.whole.without(refined)
        if support and weights @ left.power >= weights @ residual.power:
            break
        support, residual = refined, left
    return support


class Fit(NamedTuple):
    """One user's result."""

    delays: Index  # [path], in fine steps
    gains: Complex  # [path, antenna]
    noise: float
    error: float


def spread_of(plan: SparsePlan, inverse: Complex, delays: Index) -> Real:
    """[user]: what a fit makes of the noise, over the whole band; 1 for each distinct path."""
    apart = delays - delays[:, None]
    overlaps = np.where(apart < 0, plan.overlaps.conj()[abs(apart)], plan.overlaps[abs(apart)])
    return np.abs((inverse * overlaps.T).sum(axis=(1, 2)))


def fit(
    plan: SparsePlan, problem: Problem, measured: Complex, support: Sequence[int], shrink: bool
) -> list[Fit]:
    """Step D. With `shrink` it is LMMSE, with the paths' powers learned in two rounds."""
    noise = np.maximum(problem.noise(support) - FLOOR, FLOOR / 10)[:, None]
    ridge = noise / problem.counts[:, None] + np.zeros(len(support)) if shrink else _RIDGE
    inverse, weights, powers = problem.solve(support, ridge)
    for _ in range(2 * shrink):
        inverse, weights, powers = problem.solve(support, noise / (powers + 1e-12) + _RIDGE)
    delays = problem.step * np.array(support)
    noise = noise[:, 0] * problem.scales
    errors = noise / problem.energies * spread_of(plan, inverse, delays)
    gains = weights @ measured / np.sqrt(problem.energies)[:, None, None]
    return [Fit(delays, *own) for own in zip(gains, noise, errors, strict=True)]


def as_estimate(frame: Frame, plan: SparsePlan, fits: Sequence[Fit]) -> Estimate:
    antennas, ones = fits[0].gains.shape[1], np.ones((frame.users, frame.symbols))
    terms = np.empty((1, frame.users, frame.subcarriers, antennas), np.complex64)
    for own, out in zip(fits, terms[0], strict=True):
        np.matmul(plan.responses[own.delays].T, own.gains.astype(np.complex64), out=out)
    noise = max(sorted(own.noise for own in fits)[(len(fits) - 1) // 2], 1e-30)
    errors = np.array([[own.error] for own in fits]) * ones
    return Estimate(terms, ones[..., None], errors, noise, np.ones(antennas))


def find_paths(
    frame: Frame, plan: SparsePlan, grid: Complex, slot: int, paths: int, lag_antennas: int
) -> list[Fit]:
    """The paper's estimator. grid: [symbol, subcarrier, antenna]."""
    measured = measurements(frame, plan, grid, slot)
    problem = Problem(plan, measured, np.arange(frame.users), FINE)
    support = pursue(problem, paths, significant_lags(frame, plan, grid, lag_antennas))
    return fit(plan, problem, measured, support, False)
