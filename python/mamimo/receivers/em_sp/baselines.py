"""The baselines for EM-SP: greedy pursuits that use no lags."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Complex, Index, Real
from ...frame import Frame
from ...phy.stages import Estimate
from .plan import FINE, SparsePlan
from .prototype import Fit, Problem, adjoint, as_estimate, fit, measurements, pursue

BASELINES = ("sp", "omp", "joint-sp", "somp")


def simultaneous_omp(problem: Problem, paths: int) -> list[int]:
    """One support for all users and antennas."""
    support: list[int] = []
    residual = problem.whole
    for _ in range(paths):
        scores = problem.scales @ residual.correlations
        scores[support] = -1
        support.append(int(scores.argmax()))
        residual = residual.without(support[-1:])
    return support


def _least_squares(atoms: Complex, measured: Complex, support: Index) -> tuple[Complex, Complex]:
    """atoms: [tap, measurement]; the rest is [antenna, ...]. Returns the gains and the residual."""
    chosen = atoms[support].swapaxes(1, 2)
    gram = adjoint(chosen) @ chosen + 1e-6 * np.vdot(atoms[0], atoms[0]) * np.eye(support.shape[1])
    gains = np.linalg.solve(gram, adjoint(chosen) @ measured[..., None])
    return gains[..., 0], measured - (chosen @ gains)[..., 0]


def _widened(atoms: Complex, residual: Complex, support: Index, count: int) -> Index:
    scores = np.abs(residual @ adjoint(atoms))
    np.put_along_axis(scores, support, -1, axis=1)
    return np.hstack([support, np.argsort(-scores)[:, : min(count, len(atoms) - support.shape[1])]])


def omp(atoms: Complex, measured: Complex, paths: int) -> Index:
    """Each antenna's own support, [antenna, path]."""
    support, residual = np.zeros((len(measured), 0), int), measured
    for _ in range(paths):
        support = _widened(atoms, residual, support, 1)
        residual = _least_squares(atoms, measured, support)[1]
    return support


def subspace_pursuit(atoms: Complex, measured: Complex, paths: int) -> Index:
    """Each antenna's own support, [antenna, path]."""
    support = _widened(atoms, measured, np.zeros((len(measured), 0), int), paths)
    residual, going = _least_squares(atoms, measured, support)[1], np.arange(len(measured))
    while len(going):
        merged = _widened(atoms, residual[going], support[going], paths)
        sizes = np.abs(_least_squares(atoms, measured[going], merged)[0])
        refined = np.sort(np.take_along_axis(merged, np.argsort(-sizes)[:, :paths], axis=1))
        left = _least_squares(atoms, measured[going], refined)[1]
        better = np.linalg.norm(left, axis=1) < np.linalg.norm(residual[going], axis=1)
        going = going[better]
        support[going], residual[going] = refined[better], left[better]
    return support


def _fit_apart(plan: SparsePlan, user: int, measured: Complex, method: str, paths: int) -> Fit:
    delays, count = FINE * np.arange(plan.taps), plan.counts[user]
    atoms, own = plan.atoms(delays)[user].T.astype(complex), measured[user].T
    support = (omp if method == "omp" else subspace_pursuit)(atoms, own, paths)
    values, residual = _least_squares(atoms, own, support)
    gains = np.zeros((len(own), plan.taps), complex)
    np.put_along_axis(gains, support, values, axis=1)
    noise = np.linalg.norm(residual) ** 2 / len(own) / (count - paths)
    return Fit(delays, gains.T, noise, noise * paths / (plan.amplitudes[user] ** 2).sum())


def estimate(
    frame: Frame, plan: SparsePlan, grid: Complex, slot: int, method: str, paths: int
) -> Estimate:
    measured, users = measurements(frame, plan, grid, slot), np.arange(frame.users)
    if method in ("sp", "omp"):
        return as_estimate(
            frame, plan, [_fit_apart(plan, u, measured, method, paths) for u in users]
        )
    problem = Problem(plan, measured, users, FINE)
    support = simultaneous_omp(problem, paths) if method == "somp" else pursue(problem, paths, [])
    return as_estimate(frame, plan, fit(plan, problem, measured, support, False))


def on_true_support(
    frame: Frame, plan: SparsePlan, grid: Complex, slot: int, delays: Real, noise: float
) -> Estimate:
    """Least squares, given the delays [user, path] in samples."""
    turns = frame.bins[:, None] * delays[:, None] / frame.fft_size
    responses = np.exp(-2j * np.pi * turns).astype(np.complex64)
    atoms = np.take_along_axis(responses, plan.subcarriers[..., None], axis=1)
    weights = np.linalg.pinv(plan.amplitudes[..., None] * atoms, 1e-4)
    terms = responses @ (weights @ measurements(frame, plan, grid, slot))
    errors = noise * np.linalg.norm(responses @ weights, axis=(1, 2)) ** 2 / frame.subcarriers
    ones = np.ones((frame.users, frame.symbols))
    return Estimate(
        terms[None], ones[..., None], errors[:, None] * ones, noise, np.ones(grid.shape[2])
    )
