import numpy as np
import pytest
from gnuradio import mamimo
from gnuradio.mamimo.native import native
from gnuradio.mamimo.phy import kernels
from gnuradio.mamimo.phy.stages import Estimate
from gnuradio.mamimo.receivers.linear import detector
from gnuradio.mamimo.receivers.linear import stages as linear
from helpers import first_grid, gaussian, nr_frame, ofdm_frame, relative_error


def comb_frame(users, **keys):
    return ofdm_frame(users=users, pilots={"scheme": "comb"}, **keys)


def true_estimate(channel, symbols, noise):
    """channel: [user, subcarrier, antenna]."""
    users, _, antennas = channel.shape
    flat = np.ones((users, symbols, 1), complex)
    return Estimate(channel[None], flat, np.zeros((users, symbols)), noise, np.ones(antennas))


def detect(frame, grid, estimate, method):
    kernel = linear.detector(frame, grid.shape[2], method)
    return kernels.symbol_arrays(frame, kernel.run(grid, native.Estimate(*estimate)))


def assert_equal_on_data(frame, actual, expected):
    for ours, theirs in zip(actual, expected, strict=True):
        assert relative_error(ours[frame.is_data], theirs[frame.is_data]) < 1e-3


@pytest.mark.parametrize("method", detector.METHODS)
@pytest.mark.parametrize(
    ("users", "antennas", "terms"), [(1, 1, 1), (3, 7, 2), (8, 64, 1), (5, 17, 3), (32, 45, 1)]
)
def test_kernel_matches_its_prototype(target, rng, method, users, antennas, terms):
    frame = comb_frame(users, symbols=6)
    weights = gaussian(rng, users, 6, terms)
    estimate = Estimate(
        gaussian(rng, terms, users, 51, antennas),
        weights / np.abs(weights) if users == 8 else weights + 2,
        rng.uniform(0, 0.01, (users, 6)),
        0.3,
        rng.uniform(0.2, 1, antennas) if terms > 1 else np.ones(antennas),
    )
    grid = gaussian(rng, 6, 51, antennas)
    assert_equal_on_data(
        frame, detect(frame, grid, estimate, method), detector.detect(grid, estimate, method)
    )


@pytest.mark.parametrize("symbols", range(2, 15))
def test_any_number_of_data_symbols_matches_the_prototype(target, rng, symbols):
    frame = comb_frame(7, symbols=symbols)
    estimate = true_estimate(gaussian(rng, 7, 51, 35), symbols, 0.3)
    grid = gaussian(rng, symbols, 51, 35)
    assert_equal_on_data(
        frame, detect(frame, grid, estimate, "lmmse"), detector.detect(grid, estimate)
    )


@pytest.mark.parametrize("antennas", [2, 9, 21, 45, 70])
@pytest.mark.parametrize("doppler", [0, 400])
def test_estimators_own_form_detects_as_its_arrays_do(target, rng, doppler, antennas):
    frame = nr_frame(3, resource_blocks=19)
    grid = first_grid(frame, antennas, 10, doppler=doppler)
    if antennas > 32:
        grid[..., 33] = 0
        grid[..., -1] += 3 * gaussian(rng, *grid.shape[:2])
    estimate = linear.smoothing(frame).run(grid)
    actual = kernels.symbol_arrays(frame, linear.detector(frame, antennas).run(grid, estimate))
    assert_equal_on_data(
        frame, actual, detector.detect(grid, kernels.estimate_arrays(frame, estimate))
    )


@pytest.mark.parametrize(
    ("method", "antennas"), [("mr", 12), ("zf", 12), ("lmmse", 12), ("lmmse", 3)]
)
def test_output_is_unbiased_and_has_the_sinr_that_it_states(rng, method, antennas):
    frame = comb_frame(4, symbols=200)
    channel, sent = gaussian(rng, 4, 51, antennas), gaussian(rng, 4, 200, 51)
    grid = np.einsum("ukm,utk->tkm", channel, sent) + gaussian(rng, 200, 51, antennas) * 0.5
    values, sinr = detect(frame, grid, true_estimate(channel, 200, 0.25), method)
    errors, sent = ((values - sent) * np.sqrt(sinr))[:, 1:], sent[:, 1:]
    assert np.mean(np.abs(errors) ** 2) == pytest.approx(1, abs=0.03)
    assert abs(np.mean(errors * sent.conj())) < 0.02


@pytest.mark.parametrize("method", detector.METHODS)
def test_user_with_no_channel_gives_no_information_and_spoils_no_other(target, rng, method):
    frame = comb_frame(3)
    channel = gaussian(rng, 3, 51, 8)
    channel[1] = 0
    values, sinr = detect(frame, gaussian(rng, 11, 51, 8), true_estimate(channel, 11, 0.1), method)
    assert not values[1].any() and not sinr[1].any()
    assert np.isfinite(values).all() and (sinr[0, 1:] > 0).all()


def test_zero_forcing_refuses_more_users_than_antennas():
    with pytest.raises(mamimo.InputError, match="cannot separate 4 users with 3 antennas"):
        mamimo.detector(comb_frame(4), 3, "zf")


def test_estimate_of_another_size_is_refused(rng):
    estimate = true_estimate(gaussian(rng, 3, 50, 8), 11, 0.1)
    with pytest.raises(ValueError, match="does not fit the frame"):
        detect(comb_frame(3), gaussian(rng, 11, 51, 8), estimate, "lmmse")
