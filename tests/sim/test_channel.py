import numpy as np
import pytest
from gnuradio import blocks, gr, mamimo
from gnuradio.mamimo.native import native
from gnuradio.mamimo.phy import kernels, transmitter
from gnuradio.mamimo.receivers.linear import stages as linear
from gnuradio.mamimo.sim import grid_channel, scoring
from gnuradio.mamimo.sim import propagation as channel
from gnuradio.mamimo.sim.air import Air
from gnuradio.mamimo.sim.models.table import read_channel
from gnuradio.mamimo.sim.profiles import PROFILES
from helpers import gaussian, nr_frame, ofdm_frame, relative_error, vector_source
from scipy.special import j0


def air_of(frame, antennas, domain="auto", number=3, **model):
    air = Air(frame, antennas, read_channel({"model": "tdl-c"} | model), 1, domain)
    air.start(number)
    return air


def grid_at(air, snr_db):
    return kernels.grid_array(air.frame, air.grid(snr_db))


@pytest.mark.parametrize(
    ("antennas", "doppler", "model"), [(1, 0, "rayleigh"), (19, 0, "etu"), (5, 1e-4, "tdl-d")]
)
def test_channel_kernel_matches_its_prototype(target, rng, antennas, doppler, model):
    draw = read_channel({"model": model}).draw(ofdm_frame(), antennas, rng)
    sent = gaussian(rng, 333, 3)
    received = native.Channel(draw, doppler, 0.1, 7).run(sent)
    assert relative_error(received, channel.propagate(draw, sent, doppler, 0.1, 7)) < 1e-4


def test_noise_matches_its_prototype(target):
    noise = mamimo.propagate(ofdm_frame(), np.zeros((3000, 3)), 21, snr_db=0, seed=5)
    assert abs(noise - channel.unit_noise(5, 3000, 21)).max() < 2e-5


def test_noise_is_white_circular_and_gaussian():
    noise = mamimo.propagate(ofdm_frame(), np.zeros((40000, 3)), 5, snr_db=0)
    pairs = np.hstack([noise[1:], noise[:-1]])
    assert abs(pairs.conj().T @ pairs / len(pairs) - np.eye(10)).max() < 0.025
    assert abs(np.mean(noise**2)) < 0.01
    assert np.mean(abs(noise) ** 2 > 5) == pytest.approx(np.exp(-5), rel=0.1)


def test_blocks_stream_what_the_functions_return():
    frame, settings = nr_frame(), {"seed": 4, "doppler": 200, "user_powers": [0, -6]}
    top, sink = gr.top_block(), blocks.vector_sink_c(5)
    users = mamimo.transmitter(frame, frames=3, seed=4)
    top.connect(users, mamimo.channel(frame, 5, "eva", 12, **settings), sink)
    top.run()
    expected, _ = mamimo.simulate(frame, 5, "eva", 12, frames=3, **settings)
    assert relative_error(np.reshape(sink.data(), (-1, 5)), expected) < 1e-5


def test_channel_block_takes_a_new_snr():
    top, sink = gr.top_block(), blocks.vector_sink_c(4)
    air = mamimo.channel(ofdm_frame(), 4, snr_db=0)
    air.set_snr_db(20)
    top.connect(vector_source(np.zeros((5000, 3), np.complex64)), air, sink)
    top.run()
    assert np.mean(np.abs(sink.data()) ** 2) == pytest.approx(0.01, rel=0.03)


def test_grid_filler_matches_its_prototype(target):
    frame = nr_frame()
    payloads = mamimo.random_payloads(frame, 1)[0]
    grid = kernels.grid_array(frame, kernels.filled_grid(frame, payloads, 3))
    assert relative_error(grid, transmitter.fill_grid(frame, payloads, 3)) < 1e-6


# The root mean square delay spreads that TR 38.901 and TS 36.104 give for their tables.
SPREADS = dict.fromkeys(["tdl-a", "tdl-b", "tdl-c", "tdl-d", "tdl-e"], 300) | {
    "eva": 357,
    "etu": 991,
}


@pytest.mark.parametrize("name", SPREADS)
def test_filtered_samples_have_the_delay_profile_of_the_model(name):
    frame = ofdm_frame(fft_size=256, cyclic_prefix=64, subcarriers=200, users=4, symbols=5)
    settings = {"delay_spread": 300e-9} if PROFILES[name].scaled else {}
    delays, powers = read_channel({"model": name} | settings).profile(frame)
    seconds = delays / frame.sample_rate
    spread = np.sqrt(powers @ seconds**2 - (powers @ seconds) ** 2)
    assert spread * 1e9 == pytest.approx(SPREADS[name], rel=0.01)

    pulse = np.zeros((256, 4))
    pulse[16, 0] = 1
    echoes = [mamimo.propagate(frame, pulse, 256, name, 200, seed=s, **settings) for s in range(8)]
    response = np.fft.fft(np.roll(np.hstack(echoes), -16, axis=0), axis=0)[frame.bins]
    for apart in (0, 3, 10, 30, 90):
        measured = np.mean(response[apart:] * response[: 200 - apart].conj())
        assert abs(measured - powers @ np.exp(-2j * np.pi * apart * delays / 256)) < 0.04


def test_filtered_samples_have_clarkes_doppler_spectrum():
    frame, doppler = ofdm_frame(users=1), 2000
    runs = [
        mamimo.propagate(frame, np.ones((1000, 1)), 16, "rayleigh", 200, seed=s, doppler=doppler)
        for s in range(60)
    ]
    gains, lags = np.hstack(runs), np.arange(0, 800, 50)
    measured = [np.mean(gains[lag:] * gains[: 1000 - lag].conj()) for lag in lags]
    assert abs(measured - j0(2 * np.pi * doppler * lags / frame.sample_rate)).max() < 0.05


def test_study_frames_have_clarkes_doppler_spectrum():
    frame, doppler = ofdm_frame(subcarriers=1, symbols=40, users=8), 400
    air, total = air_of(frame, 16, "frequency", model="rayleigh", doppler=doppler), 0
    for number in range(100):
        air.start(number)
        air.grid(0)
        gains = air.truth.channel.reshape(40, -1)
        total += gains @ gains[0].conj() / gains.shape[1] / 100
    assert (
        abs(total - j0(2 * np.pi * doppler * np.arange(40) * 72 / frame.sample_rate)).max() < 0.04
    )


def test_users_and_antennas_have_their_powers_and_correlation(rng):
    model = read_channel({"model": "etu", "correlation": 0.7, "user_powers": "0, -6, 3"})
    gains = np.concatenate([model.draw(ofdm_frame(), 6, rng).amplitudes for _ in range(40)], axis=1)
    covariance = np.einsum("uptm,uptn->umn", gains, gains.conj()) / 40
    expected = 0.7 ** abs(np.arange(6) - np.arange(6)[:, None])
    assert abs(covariance / 10 ** (np.array([0, -0.6, 0.3]))[:, None, None] - expected).max() < 0.06


@pytest.mark.parametrize(
    ("antennas", "doppler", "error"), [(1, 0, 1e-5), (19, 0, 1e-5), (33, 300, 0.02)]
)
def test_grid_channel_matches_its_prototype(target, antennas, doppler, error):
    frame = ofdm_frame()
    air = air_of(frame, antennas, "frequency", doppler=doppler)
    grid, sent = grid_at(air, 200), kernels.grid_array(frame, air.truth.sent)
    exact = grid_channel.response(frame, air.truth.draw, doppler / frame.sample_rate)
    assert relative_error(air.truth.channel, exact) < error
    assert relative_error(grid, grid_channel.propagate(air.truth.channel, sent)) < 1e-5


def test_both_domains_give_the_same_frame():
    frame = nr_frame(carrier_frequency=3.5e9, sample_rate=7.68e6)
    both = [air_of(frame, 7, domain, doppler=50) for domain in ("frequency", "time")]
    assert relative_error(*(grid_at(air, 10) for air in both)) < 0.02
    assert relative_error(*(air.truth.channel for air in both)) < 0.01


@pytest.mark.parametrize(
    ("model", "snr_db", "domain"),
    [
        ({}, 40, "frequency"),
        ({"delay_spread": 2e-6}, 0, "time"),
        ({"doppler": 500}, -10, "frequency"),
        ({"doppler": 500}, 20, "time"),
    ],
)
def test_leakage_chooses_the_time_domain(model, snr_db, domain):
    assert air_of(ofdm_frame(), 8, **model).domain_at(snr_db) == domain


def test_scores_match_their_prototypes(target):
    frame = nr_frame(3)
    air, layout = air_of(frame, 19, doppler=400, number=4), kernels.layout(frame)
    grid = air.grid(10)
    for estimator in (linear.smoothing(frame), linear.least_squares(frame)):
        estimate = estimator.run(grid, 4)
        expected = scoring.score_channel(
            kernels.estimate_arrays(frame, estimate).channel, air.truth.channel
        )
        np.testing.assert_allclose(
            native.score_channel(layout, estimate, air.truth.estimate), expected, 1e-3
        )
    values, sinr = kernels.symbol_arrays(frame, linear.detector(frame, 19).run(grid, estimate))
    values[1, 0, 5] = np.nan
    expected = scoring.score_symbols(frame, kernels.grid_array(frame, air.truth.sent), 4, values)
    scores = native.score_symbols(
        air.allocation, air.truth.sent, native.Symbols(layout, values, sinr)
    )
    np.testing.assert_allclose(scores, expected, 1e-4, 1e-4)


def test_interferers_add_their_pilots_and_data():
    class Crowded(type(read_channel({"model": "rayleigh"}))):
        def paths(self, frame, antennas, rng, tones):
            return super().paths(ofdm_frame(users=frame.users + 4), antennas, rng, tones)

    frame = ofdm_frame()
    air = Air(frame, 5, Crowded(model="rayleigh", user_powers=[0, 3, 6]), 1)
    air.start(0)
    grid, sent = grid_at(air, 200), kernels.grid_array(frame, air.truth.sent)
    everyone = grid_channel.response(frame, air.truth.draw, 0)
    assert relative_error(grid, grid_channel.propagate(everyone, sent)) < 1e-5
    assert relative_error(air.truth.channel, everyone[..., :3]) < 1e-5
    assert relative_error(sent[:3, :, 3:], sent[:3, :, [0, 1, 2, 0]]) < 1e-6
    assert np.mean(abs(sent[3:, :, 3:]) ** 2) == pytest.approx(1, abs=0.05)
