"""The joint channel estimator for FBMC."""

import numpy as np
import pytest
from fbmc_helpers import basis, fbmc_frame, received_grid
from gnuradio.mamimo.chain.fbmc_pilots import noise_covariance, pilot_matrix
from gnuradio.mamimo.phy import fbmc, kernels
from gnuradio.mamimo.receivers.fse import mvu
from gnuradio.mamimo.receivers.fse.mvu_plan import mvu_plan
from gnuradio.mamimo.receivers.fse.settings import FseSettings
from helpers import gaussian, relative_error


def pilots_through(frame, plan, responses):
    """The samples of pilots alone, through responses [user, tap, antenna]."""
    sent = fbmc.modulate(frame, frame.pilots.transpose(1, 2, 0))
    return sum(np.roll(sent, d, axis=0) @ responses[:, i] for i, d in enumerate(plan.delays))


@pytest.mark.parametrize("keys", [{}, {"users": 7, "pilots": {"symbols": 2}}, {"overlap": 2}])
def test_impulse_responses_are_exact_without_noise(keys, rng):
    frame = fbmc_frame(**keys)
    plan = mvu_plan(frame)
    responses = gaussian(rng, frame.users, len(plan.delays), 3)
    grid = fbmc.demodulate(frame, pilots_through(frame, plan, responses))
    assert relative_error(mvu.impulse_responses(frame, plan, grid), responses) < 1e-5


def test_noise_covariance_has_the_shift_between_symbols():
    frame = fbmc_frame(fft_size=8, subcarriers=8, users=2, pilots={"symbols": 2})
    times = np.arange(frame.lengths[0])
    pulses = np.array([basis(frame, n, k, times) for n in frame.pilot_symbols for k in range(8)])
    covariance = noise_covariance(frame, frame.pilot_symbols, np.arange(16))
    assert relative_error(covariance, pulses.conj() @ pulses.T) < 1e-9
    # Without the shift, the same subcarrier of two symbols would be fully correlated.
    assert abs(covariance[0, 8]) < 0.01


@pytest.mark.parametrize("symbols", [1, 2])
def test_errors_follow_the_papers_formulas(symbols, rng):
    frame = fbmc_frame(symbols=8, pilots={"symbols": symbols})
    plan = mvu_plan(frame)
    matrix = pilot_matrix(frame, frame.pilot_symbols, plan.delays)
    covariance = noise_covariance(frame, frame.pilot_symbols, np.arange(64 * symbols))
    total = np.trace(np.linalg.inv(matrix.conj().T @ np.linalg.solve(covariance, matrix))).real
    grid = fbmc.demodulate(frame, gaussian(rng, frame.lengths[0], 400))
    errors = np.abs(mvu.impulse_responses(frame, plan, grid)) ** 2
    assert errors.mean(axis=2).sum() == pytest.approx(total, rel=0.03)  # (14)
    assert plan.tap_error.sum() == pytest.approx(total)
    estimate = mvu.estimate(frame, plan, grid)
    assert estimate.noise == pytest.approx(1, rel=0.04)
    assert estimate.error.mean() == pytest.approx(total / frame.users, rel=0.04)  # (16)
    assert np.mean(np.abs(estimate.terms) ** 2) == pytest.approx(total / frame.users, rel=0.03)


@pytest.mark.parametrize("overlap", [2, 3, 4])
@pytest.mark.parametrize("snr_db", [-10, 25])
def test_noise_is_learned_under_pilots_and_data(overlap, snr_db):
    frame = fbmc_frame(overlap=overlap)
    grid, _ = received_grid(frame, 64, snr_db, delay_spread=50e-9, whole_samples=True)
    noise = mvu.estimate(frame, mvu_plan(frame), grid).noise
    assert noise == pytest.approx(10 ** (-snr_db / 10), rel=0.15)


@pytest.mark.parametrize(
    ("keys", "antennas", "serving"),
    [({}, 64, 0), ({"subcarriers": 45, "users": 3, "pilots": {"symbols": 2}}, 21, 2), ({}, 3, 5)],
)
def test_kernel_matches_its_prototype(keys, antennas, serving, target):
    frame = fbmc_frame(**keys)
    grid, _ = received_grid(frame, antennas, 10)
    grid[..., 0] *= 0
    grid[..., 1] *= 5
    kernel = FseSettings(serving_aps=serving, ap_antennas=3).make_estimator(frame, antennas)
    actual = kernels.estimate_arrays(frame, kernel.run(grid))
    expected = mvu.estimate(frame, mvu_plan(frame), grid, serving, 3)
    for one, other in zip(actual, expected, strict=True):
        assert relative_error(one, other) < 1e-4


def test_only_the_strongest_access_points_serve_a_user():
    strength = np.array([[1, 1, 5, 0, 2, 2], [9, 0, 0, 1, 1, 1]])
    served = mvu.serving_antennas(strength, 2, 2)
    assert served.astype(int).tolist() == [[0, 0, 1, 1, 1, 1], [1, 1, 0, 0, 1, 1]]
