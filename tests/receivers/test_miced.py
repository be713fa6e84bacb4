"""MICED's loop, and its equalizer for channels that are smooth over the band."""

import numpy as np
import pytest
from gnuradio import mamimo
from gnuradio.mamimo.chain import prototype as miced
from gnuradio.mamimo.phy import kernels, qam
from gnuradio.mamimo.receivers.miced.band import WidebandEqualizer
from gnuradio.mamimo.receivers.miced.settings import wideband_equalizer
from gnuradio.mamimo.receivers.table import find_receiver
from helpers import gaussian, grids_of, link, nr_frame, ofdm_frame, pdus_of, relative_error
from lab_helpers import OFF

FEW_PILOTS = {"additional_position": 0}
CASES = {
    "still": (lambda: nr_frame(3, 4, FEW_PILOTS, resource_blocks=19), 19, -7, {}),
    "moving": (lambda: nr_frame(4, 12), 33, 0, {"doppler": 600}),
    "data-beside": (lambda: nr_frame(2, 4, {"cdm_groups_without_data": 1}), 3, 0, {"doppler": 99}),
    "short": (lambda: ofdm_frame(symbols=3, pilots={"scheme": "comb"}), 8, 8, {}),
    "two": (lambda: ofdm_frame(symbols=2, pilots={"scheme": "comb"}), 9, 8, {"doppler": 900}),
}


def test_soft_symbols_are_the_points_when_sure_and_zero_when_not(rng):
    bits = rng.integers(0, 2, 60, np.uint8)
    mean, variance = qam.soft_symbols(np.where(bits, -np.inf, np.inf), 6)
    np.testing.assert_allclose([mean, variance], [qam.modulate(bits, 6), np.zeros(10)], atol=1e-12)
    np.testing.assert_allclose(qam.soft_symbols(np.zeros(4), 4), [[0], [1]], atol=1e-12)


@pytest.mark.parametrize("case", CASES)
def test_equalizer_matches_its_prototype(target, rng, case):
    make, antennas, snr_db, channel = CASES[case]
    frame = make()
    samples, payloads = link(frame, antennas, snr_db, **channel)
    grid, _ = next(grids_of(frame, samples))
    grid[..., 1] = 0
    sent = kernels.grid_array(frame, kernels.filled_grid(frame, payloads[0])).transpose(2, 0, 1)
    doubt = frame.is_data * rng.uniform(0, 0.3, sent.shape)
    mean = sent * (1 - doubt) + gaussian(rng, *sent.shape) * np.sqrt(doubt * (1 - doubt))

    kernel, prototype = wideband_equalizer(frame), WidebandEqualizer(frame)
    kernel.run(grid)
    prototype.start(grid, 0)
    for _ in range(2):
        actual = kernels.symbol_arrays(frame, kernel.refine(grid, mean, doubt))
        expected = prototype.refine(grid, miced.Beliefs(mean, doubt))
        for ours, theirs in zip(actual, expected, strict=True):
            assert relative_error(ours[frame.is_data], theirs[frame.is_data]) < 3e-3
    channel = kernels.estimate_arrays(frame, kernel.last_estimate()).channel
    assert relative_error(channel * prototype.whitening[:, None], prototype.estimate.channel) < 3e-3


@pytest.mark.parametrize(
    ("make", "snr_db", "doppler"),
    [
        (lambda: nr_frame(2, 20, FEW_PILOTS), 12, 260),
        (lambda: nr_frame(1, 3, FEW_PILOTS, resource_blocks=61), -4, 700),
        (lambda: ofdm_frame(), 4, 0),
    ],
)
def test_loop_matches_its_prototype(target, make, snr_db, doppler):
    frame = make()
    grid, _ = next(grids_of(frame, link(frame, 8, snr_db, doppler=doppler)[0]))
    kernel = find_receiver("miced", {"iterations": 2} | OFF).chain(frame, 8)
    actual = kernel.run(grid)
    expected = miced.receive(frame, WidebandEqualizer(frame), grid, iterations=2)
    assert kernel.last_values()["iterations_used"] > 0
    for (payload, crc, sinr_db), block in zip(actual, expected, strict=True):
        # Rounds on a failing block make much of the rounding.
        close = 0.1 if crc else 0.3
        assert (crc, sinr_db) == (block.crc, pytest.approx(block.sinr_db, abs=close))
        assert payload == block.payload or not crc


def passed(frame, samples, name, folder):
    return [
        line["crc"]
        for line in pdus_of(samples, mamimo.receiver(frame, samples.shape[1], name), folder)
    ]


@pytest.mark.parametrize(("mcs", "snr_db", "doppler"), [(4, -13, 30), (16, 5, 400)])
def test_it_keeps_every_block_of_lmmse_and_adds_more(tmp_path, mcs, snr_db, doppler):
    frame = nr_frame(4, mcs, FEW_PILOTS)
    samples, _ = link(frame, 32, snr_db, 10, doppler=doppler)
    plain, aided = (np.array(passed(frame, samples, name, tmp_path)) for name in ("lmmse", "miced"))
    assert aided[plain].all()
    assert aided.sum() >= plain.sum() + 8


def test_loop_ends_at_once_when_the_first_pass_decodes_everything():
    frame = nr_frame()
    grid, _ = next(grids_of(frame, link(frame, 8, 20)[0]))
    kernel = find_receiver("miced").chain(frame, 8)
    assert kernel.run(grid) == find_receiver("lmmse").chain(frame, 8).run(grid)
    assert kernel.last_values()["iterations_used"] == 0


@pytest.mark.parametrize("level", [0, 1])
def test_silence_and_noise_pass_no_block(rng, level):
    frame = nr_frame(4, 0, resource_blocks=2)
    kernel = find_receiver("miced").chain(frame, 4)
    for _ in range(10):
        blocks = kernel.run(level * gaussian(rng, 14, 24, 4))
        assert all(crc is False and sinr_db < 5 for _, crc, sinr_db in blocks)


def test_weak_reference_recording(cli, recordings):
    stem = recordings / "nr-64x8-weak"
    summary = cli(
        "receive", stem, "--receiver", "miced", "--truth", f"{stem}.truth.jsonl", "--json"
    ).json
    assert summary["truth"]["equal"] >= summary["blocks_ok"] >= 120
    assert summary["truth"]["false_passes"] == 0
