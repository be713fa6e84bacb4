"""EM-SP for an unknown number of paths: the support grows until what it leaves is white."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...base.arrays import Complex, Mask, Real
from ...frame import Frame
from .plan import FINE, MAX_PATHS, SparsePlan
from .prototype import (
    Fit,
    Problem,
    Residual,
    fit,
    measurements,
    pursue,
    significant_lags,
    spread_of,
)

_REVISED = 8  # larger supports only grow
_DEVIATIONS = 4.5
_FEW_PATHS, _USUAL_SPREAD = 4, 2


def _shares(residual: Residual) -> Real:
    """[user, column]: the share of the residual that each column would remove."""
    sizes = (residual.atoms.conj() * residual.atoms).real.sum(axis=1)
    return residual.correlations * (sizes > 1e-3) / (sizes + 1e-9) / residual.power[:, None]


def _stands_out(ratio: Real, samples: int) -> Mask:
    """`ratio` is a column's power over that of an average direction, which is 1 in white noise."""
    return ratio > 1 + _DEVIATIONS / np.sqrt(samples)


def _cost(problem: Problem, support: Sequence[int]) -> float:
    return float(np.log(problem.whole.without(support).power).mean())


def _revise(problem: Problem, support: list[int]) -> None:
    """Chooses each column again, given the others."""
    for _ in range(3):
        before, passed = list(support), problem.whole
        for i, column in enumerate(before):
            shares = _shares(passed.without(support[i + 1 :])).mean(axis=0)
            if shares.max() > shares[column] + 1e-4:
                support[i] = int(shares.argmax())
            passed = passed.without(support[i : i + 1])
        if support == before:
            return


def grow(problem: Problem, lags: Sequence[int]) -> tuple[list[int], Mask]:
    """The support, and for each user whether it is both sparse and complete."""
    support: list[int] = []
    residual, limit = problem.whole, min(problem.counts.min() - 1, MAX_PATHS)
    while True:
        ratios = _shares(residual) * (problem.counts - len(support))[:, None]
        best = ratios.mean(axis=0)
        wanted = _stands_out(best.max(), problem.antennas * len(ratios))
        if len(support) == limit or (support and not wanted):
            complete = ~_stands_out(ratios.max(axis=1), problem.antennas)
            return support, complete & (2 * len(support) <= problem.counts)
        support.append(int(best.argmax()))
        if not 1 < len(support) <= _REVISED:
            residual = residual.without(support[-1:])
            continue
        if len(lags) >= len(support):
            proposal = pursue(problem, len(support), lags)
            if _cost(problem, proposal) < _cost(problem, support) - 1e-3:
                support = proposal
        _revise(problem, support)
        residual = problem.whole.without(support)


def _promised(plan: SparsePlan, problem: Problem, support: Sequence[int]) -> Real:
    """[user]: the error. Many paths can fit the pilots and miss the subcarriers between them."""
    noise = problem.noise(support)
    if len(support) <= _FEW_PATHS:
        return noise * (len(support) + 1)
    inverse = problem.solve(support, noise[:, None] + np.zeros(len(support)))[0]
    spread = spread_of(plan, inverse, problem.step * np.array(support))
    return noise * (np.maximum(len(support), spread / _USUAL_SPREAD) + 1)


def find_paths(
    frame: Frame, plan: SparsePlan, grid: Complex, slot: int, lag_antennas: int
) -> list[Fit]:
    """Tries common whole delays, common fine ones, and then each user's own, while any user's
    support is in doubt. A later one must promise clearly less error."""
    measured, everyone = measurements(frame, plan, grid, slot), np.arange(frame.users)
    lags = significant_lags(frame, plan, grid, lag_antennas)
    groups = [everyone, *(everyone[:, None] if frame.users > 1 else [])]
    fits, scores, settled = {}, np.full(frame.users, np.inf), np.zeros(frame.users, bool)
    for users in groups:
        for step in (FINE, 1):
            if settled[users].all():
                break
            problem = Problem(plan, measured, users, step)
            support, good = grow(problem, lags if users is everyone and step == FINE else [])
            promised = _promised(plan, problem, support)
            found = fit(plan, problem, measured[users], support, True)
            for i in np.flatnonzero(~settled[users] & (promised < 0.8 * scores[users])):
                fits[users[i]], scores[users[i]], settled[users[i]] = found[i], promised[i], good[i]
    return [fits[user] for user in everyone]
