"""MICED's estimation and combining for a channel that is smooth over frequency and time.

A user's channel is `carrier[t] * ramp[k] * (shapes[t] @ coefficients @ basis[k])`. All levels are
in units of the noise. docs/receivers/miced.md derives the steps.
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Complex, Real
from ...chain.prototype import Beliefs
from ...frame import Frame
from ...phy.stages import Estimate, Symbols
from ..linear import detector, smoothing
from ..linear.bases import DEFAULT_SPAN, bases_for
from ..wideband.modes import learn_modes

WORTH_A_TERM = 0.01  # of the noise power, over all users


class WidebandEqualizer:
    """That of one band of the frame, by its index."""

    def __init__(self, frame: Frame, span: int = DEFAULT_SPAN, index: int = 0) -> None:
        self.whole, self.span, self.index = frame, span, index

    def start(self, grid: Complex, slot: int) -> Symbols:
        solutions = smoothing.solve(self.whole, grid, slot, self.span)
        self.band, self.windows, coefficients, first = solutions[self.index]
        self.frame, grid = self.band.frame, grid[self.band.area]
        self.shapes, self.motions = bases_for(self.whole, self.span).times[len(grid)]
        self.estimate = self.first = first
        self.whitening = np.sqrt(first.antenna_weights / first.noise)
        self.alive = max(1, np.count_nonzero(self.whitening))
        self.carriers = first.time_weights.sum(axis=2)  # [user, symbol]: the frequency offsets
        shares = self.shapes.T @ (first.time_weights * self.carriers[..., None].conj())
        # [user, term, window, rank, antenna]
        self.coefficients = np.einsum("ujc,wcurm->ujwrm", shares / len(grid), coefficients)
        self.coefficients *= self.whitening
        return detector.detect(grid, first, spans=self.band.spans)

    def turn(self, turns: Complex) -> None:
        self.carriers = self.carriers * turns
        self.first = self.first._replace(time_weights=self.first.time_weights * turns[..., None])

    def restart(self) -> None:
        return None

    def snrs_alone(self) -> Real:
        first = self.first
        power = (np.abs(first.terms) ** 2).sum(axis=3).mean(axis=2).max(axis=0)
        power += len(first.antenna_weights) * first.error.min(axis=1)
        return power * first.antenna_weights.max() / first.noise

    def cancel(self, grid: Complex, priors: Beliefs) -> Symbols:
        self.estimate, gains = self.first, self.frame.data_gain
        return detector.detect_with(
            grid[self.band.area], self.first, *priors, gains, self.band.spans
        )

    def _terms(self, user: int) -> Complex:
        """[term, subcarrier, antenna]."""
        return self.windows.expand(self.coefficients[user].swapaxes(0, 1))

    def _heard(self, user: int, sent: Complex) -> Complex:
        """[symbol, subcarrier, antenna]: what the array gets of sent [symbol, subcarrier]."""
        mixed = self.shapes * self.carriers[user, :, None]
        return np.tensordot(mixed, self._terms(user), 1) * sent[..., None]

    def _update(self, user: int, residual: Complex, beliefs: Beliefs, weights: Real) -> Real:
        """Estimates one user anew, given the others. Returns its error [symbol, subcarrier]."""
        plan, shapes, basis = self.windows, self.shapes, self.windows.shape.basis
        old, sent = self.coefficients[user], beliefs.mean[user]
        # The beliefs lean towards the noise that formed them. By Stein's lemma, that adds their
        # variance times the old channel to the correlation, which is taken out here.
        leaning = self._heard(user, weights * beliefs.variance[user])
        products = (weights * sent.conj())[..., None] * residual - leaning
        products = np.tensordot(shapes.T * self.carriers[user].conj(), products, 1)
        products *= plan.ramp.conj()[:, None]
        precision = shapes.T * (weights * np.abs(sent) ** 2).mean(axis=1) @ shapes
        matched = basis.T @ products[:, plan.subcarriers] + np.tensordot(
            precision, old, 1
        )  # as (22)

        draws = len(plan.starts) * self.alive
        powers, modes = learn_modes(plan.shape, matched[0], precision[0, 0], draws)
        matched = modes.conj().T @ matched
        seen = np.einsum("iwrm,jwrm->rij", matched, matched.conj()) / draws

        # Lemma 1 for each mode and each candidate Doppler spread. The likeliest one is kept.
        priors = powers[:, None, None] * self.motions[:, None]
        spread = np.eye(len(precision)) + priors @ precision
        filters = np.linalg.solve(spread, priors)
        likelihood = np.einsum("crij,rji->c", filters, seen).real - np.linalg.slogdet(spread)[
            1
        ].sum(axis=1)
        best = filters[likelihood.argmax()]
        self.coefficients[user] = modes @ np.einsum("rij,jwrm->iwrm", best, matched)

        pieces = zip(plan.starts, plan.bounds[:-1], plan.bounds[1:], strict=True)
        shares = np.abs(np.concatenate([basis[a - s : b - s] for s, a, b in pieces]) @ modes) ** 2
        return np.einsum("ti,rij,tj->tr", shapes, best, shapes) @ shares.T

    def _powers(self) -> Real:
        """[user, term]: at one antenna and subcarrier."""
        values = self.windows.subcarriers.size * self.alive
        return (np.abs(self.coefficients) ** 2).sum(axis=(2, 3, 4)) / values

    def _unexplained(self, residual: Complex, missed: Real) -> Real:
        """[symbol]: the power that is neither noise nor doubt, but a wrong channel or belief."""
        power = (np.abs(residual) ** 2).sum(axis=2).mean(axis=1) / self.alive
        return np.maximum(power - 1 - missed.mean(axis=1), 0)

    def refine(self, grid: Complex, beliefs: Beliefs, priors: Beliefs | None = None) -> Symbols:
        frame, users, grid = self.frame, range(self.frame.users), grid[self.band.area]
        residual = grid * self.whitening - sum(self._heard(u, beliefs.mean[u]) for u in users)
        # What the beliefs miss of the symbols is further noise, as in (21).
        by_symbol = beliefs.variance.sum(axis=2) / np.maximum(frame.is_data.sum(axis=2), 1)
        missed = np.einsum("u,ut,utk->tk", self._powers().sum(axis=1), by_symbol, frame.is_data)
        weights = 1 / (1 + missed + self._unexplained(residual, missed)[:, None])
        errors = np.zeros(frame.pilots.shape)
        for user in users:
            before = self._heard(user, beliefs.mean[user])
            errors[user] = self._update(user, residual, beliefs, weights)
            residual += before - self._heard(user, beliefs.mean[user])

        tails = self._powers().sum(axis=0)[::-1].cumsum()[::-1]
        kept = max(1, np.count_nonzero(tails > WORTH_A_TERM))
        terms = np.stack([self._terms(user)[:kept] for user in users], axis=1)
        time_weights = self.shapes[:, :kept] * self.carriers[..., None]
        alive = 1.0 * (self.whitening > 0)
        error = errors.mean(axis=2) + self._unexplained(residual, missed) / frame.users
        self.estimate = Estimate(terms, time_weights, error, 1.0, alive)

        # (19) with an LMMSE filter for what is left of each user after the cancellation.
        mean, variance = priors or beliefs
        found = detector.detect_with(
            residual, self.estimate, mean - beliefs.mean, variance, frame.data_gain, self.band.spans
        )
        # Each place has drawn the estimate towards its own noise. This leaves it out again.
        left = variance.sum(axis=(1, 2)) / frame.is_data.sum(axis=(1, 2))
        own_pull = self.alive * errors * (left[:, None, None] + 1 / (found.sinr + 1e-6))
        own_pull /= 1 + self.estimate.error.sum(axis=0).mean()
        return Symbols(beliefs.mean * np.maximum(1 - own_pull, 0) + found.values, found.sinr)
