"""The paper's closed forms, for users of equal power whose data is known equally well."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Complex
from ...frame import Frame
from ...receivers.miced.covariances import Leakage


def least_leakage(frame: Frame, quality: float) -> Leakage:
    """Theorem 1: (23) to (26). `quality` is the power of the data's estimates; 0 gives Lemma 1.

    With pilots of energy e, data of power p on n symbols, that quality s, and d = e + p s n, the
    observation's covariance is at least
    R + a (1 - s) R(own cell) + a R(other cells) + (e / d)^2 R(same pilot) + noise I / d,
    where a = p / d for superimposed pilots and p / (e^2 / (p s (n - K)) + e + d) for regular ones.
    """
    users = frame.users
    pilot = float((np.abs(frame.pilots[0, :, 0]) ** 2).sum())  # q times its length
    power, length = float(frame.data_gain.max()) ** 2, int(frame.is_data[0, :, 0].sum())
    known = power * quality
    energy = pilot + known * length
    if length == frame.symbols:
        data = power / energy
    else:
        free = known * (length - users)
        data = power * free / (pilot**2 + free * (pilot + energy))
    ones = np.ones(users)
    return Leakage(
        np.full((users, users), data * (1 - quality)),
        np.eye(users) * (pilot / energy) ** 2,
        data * ones,
        ones / energy,
    )


def channel_error(matrices: Complex, leakage: Leakage) -> float:
    """(12) and (13): the mean over the users at one antenna. See miced_covariances.Given."""
    own = matrices[: len(leakage.noise)]
    added = np.tensordot(np.column_stack(leakage).astype(np.float32), matrices, 1)
    traces = np.einsum("kmn,knm->k", own, np.linalg.solve(own + added, added))
    return float(traces.real.mean() / own.shape[1])


def spectral_efficiency(frame: Frame, values: Complex, sent: Complex) -> float:
    """(18), as the mean over the users. Both arrays are [user, data place]."""
    power = (np.abs(sent) ** 2).mean(axis=1)
    useful = np.abs((values * sent.conj()).mean(axis=1)) ** 2 / power
    sinr = useful / ((np.abs(values) ** 2).mean(axis=1) - useful)
    return float(frame.is_data.mean() * np.log2(1 + sinr).mean())
