"""The modes of a channel over frequency, learned from its correlations with known symbols."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Complex, Real
from ..linear import smoothing
from ..linear.bases import WindowShape


def learn_modes(
    shape: WindowShape, matched: Complex, strength: float, draws: int
) -> tuple[Real, Complex]:
    """The eigenvalues and vectors [rank, mode] of a user's covariance over frequency.

    matched: [window, rank, antenna], `strength` times the coefficients, with noise of that power.
    """
    atoms = shape.atoms
    periodogram = (np.abs(atoms.conj() @ matched) ** 2).sum(axis=(0, 2)) / (draws * strength)
    profile = smoothing.delay_profiles(shape.blur, shape.floor, periodogram) / strength
    powers, modes = np.linalg.eigh(atoms.T * profile @ atoms.conj())
    return np.maximum(powers, 0), modes
