"""What the pilots of an FBMC frame fix of the joint channel estimator, (8) to (16)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...base.arrays import Complex, Index, Real
from ...base.sparse import SparseMap
from ...chain.fbmc_pilots import delay_window, noise_covariance, pilot_matrix
from ...frame.fbmc import FbmcFrame

_PROBES = 32
_LOADING = 1e-3


@dataclass(frozen=True)
class MvuPlan:
    delays: Index  # [tap], in samples
    solve: Complex  # [user * tap, pilot symbol * subcarrier]: (12)
    tap_error: Real  # [user, tap]: the variances at unit noise; they sum to (14)
    response: Complex  # [subcarrier, tap]: from taps to the centres of the subcarriers
    noise_gain: Real  # [user, subcarrier]: the error at unit noise; its mean is (16)
    probes: SparseMap  # sums of places, of unit noise gain, in which the pilots cancel
    probes_are_clean: bool = True


@lru_cache(maxsize=8)
def mvu_plan(frame: FbmcFrame, taps: int | None = None, early: int | None = None) -> MvuPlan:
    delays, width = delay_window(frame, taps, early), frame.subcarriers
    # No data reaches the symbol before the pilots. What they do not explain there is noise.
    symbols = np.append(frame.pilot_symbols, frame.pilot_symbols[0] - 2)
    count, probes = len(frame.pilot_symbols) * width, min(_PROBES, width // 2)
    used = np.append(np.arange(count), count + (2 * np.arange(probes) + 1) * width // (2 * probes))
    matrix = pilot_matrix(frame, symbols, delays)[used]
    covariance = noise_covariance(frame, symbols, used)

    whitened = np.linalg.solve(covariance[:count, :count], matrix[:count]).conj().T
    information = whitened @ matrix[:count]
    if width < frame.fft_size:
        # The pilots say nothing of the guard bands, so (12) alone is all but singular.
        information += _LOADING * information.diagonal().real.mean() * np.eye(len(information))
    solve = np.linalg.solve(information, whitened)  # (12)

    by_user = solve.reshape(frame.users, len(delays), count)
    errors = by_user @ covariance[:count, :count] @ by_user.conj().swapaxes(1, 2)
    response = np.exp(-2j * np.pi * np.outer(frame.bins, delays) / frame.fft_size)
    noise_gain = ((response @ errors) * response.conj()).real.sum(axis=2)

    left = np.hstack([np.eye(probes), -matrix[count:] @ solve])
    order = np.roll(np.arange(len(used)), probes)
    left /= np.sqrt(((left @ covariance[order][:, order]) * left.conj()).real.sum(axis=1))[:, None]
    places = (symbols[:, None] * width + np.arange(width)).ravel()[used[order]]
    tap_error = errors.diagonal(axis1=1, axis2=2).real
    return MvuPlan(delays, solve, tap_error, response, noise_gain, SparseMap.of([(places, left)]))
