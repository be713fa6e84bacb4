from itertools import combinations

import numpy as np
import pytest
from few_pilot_helpers import foreign_bit_errors
from gnuradio import mamimo
from gnuradio.mamimo.errors import InputError
from gnuradio.mamimo.native import native
from gnuradio.mamimo.phy import kernels
from gnuradio.mamimo.receivers.em_sp import growth as em_sp_growth
from gnuradio.mamimo.receivers.em_sp import prototype as em_sp
from gnuradio.mamimo.receivers.em_sp.plan import sparse_plan
from gnuradio.mamimo.receivers.table import find_receiver
from gnuradio.mamimo.sim.air import Air
from gnuradio.mamimo.sim.models.table import read_channel
from helpers import gaussian, ofdm_frame, relative_error


def frame_of(count=12, **keys):
    usual = {"fft_size": 512, "cyclic_prefix": 30, "subcarriers": 512, "symbols": 2, "users": 3}
    return ofdm_frame(**usual | {"pilots": {"scheme": "scattered", "count": count}} | keys)


def drawn(frame, antennas, snr_db, **channel):
    air = Air(frame, antennas, read_channel({"model": "sparse"} | channel), 3)
    air.start(0)
    return kernels.grid_array(frame, air.grid(snr_db)), air.truth


def estimated(frame, grid, name="em-sp", truth=None, **settings):
    stage = find_receiver(name, settings).stages(frame, grid.shape[2], truth)[0]
    return kernels.estimate_arrays(frame, stage.run(native.Rows(grid))), stage


def error_db(estimate, truth):
    return 20 * np.log10(relative_error(estimate.channel, truth.channel))


@pytest.mark.parametrize(
    ("keys", "antennas", "channel", "paths"),
    [
        ({}, 37, {}, 3),
        ({"count": 17, "subcarriers": 301}, 16, {"path_count": 6}, 6),
        ({"symbols": 5}, 5, {"path_count": 5, "user_powers": [0, 9, -9]}, None),
        ({"subcarriers": 401}, 33, {"whole_samples": False}, None),
        ({"count": 9, "users": 5}, 64, {"common": False}, None),
        ({"pilots": {"scheme": "comb", "at": [0, 1]}, "symbols": 3}, 19, {"path_count": 12}, None),
    ],
)
def test_kernel_matches_its_prototype_and_the_channel(target, keys, antennas, channel, paths):
    frame = frame_of(**keys)
    (grid, truth), plan = drawn(frame, antennas, 20, **channel), sparse_plan(frame)
    if paths:
        fits = em_sp.find_paths(frame, plan, grid, 0, paths, 9)
    else:
        fits = em_sp_growth.find_paths(frame, plan, grid, 0, 9)
    expected = em_sp.as_estimate(frame, plan, fits)
    actual = estimated(frame, grid, pursuit="paper" if paths else "growing", paths=paths)[0]
    assert relative_error(actual.terms, expected.terms) < 1e-3
    assert relative_error(actual.error, expected.error) < 1e-2
    assert actual.noise == pytest.approx(expected.noise, rel=1e-2)
    assert error_db(actual, truth) < -17


def test_lags_are_the_differences_of_the_delays():
    frame = frame_of(symbols=4)
    grid, truth = drawn(frame, 9, 20)
    delays = truth.draw.delays[0].astype(int)
    lags = em_sp.significant_lags(frame, sparse_plan(frame), grid, 9)
    assert lags == sorted({abs(a - b) for a in delays for b in delays})


def test_guard_bands_do_not_turn_lag_0_into_others():
    frame = frame_of(subcarriers=300, symbols=4)
    assert em_sp.significant_lags(
        frame, sparse_plan(frame), drawn(frame, 9, 20, path_count=1)[0], 9
    ) == [0]


def test_the_set_of_theorem_1_holds_four_taps_of_every_support():
    for paths in (3, 4, 5, 6):
        for others in combinations(range(1, 15), paths - 1):
            taps = {0, *others}
            sure = em_sp.sure_taps(sorted({abs(a - b) for a in taps for b in taps}))
            assert len(taps & set(sure)) >= min(4, paths), taps


@pytest.mark.parametrize("paths", [1, 2, 5, 7])
def test_number_of_paths_and_noise_are_found(paths):
    frame = frame_of(16)
    grid, truth = drawn(frame, 64, 10, path_count=paths)
    estimate, stage = estimated(frame, grid)
    assert stage.last_values() == {"paths_used": paths}
    assert estimate.noise == pytest.approx(0.1, rel=0.15)
    assert 10 * np.log10(estimate.error.mean()) == pytest.approx(error_db(estimate, truth), abs=1)
    assert (
        error_db(estimate, truth)
        < error_db(estimated(frame, grid, "genie-ls", truth)[0], truth) + 0.1
    )


@pytest.mark.parametrize("pursuit", ["sp", "omp", "joint-sp", "somp"])
def test_baselines_reach_the_genie_when_pilots_abound(pursuit):
    frame = frame_of(64)
    grid, truth = drawn(frame, 8, 50)
    bound = error_db(estimated(frame, grid, "genie-ls", truth)[0], truth)
    assert bound == pytest.approx(-50 + 10 * np.log10(3 / 64), abs=1.5)
    assert error_db(estimated(frame, grid, pursuit=pursuit, paths=3)[0], truth) < bound + 0.5


SIX = {0: 1, 1: 0.8, 9: 0.7, 22: 0.3, 23: 0.1, 39: 0.01}


@pytest.mark.parametrize(
    ("modulation", "subcarriers", "count", "paths", "options"),
    [
        ("qpsk", 512, 8, {0: 1, 17: 0.7, 40: 0.4}, {"snr_db": 3, "scale": 1e-7}),
        ("16qam", 300, 14, SIX, {"powers_db": [0, -10, 10, 3], "scale": 1e6}),
        ("64qam", 511, 8, {5: 0.2, 6: 1, 31: 1}, {"integers": True, "scale": 900}),
        ("256qam", 400, 14, SIX, {"snr_db": 200}),
        ("16qam", 512, 10, [{u: 1, 9 + 3 * u: 1, 38 - 5 * u: 1} for u in range(4)], {}),
    ],
)
def test_someone_elses_recording_decodes(
    cli, tmp_path, rng, modulation, subcarriers, count, paths, options
):
    pilots = np.full((4, 3, subcarriers), np.nan, complex)
    pilots[..., :10] = 0
    for user, own in enumerate(10 + rng.permutation(subcarriers - 10)[: 4 * count].reshape(4, -1)):
        pilots[:, user % 3, own] = 0
        pilots[user, user % 3, own] = rng.uniform(0.7, 2, count) * np.exp(
            1j * np.angle(gaussian(rng, count))
        )
    arguments = "em-sp", pilots, modulation, 512, paths
    assert foreign_bit_errors(cli, tmp_path, rng, *arguments, **options) == 0


@pytest.mark.parametrize("paths", [None, 3])
def test_silence_gives_no_information_and_does_not_spoil_the_next_frame(paths):
    frame = frame_of()
    grid = drawn(frame, 16, 20)[0]
    whole = find_receiver("em-sp", {"pursuit": "paper", "paths": paths} if paths else {}).chain(
        frame, 16
    )
    before = whole.run(native.Rows(grid))
    assert all(block[2] <= -20 for block in whole.run(native.Rows(0 * grid)))
    assert whole.run(native.Rows(grid)) == before


@pytest.mark.parametrize(
    ("keys", "settings", "words"),
    [
        ({"pilots": {"scheme": "cyclic-shift"}}, {}, "alone, with the others silent, on 0"),
        ({"count": 3}, {"pursuit": "paper", "paths": 3}, "more of them than paths"),
        ({"pilots": {"scheme": "comb"}, "users": 32}, {}, "set taps=16"),
        ({}, {"pursuit": "paper", "paths": 5, "taps": 4}, "must hold the paths"),
        ({}, {"pursuit": "omp"}, "needs the number of paths"),
        ({}, {"paths": 3}, "leave paths out"),
        ({"count": 200}, {}, "lower count"),
    ],
)
def test_frames_out_of_reach_are_refused_with_the_reason(keys, settings, words):
    with pytest.raises(InputError, match=words):
        mamimo.em_sp(frame_of(**keys), 32, **settings)
