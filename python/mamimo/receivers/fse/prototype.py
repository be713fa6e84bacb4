"""Two-stage equalisation of FBMC: a combiner, then a short filter for each user and subcarrier.

A fully loaded OQAM signal is white and circular. The real-valued design of Appendix A then has the
same solution as a complex one of half its size, in which a filter F leaves of an equivalent channel
H the error mean(|F H - 1|^2), weighted by the pulse's power spectrum. That is the form used here.
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Complex, Real
from ...frame.fbmc import FbmcFrame
from ...phy.stages import Estimate, Symbols
from .plan import NEIGHBOURS, REACH, FsePlan

DESIGNS = ("equivalent", "estimated", "known")


def combiners(plan: FsePlan, estimate: Estimate, method: str) -> tuple[Complex, Real]:
    """(21), scaled to unit gain. The estimate's error counts as noise.

    Returns W^H as [subcarrier, user, antenna], and the noise that it leaves, [user, subcarrier].
    """
    channel = estimate.terms[0].transpose(1, 2, 0)
    noise = estimate.noise + estimate.error[:, 0].sum() * plan.error_spread[:, None, None]
    weights = estimate.antenna_weights
    combiner = channel.conj().swapaxes(1, 2) * weights / noise
    gram = combiner @ channel
    if method != "mr":
        # The small loading keeps users with equal channels finite in float32.
        identity = np.eye(gram.shape[1])
        loading = identity * ((1.0 if method == "lmmse" else 1e-12) + 1e-6 * gram.real)
        combiner = np.linalg.solve(gram + loading, combiner)
    gain = np.einsum("mka,mak->mk", combiner, channel).real[..., None]
    combiner = np.where(gain > 1e-6, combiner / np.maximum(gain, 1e-6), 0)
    return combiner, (np.abs(combiner) ** 2 * noise / np.maximum(weights, 1e-30)).sum(axis=2).T


def neighbourhoods(plan: FsePlan, channel: Complex) -> Complex:
    """[user, subcarrier, antenna] to [user, subcarrier, antenna, neighbour]."""
    edges = np.array([plan.edges.of_rows(own) for own in channel])
    wider = np.concatenate([edges[:, :REACH], channel, edges[:, REACH:]], axis=1)
    return np.lib.stride_tricks.sliding_window_view(wider, len(NEIGHBOURS), axis=1)


def design_taps(plan: FsePlan, channel: Complex, disturbance: Real) -> Complex:
    """(58), scaled to unit gain. Both inputs are [..., point]. Returns [..., tap]."""
    matched = plan.responses.conj().T * plan.weights
    covariance = (matched * (np.abs(channel) ** 2 + disturbance)[..., None, :]) @ plan.responses
    covariance += np.eye(len(matched)) * (1e-6 * covariance.real + 1e-12)
    wanted = channel.conj() @ matched.T
    taps = np.linalg.solve(covariance, wanted[..., None])[..., 0]
    gain = (taps * wanted.conj()).real.sum(axis=-1, keepdims=True)
    return np.where(gain > 1e-6, taps / np.maximum(gain, 1e-6), 0)


def equalize(
    frame: FbmcFrame,
    plan: FsePlan,
    grid: Complex,
    estimate: Estimate,
    method: str = "lmmse",
    design: str = "equivalent",
    correct: bool = True,
    profile: Complex | None = None,
) -> Symbols:
    """grid: [symbol, subcarrier, antenna]. profile: [user, neighbour], for the design `known`."""
    combiner, noise = combiners(plan, estimate, method)
    combined = (combiner @ grid.transpose(1, 2, 0)).transpose(1, 2, 0)  # (20), [user, symbol, m]

    # (28), (41) and (45) for every pair of users, as [sender, user, subcarrier, neighbour].
    channel, users = estimate.terms[0], np.arange(frame.users)
    around = neighbourhoods(plan, channel)
    equivalent = (combiner @ around).swapaxes(1, 2)
    own = equivalent[users, users]
    leaks = np.abs(equivalent @ plan.interpolation.T) ** 2
    leaks[users, users] = 0
    disturbance = leaks.sum(axis=0) + noise[..., None]

    # The Fourier transform of (40), summed over the antennas. Its centre is the channel's power.
    weighted = (channel.conj() * estimate.antenna_weights)[:, :, None]
    measured = (weighted @ around).mean(axis=1)
    power = np.maximum(measured[..., REACH, None].real, 1e-30)
    # The share of that power which is the estimate's error: 1 - 1 / (1 + sigma_ef^2) in (39).
    errors = estimate.error[:, :1, None] * np.count_nonzero(estimate.antenna_weights)
    share = np.minimum(errors / power, 0.9) * correct
    own = own - share * plan.error_shape  # (44) and (48)
    if design == "known":
        assert profile is not None
        assumed = (1 - share) * profile[:, None]  # (39)
    else:
        assumed = own if design == "equivalent" else measured / power - share * plan.error_shape

    taps = design_taps(plan, assumed @ plan.interpolation.T, disturbance)
    response = taps @ plan.responses.T
    missed = np.abs(response * (own @ plan.interpolation.T) - 1) ** 2
    error = (missed + np.abs(response) ** 2 * disturbance) @ plan.weights + plan.floor
    sinr = np.where(taps.any(axis=2) & (noise > 0), 1 / error, 0)

    count = taps.shape[2]
    padded = np.pad(combined, [(0, 0), (count // 2, count // 2), (0, 0)])
    late = (padded[:, count - 1 - tap :][:, : frame.symbols] for tap in range(count))
    real = sum(taps[:, None, :, tap] * values for tap, values in enumerate(late)).real  # (53)
    values = real + 1j * np.roll(real, -1, axis=1)
    return Symbols(values * frame.is_data, sinr[:, None] * frame.is_data)
