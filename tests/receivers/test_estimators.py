import numpy as np
import pytest
from gnuradio import mamimo
from gnuradio.mamimo.phy import kernels
from gnuradio.mamimo.receivers.linear import least_squares, smoothing
from gnuradio.mamimo.receivers.linear import stages as linear
from gnuradio.mamimo.receivers.linear.bases import bases_for
from gnuradio.mamimo.receivers.table import find_receiver
from helpers import first_grid, gaussian, grids_of, link, nr_frame, ofdm_frame, relative_error

ESTIMATORS = {
    "ls": (linear.least_squares, least_squares.estimate),
    "lmmse": (linear.smoothing, smoothing.estimate),
}
CASES = {
    "still": (lambda: nr_frame(8, resource_blocks=25, dmrs={"length": 2}), 19, {}),
    "moving": (lambda: nr_frame(3, dmrs={"additional_position": 3}), 8, {"doppler": 500}),
    "type-2": (lambda: nr_frame(3, resource_blocks=35, dmrs={"type": 2}), 1, {}),
    "one-block": (lambda: nr_frame(4, resource_blocks=1, dmrs={"type": 2}), 33, {}),
    "block": (lambda: ofdm_frame(pilots={"scheme": "block", "spacing": 3}), 5, {}),
    "comb": (lambda: ofdm_frame(pilots={"scheme": "comb", "at": [0, 9]}), 17, {"doppler": 90}),
    "shift": (lambda: ofdm_frame(users=7, pilots={"scheme": "cyclic-shift"}), 16, {}),
}


def estimate(frame, grid, name="lmmse", slot=0):
    return kernels.estimate_arrays(frame, ESTIMATORS[name][0](frame).run(grid, slot))


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize("case", CASES)
def test_kernel_matches_its_prototype(target, name, case):
    make, antennas, channel = CASES[case]
    frame = make()
    *_, (grid, slot) = grids_of(frame, link(frame, antennas, 12, 2, **channel)[0])
    actual, expected = estimate(frame, grid, name, slot), ESTIMATORS[name][1](frame, grid, slot)
    assert len(actual.terms) == len(expected.terms)
    assert relative_error(actual.channel, expected.channel) < 1e-3
    assert relative_error(actual.error, expected.error) < 1e-2
    assert actual.noise == pytest.approx(expected.noise, rel=1e-3)
    np.testing.assert_allclose(actual.antenna_weights, expected.antenna_weights, rtol=1e-3)


@pytest.mark.parametrize("width", [1, 2, 51, 156, 191])
def test_basis_is_even_sequences_and_then_odd_ones(width):
    frame = ofdm_frame(users=1, fft_size=256, cyclic_prefix=20, subcarriers=width)
    plan = bases_for(frame).over(0, width).shape
    signs = np.where(np.arange(plan.basis.shape[1]) < plan.even, 1, -1)
    np.testing.assert_allclose(plan.basis[::-1], plan.basis * signs, atol=1e-9)
    np.testing.assert_allclose(plan.basis.T @ plan.basis, np.eye(len(signs)), atol=1e-9)


def through_paths(rng, frame, antennas, snr_db, delays, turn=0.0):
    """A grid from paths of equal power at these fractions of the prefix, and its channel."""
    lags = np.array(delays) * frame.cyclic_prefix.min() / frame.fft_size
    gains = gaussian(rng, len(lags), antennas * frame.users) / np.sqrt(len(lags))
    still = (np.exp(-2j * np.pi * np.outer(frame.bins, lags)) @ gains).reshape(
        -1, antennas, frame.users
    )
    channel = np.exp(1j * np.outer(np.arange(frame.symbols), turn))[:, None, None] * still
    sent = kernels.filled_grid(frame, mamimo.random_payloads(frame, 1)[0])
    grid = (channel @ kernels.grid_array(frame, sent)[..., None])[..., 0]
    return grid + gaussian(rng, *grid.shape) * 10 ** (-snr_db / 20), channel


def error_db(result, channel):
    return 20 * np.log10(relative_error(result.channel, channel))


@pytest.mark.parametrize("snr_db", [-10, 10, 30])
@pytest.mark.parametrize("case", ["still", "one-block", "block", "shift"])
def test_noise_level_is_learned_within_a_db_and_a_half(rng, case, snr_db):
    frame = CASES[case][0]()
    grid, _ = through_paths(rng, frame, 32, snr_db, [0, 0.1, 0.3])
    assert 10 * np.log10(estimate(frame, grid).noise) == pytest.approx(-snr_db, abs=1.5)


@pytest.mark.parametrize("case", ["still", "shift"])
def test_one_path_without_noise_matches_the_prototype(target, rng, case):
    """Its covariance has rank 1, which is the worst case for the filter's inverses."""
    frame = CASES[case][0]()
    grid = through_paths(rng, frame, 16, 90, [0.2])[0].astype(np.complex64)
    expected = smoothing.estimate(frame, grid)
    assert relative_error(estimate(frame, grid).channel, expected.channel) < 1e-3


def test_short_channel_is_smoothed_harder_than_a_long_one(rng):
    frame = CASES["still"][0]()
    errors = {}
    for name, delays in {"short": [0, 0.03], "long": np.linspace(0, 1, 30)}.items():
        grid, channel = through_paths(rng, frame, 32, 0, delays)
        result = estimate(frame, grid)
        errors[name] = error_db(result, channel)
        assert 10 * np.log10(result.error.mean()) == pytest.approx(errors[name], abs=2.5)
        assert errors[name] < error_db(estimate(frame, grid, "ls"), channel) - 4
    assert errors["short"] < errors["long"] - 4


@pytest.mark.parametrize("dmrs", [{"length": 2}, {"type": 2, "length": 2}])
def test_users_on_one_cover_code_do_not_leak_into_each_other_on_a_long_channel(rng, dmrs):
    frame = nr_frame(4, resource_blocks=25, dmrs=dmrs)
    grid, channel = through_paths(rng, frame, 16, 35, [-0.1, 0.2, 0.6, 1.0])
    assert error_db(estimate(frame, grid), channel) < -38


def test_a_wider_span_smooths_harder(rng):
    frame = CASES["still"][0]()
    grid, channel = through_paths(rng, frame, 32, -10, [0, 0.03])
    narrow, usual, wide = (
        error_db(kernels.estimate_arrays(frame, linear.smoothing(frame, span).run(grid)), channel)
        for span in (96, 192, 384)
    )
    assert wide + 1 < usual < narrow - 1


def test_each_users_frequency_offset_is_followed_with_one_term(rng):
    frame = nr_frame(3)
    grid, channel = through_paths(rng, frame, 16, 20, [0, 0.2], turn=[0.2, 0, -0.1])
    result = estimate(frame, grid)
    assert len(result.terms) == 1
    assert error_db(result, channel) < -28


def test_fading_within_a_slot_is_tracked_only_where_it_pays():
    frame = nr_frame(4, dmrs={"additional_position": 2})
    terms = [len(estimate(frame, first_grid(frame, 16, 15, doppler=f)).terms) for f in (5, 300)]
    assert terms == [1, 3]


def test_dead_and_noisy_antennas_get_their_weights(rng):
    frame = nr_frame(resource_blocks=25)
    grid = first_grid(frame, 8, 10)
    grid[..., 2] = 0
    grid[..., 5] += 3 * gaussian(rng, *grid.shape[:2])
    weights = estimate(frame, grid).antenna_weights
    assert weights[2] == 0
    assert 0.005 < weights[5] < 0.02
    assert np.delete(weights, [2, 5]).tolist() == [1] * 6


@pytest.mark.parametrize("scale", [1e-7, 1e5])
def test_estimate_does_not_depend_on_the_level_of_the_samples(scale):
    frame = nr_frame()
    grid = first_grid(frame, 8, 10)
    scaled = estimate(frame, grid * np.float32(scale)).channel / scale
    assert relative_error(scaled, estimate(frame, grid).channel) < 1e-3


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize("fault", ["equal", "under-data"])
def test_pilots_that_cannot_serve_are_refused(tmp_path, name, fault):
    pilots = np.full((2, 11, 51), np.nan, complex)
    pilots[0, 0] = pilots[1, 0 if fault == "equal" else 1] = 1
    np.save(tmp_path / "p.npy", pilots)
    frame = ofdm_frame(users=2, pilots={"scheme": "custom", "file": str(tmp_path / "p.npy")})
    with pytest.raises(
        mamimo.InputError, match=r"alike|apart" if fault == "equal" else "clear of data"
    ):
        ESTIMATORS[name][0](frame)


@pytest.mark.parametrize("bands", [(0, 180, 120, 300), (0, 150, 150, 300), (0, 24, 100, 300)])
def test_users_on_their_own_bands_lose_nothing(target, tmp_path, rng, bands):
    def frame_with(edges):
        pilots = np.zeros((2, 8, 300), complex)
        for user, band in enumerate((slice(*edges[:2]), slice(*edges[2:]))):
            pilots[user, :2, band], pilots[user, 2:, band] = [[1], [(-1) ** user]], np.nan
        np.save(path := tmp_path / f"{edges}.npy", pilots)
        keys = {"fft_size": 512, "cyclic_prefix": 40, "subcarriers": 300, "symbols": 8, "users": 2}
        return ofdm_frame(**keys, pilots={"scheme": "custom", "file": str(path)})

    def sinr_db(frame):
        keys = {"frame": frame.description, "antennas": 8, "snr": 20, "receivers": ["lmmse"]}
        keys |= {"channel": "etu", "stop": {"frames": 6}, "figures": []}
        return mamimo.sweep(keys).rows[0]["sinr_db"]

    frame = frame_with(bands)
    assert sinr_db(frame) > sinr_db(frame_with((0, 300, 0, 300))) - 0.5
    grid = mamimo.demodulate(frame, mamimo.simulate(frame, 5)[0])
    actual, expected = mamimo.estimate(frame, grid), smoothing.estimate(frame, grid)
    assert relative_error(actual.channel, expected.channel) < 2e-3
    assert relative_error(actual.error, expected.error) < 1e-2
    assert not actual.channel[:, bands[1] :, :, 0].any()


@pytest.mark.parametrize("receiver", ["miced", "wdrced", "sliding"])
def test_no_plan_gives_blas_a_strided_complex_dot_product(receiver):
    """OpenBLAS 0.3.21 reads past its end. NumPy uses it for one row times one column."""
    strides = []

    class Watched(np.ndarray):
        def __matmul__(self, other):
            if self.dtype.kind == "c" and self.ndim > 1 and self.shape[-2] == 1 == other.shape[-1]:
                strides.append(self.shape[-1] > 1 and self.strides[-1] != self.itemsize)
            return super().__matmul__(other)

    frame = ofdm_frame(users=1, pilots={"scheme": "regular", "reuse": 3})
    object.__setattr__(frame, "pilots", frame.pilots.view(Watched))
    find_receiver(receiver).chain(frame, 2)
    assert strides and not any(strides)
