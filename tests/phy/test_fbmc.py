"""FBMC frame descriptions and the filter banks."""

import numpy as np
import pytest
from fbmc_helpers import basis, decibels, fbmc_frame, fbmc_keys
from gnuradio import blocks, gr, mamimo
from gnuradio.mamimo.phy import fbmc, kernels
from gnuradio.mamimo.phy.samples import to_float
from gnuradio.mamimo.phy.transmitter import fill_grid
from gnuradio.mamimo.receivers.fse.plan import own_interference
from helpers import gaussian, grids_of, relative_error

SIZES = [
    {},
    {"fft_size": 12, "subcarriers": 9, "overlap": 3, "symbols": 7, "users": 3},
    {"fft_size": 40, "subcarriers": 31, "overlap": 2, "symbols": 9, "users": 1},
]


@pytest.mark.parametrize("overlap", [2, 3, 4])
def test_frames_in_a_row_are_the_direct_sum_of_their_pulses(overlap):
    frame = fbmc_frame(fft_size=12, subcarriers=9, symbols=8, overlap=overlap)
    payloads = mamimo.random_payloads(frame, 4)
    real = np.concatenate([fbmc.stagger(fill_grid(frame, own)) for own in payloads])
    times = np.arange(frame.samples_in(3))
    direct = sum(np.outer(basis(frame, n, k, times), real[n, k]) for n, k in np.ndindex(64, 9))
    assert relative_error(mamimo.transmit(frame, payloads[:3]), direct) < 1e-6


@pytest.mark.parametrize("keys", [*SIZES[1:], {"fft_size": 8, "subcarriers": 8}])
def test_polyphase_analysis_is_the_projection_on_each_pulse(keys, rng):
    frame = fbmc_frame(**keys)
    samples = gaussian(rng, frame.lengths[0], 2)
    places = np.ndindex(frame.symbols, frame.subcarriers)
    direct = [basis(frame, n, k, np.arange(len(samples))).conj() @ samples for n, k in places]
    assert relative_error(fbmc.demodulate(frame, samples).reshape(-1, 2), np.array(direct)) < 1e-6


@pytest.mark.parametrize(("overlap", "least_db"), [(2, 29), (3, 43), (4, 64)])
def test_back_to_back_leaves_only_the_pulses_own_interference(overlap, least_db):
    frame = fbmc_frame(overlap=overlap, users=1)
    payloads = mamimo.random_payloads(frame, 3)
    errors = []
    for own, (grid, _) in zip(
        payloads, grids_of(frame, mamimo.transmit(frame, payloads)), strict=True
    ):
        values = grid.real + 1j * np.roll(grid.real, -1, axis=0)
        errors.append((values - fill_grid(frame, own))[frame.is_data[0]])
    measured = -decibels(np.mean(np.abs(errors) ** 2))
    assert measured > least_db
    assert measured == pytest.approx(-decibels(own_interference(frame)), abs=1)


@pytest.mark.parametrize("keys", SIZES)
def test_modulator_kernel_matches_its_prototype(keys, target, rng):
    frame = fbmc_frame(**keys)
    modulator = kernels.modulator(frame)
    for ports in (17, frame.users):
        grid = gaussian(rng, frame.symbols, frame.subcarriers, ports)
        assert relative_error(modulator.run(grid), fbmc.modulate(frame, grid)) < 1e-5


@pytest.mark.parametrize("keys", SIZES)
@pytest.mark.parametrize("dtype", [np.complex64, np.int16, np.int8])
def test_demodulator_kernel_matches_its_prototype(keys, dtype, target, rng):
    frame = fbmc_frame(**keys)
    demodulator = kernels.demodulator(frame)
    for antennas in (16, 1, 19, 67):
        if dtype == np.complex64:
            stored = samples = gaussian(rng, frame.lengths[0], antennas)
            stored[[5, 40, -1], 0] = np.nan, np.inf, 1e20j
        else:
            stored = rng.integers(-128, 128, (frame.lengths[0], antennas, 2)).astype(dtype)
            samples = to_float(stored)
        grid = kernels.grid_array(frame, demodulator.run(stored))
        assert relative_error(grid, fbmc.demodulate(frame, samples)) < 1e-5


def test_blocks_stream_the_same_grids_as_the_kernels():
    frame = fbmc_frame(users=3)
    top, sink = gr.top_block(), blocks.vector_sink_c(3)
    top.connect(mamimo.transmitter(frame, frames=5), mamimo.fbmc_demodulator(frame, 3), sink)
    top.run()
    samples = mamimo.transmit(frame, mamimo.random_payloads(frame, 5))
    expected = np.array([grid for grid, _ in grids_of(frame, samples)])
    assert np.array_equal(np.array(sink.data(), np.complex64).ravel(), expected.ravel())


def test_data_has_the_power_of_ofdm_data():
    frame = fbmc_frame(symbols=60, subcarriers=48)
    sent = mamimo.transmit(frame, mamimo.random_payloads(frame, 1))
    assert np.mean(np.abs(sent[400:-200]) ** 2) == pytest.approx(48 / 64, rel=0.03)


def test_users_pilots_are_interleaved_without_gaps():
    frame = fbmc_frame(users=3, pilots={"symbols": 2, "power": "0 dB"})
    used = np.abs(frame.pilots[:, frame.pilot_symbols])
    assert (used.sum(axis=0) == 1).all()
    assert used.argmax(axis=0).T.ravel()[:7].tolist() == [0, 1, 2, 0, 1, 2, 0]
    assert frame.pilot_symbols.tolist() == [3, 5]
    assert np.flatnonzero(frame.is_data[0, :, 0]).tolist() == list(range(9, 24, 2))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"fft_size": 66}, "multiple of 4"),
        ({"fft_size": 4096}, "2048"),
        ({"subcarriers": 65}, "above fft_size"),
        ({"overlap": 5}, "overlap is 5"),
        ({"symbols": 5}, "at least 6"),
        ({"cyclic_prefix": 4}, "unknown key cyclic_prefix"),
        ({"pilots": {"scheme": "block"}}, "use one of custom"),
        ({"subcarriers": 8, "users": 9}, "at least the 9 users"),
        ({"fft_size": 2048, "subcarriers": 2000, "pilots": {"symbols": 2}}, "at most 2048"),
    ],
)
def test_illegal_description_is_refused(keys, words):
    with pytest.raises(mamimo.InputError, match=words):
        mamimo.load_frame(fbmc_keys(**keys))
