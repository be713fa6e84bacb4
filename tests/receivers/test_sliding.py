import numpy as np
import pytest
from few_pilot_helpers import foreign_bit_errors
from gnuradio import mamimo
from gnuradio.mamimo.errors import InputError
from gnuradio.mamimo.native import native
from gnuradio.mamimo.phy import kernels
from gnuradio.mamimo.receivers.sliding import predictive as sliding_tracker
from gnuradio.mamimo.receivers.sliding import prototype as sliding
from gnuradio.mamimo.receivers.sliding.plan import profile_correlation, sliding_plan
from gnuradio.mamimo.receivers.sliding.steps import LOST_SINR
from gnuradio.mamimo.receivers.table import find_receiver
from helpers import (
    flat,
    gaussian,
    grids_of,
    link,
    nr_frame,
    ofdm_frame,
    payloads_of,
    pdus_of,
    relative_error,
)

URBAN = {0: 1.6, 1: 2.8, 4: 1, 12: 0.5, 18: 0.3, 38: 0.2}  # about ETU, at an FFT size of 512


def frame_of(pilots=None, **keys):
    usual = {"fft_size": 128, "cyclic_prefix": 12, "subcarriers": 101, "symbols": 11, "users": 5}
    return ofdm_frame(pilots={"scheme": "reference"} | (pilots or {}), **usual | keys)


def received(frame, antennas, snr_db, **channel):
    samples, payloads = link(frame, antennas, snr_db, **{"model": "eva"} | channel)
    return next(grids_of(frame, samples))[0], payloads[0]


def run(frame, grid, **settings):
    stage = find_receiver("sliding", settings).stages(frame, grid.shape[2])[0]
    return kernels.symbol_arrays(frame, stage.run(native.Rows(grid))), stage


def decode(frame, grid, **settings):
    whole = find_receiver("sliding", settings).chain(frame, grid.shape[2])
    return whole.run(native.Rows(grid))


def assert_same(frame, actual, expected):
    assert relative_error(actual.values, expected.values * frame.is_data) < 2e-3
    assert relative_error(actual.sinr, expected.sinr * frame.is_data) < 5e-3


@pytest.mark.parametrize(
    ("pilots", "keys", "antennas", "depth"),
    [
        ({}, {}, 37, 4),
        ({"subcarriers": [0, 1, 70]}, {"modulation": "qpsk", "symbols": 19}, 17, 1),
        ({}, {"users": 18, "symbols": 37, "subcarriers": 30}, 100, 8),
        ({"count": 2}, {"users": 1, "subcarriers": 5}, 7, 3),
    ],
)
def test_predictive_kernel_matches_its_prototype(target, pilots, keys, antennas, depth):
    frame = frame_of(pilots, **keys)
    grid, plan = received(frame, antennas, 12)[0], sliding_plan(frame)
    estimate = sliding_tracker.estimate(frame, plan, grid, 0, depth)
    actual, stage = run(frame, grid, depth=depth)
    own = kernels.estimate_arrays(frame, stage.last_estimate())
    assert relative_error(own.terms, estimate.terms) < 2e-3
    assert_same(frame, actual, sliding_tracker.equalize(frame, plan, grid, 0, depth))


@pytest.mark.parametrize(
    ("pilots", "keys", "settings"),
    [
        ({}, {"subcarriers": 128}, {"profile": "eva"}),
        ({"subcarriers": [0]}, {"subcarriers": 128}, {"profile": "eva", "depth": 0}),
        ({"count": 3}, {}, {"coherence_bandwidth": "400 kHz", "depth": 0}),
        ({"count": 2}, {}, {}),
        ({}, {"users": 2, "modulation": "qpsk"}, {"combiner": "mr", "depth": 2}),
        # So few QPSK symbols often lack full rank, at times for longer than the depth.
        ({}, {"users": 2, "symbols": 2, "modulation": "qpsk"}, {"profile": "eva", "depth": 1}),
    ],
)
def test_paper_kernel_matches_its_prototype_and_decodes(target, pilots, keys, settings):
    frame, settings = frame_of(pilots, **keys), {"variant": "paper"} | settings
    grid, payloads = received(frame, 75, 20, whole_samples=True)
    plan, chosen = sliding_plan(frame), find_receiver("sliding", settings).settings
    if (alpha := chosen.correlation(frame)) is None:
        tracker = sliding_tracker.Predictor(frame, plan, grid, 0, chosen.chosen_depth)
        tracker.learn_nearby()
        alpha = tracker.correlation()
    mmse = chosen.combiner == "lmmse"
    expected = sliding.equalize(frame, plan, grid, 0, alpha, chosen.chosen_depth, mmse)
    assert_same(frame, run(frame, grid, **settings)[0], expected)
    assert [block[0] for block in decode(frame, grid, **settings)] == payloads


def test_learned_correlation_is_that_of_the_delay_profile():
    frame = frame_of(fft_size=256, cyclic_prefix=24, subcarriers=200)
    grid = received(frame, 128, 5, model="etu")[0]
    tracker = sliding_tracker.Predictor(frame, sliding_plan(frame), grid, 0, 3)
    tracker.learn_nearby()
    given = find_receiver("sliding", {"variant": "paper", "profile": "etu"}).settings
    assert np.abs(tracker.correlation() - given.correlation(frame))[:4].max() < 0.04
    one_path = profile_correlation(frame, np.array([1 / 15e3 / 4]), np.array([2.0]))
    np.testing.assert_allclose(one_path[:3], [1, -1j, -1], atol=1e-9)


def test_noise_correction_leaves_the_combiner_without_bias(rng):
    channel, spread = gaussian(rng, 200, 2, 256), np.array([[[0.5, 0.3j], [-0.3j, 0.5]]])
    noisy = channel + np.linalg.cholesky(spread) @ gaussian(rng, 200, 2, 256)
    gains = sliding.combiner(noisy, spread, 1.0, True)[0] @ channel.swapaxes(1, 2)
    np.testing.assert_allclose(gains.mean(axis=0), np.eye(2), atol=0.03)


@pytest.mark.parametrize("combiner", ["mmse", "mrc"])
def test_baseline_decodes_from_as_many_pilot_subcarriers_as_taps(combiner):
    frame = frame_of({"count": 11}, subcarriers=128, users=2, modulation="qpsk")
    grid, payloads = received(frame, 64, 10, model="etu", whole_samples=True)
    blocks = decode(frame, grid, variant="impulse", combiner=combiner)
    assert [block[0] for block in blocks] == payloads


@pytest.mark.parametrize(
    ("modulation", "subcarriers", "anchors", "options"),
    [
        ("qpsk", 512, [0], {"snr_db": 3, "scale": 1e-7}),
        ("16qam", 300, [299], {"powers_db": [0, -6, 6, 3], "scale": 1e6}),
        ("64qam", 511, [100, 400], {"integers": True, "scale": 900}),
        ("256qam", 400, [123], {"antennas": 128, "snr_db": 200}),
    ],
)
def test_someone_elses_recording_decodes(
    cli, tmp_path, rng, modulation, subcarriers, anchors, options
):
    pilots = np.full((4, 12, subcarriers), np.nan, complex)
    for anchor in anchors:
        pilots[:, [1, 4, 5, 8, 9, 11], anchor] = 1.5 * gaussian(rng, 4, 6)
    pilots[:, :, subcarriers // 2] = 0
    arguments = "sliding", pilots, modulation, 512, URBAN
    assert foreign_bit_errors(cli, tmp_path, rng, *arguments, **options) == 0


def test_late_users_and_guards_inside_the_pilot_array_decode(cli, tmp_path, rng):
    pilots = np.full((3, 10, 256), np.nan, complex)
    pilots[:, :3, 60] = np.eye(3)
    pilots[:, :, :30] = pilots[:, :, -29:] = pilots[:, :, 127:130] = 0
    paths = [{late: 1, late + 2: 0.5, late + 5: 0.2} for late in (0, 14, 30)]
    assert foreign_bit_errors(cli, tmp_path, rng, "sliding", pilots, "64qam", 256, paths) == 0


def test_anchors_keep_a_coded_frame_alive_that_one_pilot_subcarrier_loses():
    passed = []
    for count in (1, 25):
        frame = frame_of({"count": count}, coding={"ldpc": 0.5}, subcarriers=128)
        passed.append(sum(block[1] for block in decode(frame, received(frame, 64, -6)[0])))
    assert passed[0] <= 1
    assert passed[1] == 5


def test_lost_lock_is_noticed_and_reported():
    frame = frame_of({"subcarriers": [0]}, subcarriers=128)
    assert run(frame, received(frame, 64, 3)[0])[1].last_values() == {"lost": 0}
    grid = received(frame, 64, -9)[0]
    symbols, stage = run(frame, grid)
    assert stage.last_values()["lost"] > 0.6
    assert np.mean(symbols.sinr[..., 32:] <= np.float32(LOST_SINR)) > 0.8
    assert max(block[2] for block in decode(frame, grid)) < 0


@pytest.mark.parametrize("variant", ["predictive", "paper", "impulse"])
def test_silence_gives_no_information_and_does_not_spoil_the_next_frame(variant):
    frame = frame_of({"count": 20})
    grid = native.Rows(received(frame, 32, 20)[0])
    whole = find_receiver("sliding", {"variant": variant}).chain(frame, 32)
    before = whole.run(grid)
    assert all(block[2] <= -20 for block in whole.run(native.Rows(0 * grid.array())))
    assert whole.run(grid) == before


def test_separate_blocks_decode_a_coded_stream(tmp_path):
    frame = frame_of(coding={"ldpc": 0.75})
    samples, payloads = link(frame, 48, 3, 5, "eva")
    lines = pdus_of(samples, mamimo.receiver(frame, 48, "sliding", fused=False), tmp_path)
    assert payloads_of(lines) == flat(payloads)


def test_frames_out_of_reach_are_refused_with_the_reason(tmp_path):
    gap = np.full((2, 4, 51), np.nan, complex)
    gap[:, :2, 3], gap[1, :, 20:29] = np.eye(2), 0
    np.save(tmp_path / "gap.npy", gap)
    custom = {"scheme": "custom", "file": str(tmp_path / "gap.npy")}
    for frame, antennas, words in [
        (ofdm_frame(symbols=2, pilots={"scheme": "comb"}), 32, "as many symbols as users"),
        (ofdm_frame(pilots={"scheme": "comb"}), 32, "needs a subcarrier"),
        (nr_frame(4), 32, "needs a subcarrier"),
        (ofdm_frame(users=2, symbols=4, pilots=custom), 32, "subcarrier 29 .* cannot cross"),
        (frame_of(), 4, "5 users with 4 antennas"),
    ]:
        with pytest.raises(InputError, match=words):
            mamimo.sliding(frame, antennas)


@pytest.mark.parametrize(
    ("pilots", "settings", "words"),
    [
        ({}, {"profile": "etu"}, "belongs to variant=paper"),
        ({}, {"depth": 0}, "belongs to variant=paper"),
        ({}, {"variant": "paper", "coherence_bandwidth": 3e4}, "lower the depth"),
        ({}, {"variant": "impulse", "taps": 9}, "cannot give 9 taps"),
        ({"subcarriers": [101]}, {}, "from 0 to 100"),
        ({"length": 4}, {}, "at least as many as the 5 users"),
    ],
)
def test_bad_settings_are_refused(pilots, settings, words):
    with pytest.raises(InputError, match=words):
        find_receiver("sliding", settings).stages(frame_of(pilots), 32)
