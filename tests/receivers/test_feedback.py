"""Cancelling and expectation propagation on loaded arrays, and the default receiver."""

import numpy as np
import pytest
from gnuradio import mamimo
from gnuradio.mamimo.chain import prototype
from gnuradio.mamimo.phy import kernels, posterior, qam
from gnuradio.mamimo.receivers.miced.band import WidebandEqualizer
from gnuradio.mamimo.receivers.miced.settings import wideband_equalizer
from gnuradio.mamimo.receivers.table import find_receiver, usual_receiver
from gnuradio.mamimo.sim.profiles import PROFILES
from helpers import gaussian, grids_of, link, nr_frame, ofdm_frame, relative_error
from lab_helpers import OFF, frame_for

ONE_PAIR = {"length": 2, "additional_position": 0}


def passes(frame, placements, *receiver):
    return np.array([[b.crc for b in mamimo.receive(frame, x, *receiver)[0]] for x in placements])


@pytest.mark.parametrize("bits", [2, 4, 6, 8])
def test_without_a_decoder_the_ratios_are_the_plain_ones(rng, bits):
    values, sinr = gaussian(rng, 50), rng.uniform(1, 9, 50)
    found = posterior.demap(values, sinr, np.zeros(50 * bits))
    np.testing.assert_allclose(found, qam.demap(values, sinr, bits)[0], atol=1e-4)


def test_a_prior_errs_independently_of_the_detection(rng):
    sent, noise = qam.modulate(rng.integers(0, 2, 80_000, np.uint8), 4), gaussian(rng, 20_000) / 4
    beliefs, priors = posterior.believe(sent + noise, np.full(20_000, 16.0), np.zeros(80_000))
    echoes = [
        abs(np.vdot(noise, mean - sent) / np.vdot(noise, noise)) for mean, _ in (beliefs, priors)
    ]
    assert echoes[0] > 0.3 and echoes[1] < 0.03


@pytest.mark.parametrize(("users", "antennas", "doppler"), [(3, 3, 0), (4, 5, 500), (1, 17, 0)])
def test_cancelling_matches_its_prototype(target, rng, users, antennas, doppler):
    frame = nr_frame(users, 12, resource_blocks=3)
    grid, _ = next(grids_of(frame, link(frame, antennas, 12, doppler=doppler)[0]))
    variance = frame.is_data * rng.uniform(0, 0.6, frame.pilots.shape)
    variance[0] = 0
    mean = frame.pilots_in(0) + frame.is_data * gaussian(rng, *variance.shape)
    kernel, oracle = wideband_equalizer(frame), WidebandEqualizer(frame)
    kernel.run(grid), oracle.start(grid, 0)
    actual = kernels.symbol_arrays(frame, kernel.cancel(grid, mean, variance))
    for ours, theirs in zip(
        actual, oracle.cancel(grid, prototype.Beliefs(mean, variance)), strict=True
    ):
        assert relative_error(ours[frame.is_data], theirs[frame.is_data]) < 3e-3


@pytest.mark.parametrize(("mcs", "snr_db"), [(7, -1), (14, 4), (22, 11), (25, 19)])
def test_a_round_on_a_loaded_array_matches_its_prototype(target, mcs, snr_db):
    frame = nr_frame(3, mcs, resource_blocks=1)
    if mcs == 25:
        users = [user | {"mcs_table": 2} for user in frame.description["users"]]
        frame = mamimo.load_frame(frame.description | {"users": users})
    grid, _ = next(grids_of(frame, link(frame, 3, snr_db)[0]))
    kernel = find_receiver("miced", {"iterations": 1, "ldpc_iterations": 3} | OFF).chain(frame, 3)
    actual = kernel.run(grid)
    expected = prototype.receive(frame, WidebandEqualizer(frame), grid, 0, 1, 3)
    assert kernel.last_values()["iterations_used"] == 3
    assert [own[2] for own in actual] == pytest.approx([own.sinr_db for own in expected], abs=0.15)


@pytest.mark.parametrize(
    ("frame", "snr_db", "channel", "least"),
    [
        (lambda: nr_frame(4, 24, resource_blocks=6), 17, {}, 0.8),
        (lambda: nr_frame(8, 14, ONE_PAIR, resource_blocks=6), 17, {"correlation": 0.95}, 0.9),
    ],
)
def test_a_loaded_array_decodes_far_more_and_loses_nothing(frame, snr_db, channel, least):
    frame = frame()
    samples = [
        mamimo.simulate(frame, frame.users, "tdl-c", snr_db, seed=n, **channel)[0]
        for n in range(12)
    ]
    plain, fed = passes(frame, samples, "lmmse"), passes(frame, samples)
    paper = passes(frame, samples, "miced", {"feedback": "paper"})
    assert fed[plain].all() and passes(frame, samples, "wdrced")[plain].all()
    assert fed.mean() >= max(least, plain.mean() + 0.2, paper.mean())


def test_wdrced_hardly_loses_on_a_loaded_array_even_before_decoding():
    frame = nr_frame(4, 14, resource_blocks=6)
    errors = dict.fromkeys(("lmmse", "wdrced"), 0)
    for seed in range(8):
        samples, payloads = mamimo.simulate(frame, 4, "tdl-c", 8, seed=seed)
        sent = kernels.grid_array(frame, kernels.filled_grid(frame, payloads[0])).transpose(2, 0, 1)
        for name in errors:
            values, _ = mamimo.equalize(frame, next(grids_of(frame, samples))[0], name)
            errors[name] += np.median(np.abs(values - sent)[frame.is_data] ** 2)
    assert errors["wdrced"] < 1.05 * errors["lmmse"]


def test_fast_users_at_a_high_snr_need_the_channel_before_the_propagation():
    frame = nr_frame(8, 22, ONE_PAIR, resource_blocks=8)
    fast = {"doppler": 390, "delay_spread": 3e-7}
    samples = [mamimo.simulate(frame, 64, "tdl-c", 11, seed=n, **fast)[0] for n in range(2)]
    assert passes(frame, samples, "lmmse").sum() == 0 and passes(frame, samples).sum() >= 14


def test_silent_users_cost_no_round():
    frame = nr_frame(4, 10, resource_blocks=6)
    grid, _ = next(grids_of(frame, link(frame, 4, 20, user_powers=[0, -100, 0, -100])[0]))
    kernel = find_receiver("miced").chain(frame, 4)
    assert [crc for _, crc, _ in kernel.run(grid)] == [True, False, True, False]
    assert kernel.last_values()["iterations_used"] == 0


def test_the_frame_and_the_settings_choose_the_default():
    assert usual_receiver(nr_frame(), "auto", {"span": 48}) == ("miced", {"span": 48})
    assert usual_receiver(nr_frame(), None, {"Estimator": "ls"})[0] == "lmmse"
    assert usual_receiver(nr_frame(), "zf")[0] == "zf"
    assert usual_receiver(frame_for("fse"))[0] == "fse"
    regular = ofdm_frame(pilots={"scheme": "regular"}, coding={"ldpc": 0.5})
    assert usual_receiver(regular) == ("miced", {"equalizer": "wideband"})


@pytest.mark.parametrize("name", ["tdla30", "tdlb100", "tdlc300"])
def test_a_conformance_profile_has_the_delay_spread_of_its_name(name):
    delays, powers = (
        np.array(PROFILES[name].delays),
        10 ** (np.array(PROFILES[name].powers_db) / 10),
    )
    spread = np.sqrt(np.cov(delays, aweights=powers, bias=True))
    assert 1e9 * spread == pytest.approx(int(name[4:]), rel=0.01)


def test_the_summary_counts_what_the_feedback_recovered(cli, tmp_path):
    frame, stem = mamimo.example("nr-8-users.frame.yaml"), tmp_path / "r"
    cli("simulate", "--frame", frame, "--antennas", 8, "--snr", 3, "--frames", 3, "--out", stem)
    plain, fed = (
        cli("receive", stem, "--json", *how).json for how in (["--receiver", "lmmse"], [])
    )
    assert (fed["receiver"], plain["blocks_recovered"]) == ("miced", 0)
    assert fed["blocks_recovered"] == fed["blocks_ok"] - plain["blocks_ok"] > 0
