"""A capture that does not decode says why."""

import numpy as np
import pytest
from captures import KEYS, scene, write
from gnuradio import mamimo
from gnuradio.mamimo.base.wording import ranges
from gnuradio.mamimo.diagnosis.setup import _changed
from gnuradio.mamimo.phy.ofdm import modulate
from gnuradio.mamimo.phy.transmitter import fill_grid
from helpers import gaussian, link, ofdm_frame
from hypothesis import given
from hypothesis import strategies as st


@pytest.fixture
def warning(cli, tmp_path):
    def run(keys, samples, rate, sync=True):
        path = write(tmp_path / "x", samples, rate, keys)
        warnings = cli("receive", path, "--json", *["--sync"] * sync).json["warnings"]
        assert len(warnings) == 1, warnings
        return warnings[0]

    return run


@pytest.mark.parametrize(
    ("name", "key", "wrong", "words"),
    [
        ("nr", "cell_id", 500, "cell_id: 7, not 500"),
        ("nr", "resource_blocks", 11, "resource_blocks: 12, not 11"),
        ("nr", "subcarrier_spacing", 30000, "subcarrier_spacing"),
        ("nr", "dmrs.type", 2, "dmrs.type: 1"),
        ("nr", "dmrs.length", 2, "dmrs.length: 1"),
        ("nr", "dmrs.additional_position", 0, "dmrs.additional_position: 1"),
        ("nr", "dmrs.type_a_position", 3, "dmrs.type_a_position: 2"),
        ("nr", "dmrs.cdm_groups_without_data", 1, "dmrs.cdm_groups_without_data: 2"),
        ("nr", "dmrs.n_scid", 1, "dmrs.n_scid: 0"),
        ("nr", "dmrs.scrambling_id", 40000, "dmrs.scrambling_id: 7"),
        ("nr", "users.1.mcs", 20, "User 1 decodes with mcs: 10"),
        ("nr", "users.1.mcs_table", 2, "User 1 decodes with mcs_table: 1"),
        ("nr", "users.0.port", 3, "User 0 decodes with port: 0"),
        ("nr", "users.1.rnti", 9, "User 1 has enough SINR, but no block passes, and the cause"),
        ("ofdm", "cyclic_prefix", 16, "cyclic_prefix: 12"),
        ("ofdm", "fft_size", 256, "fft_size: 128"),
        ("ofdm", "modulation", "qpsk", "modulation: 16qam"),
        ("fbmc", "phase", "pulse", "phase: frame"),
    ],
)
def test_a_wrong_key_is_named(name, key, wrong, words, warning):
    frame, samples = scene(name)
    keys = _changed(KEYS[name], key.split("."), wrong)
    if key == "subcarrier_spacing":
        frame = mamimo.load_frame(KEYS[name], 7.68e6)
        samples = link(frame, 4, 20, 4)[0]
    assert words in warning(keys, samples, frame.sample_rate)


def test_a_capture_that_starts_anywhere_asks_for_sync(cli, tmp_path):
    frame, samples = scene("nr")
    summary = cli(
        "receive", write(tmp_path / "x", samples[900:], 3.84e6, KEYS["nr"]), "--json"
    ).json
    assert "on slot 1" in summary["warnings"][-1] and "pass --sync" in summary["warnings"][-1]
    assert summary["frames"] == frame.frames_in(len(samples) - 900)


def test_too_little_sinr_is_named(warning):
    frame = scene("nr")[0]
    text = warning(KEYS["nr"], link(frame, 4, -4, 4)[0], frame.sample_rate)
    assert "no block passed. Users 0 and 1 have too little SINR for the MCS" in text


def test_a_silent_user_is_named_and_nothing_else(warning):
    frame = scene("nr")[0]
    sent = mamimo.transmit(frame, mamimo.random_payloads(frame, 6)) * [1, 0]
    text = warning(KEYS["nr"], mamimo.propagate(frame, sent, 4, "tdl-c", 20), frame.sample_rate)
    assert "User 1 is silent" in text


def test_another_prefix_pattern_is_named(warning):
    other = ofdm_frame(fft_size=256, subcarriers=144, cyclic_prefix=64, symbols=12)
    assert "another prefix pattern" in warning(KEYS["nr"], link(other, 4, 20, 8)[0], 3.84e6)


@pytest.mark.parametrize("symbols", [[0, 1, *range(3, 11), 12, 13], [0, 4, 6, 8, 10, 13]])
def test_tracking_pilots_among_the_data_are_named(symbols, warning):
    keys = KEYS["nr"] | {"resource_blocks": 16, "users": KEYS["nr"]["users"][:1]}
    frame = mamimo.load_frame(keys)
    sent = []
    for slot, payloads in enumerate(mamimo.random_payloads(frame, 4)):
        grid = fill_grid(frame, payloads, slot)
        grid[symbols, 2::24] = 1j ** np.arange(8)[:, None] * np.sqrt(1j)
        sent.append(modulate(frame, grid, slot))
    keys = _changed(keys, ["users", "0", "rnti"], 5)  # the data does not go round the pilots here
    text = warning(
        keys, mamimo.propagate(frame, np.vstack(sent), 4, "tdl-c", 20), frame.sample_rate
    )
    assert "every 24th subcarrier, as PT-RS does" in text and "rnti" not in text


def test_noise_is_called_noise(warning, rng):
    assert "No signal was found" in warning(KEYS["nr"], gaussian(rng, 30_000, 4), 3.84e6)


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ([3], "3"),
        ([1, 2], "1 and 2"),
        ([9, *range(8), 12], "0 to 7, 9 and 12"),
        (range(1, 64, 2), "1, 3, ... 63"),
    ],
)
def test_antennas_are_listed_as_ranges(numbers, text):
    assert ranges(numbers) == text


@given(st.sets(st.integers(0, 20), min_size=1))
def test_ranges_name_exactly_their_numbers(numbers):
    parts, named = ranges(numbers).replace(" and ", ", ").split(", "), []
    for part in parts:
        ends = [int(word) for word in part.split() if word.isdigit()]
        step = named[1] - named[0] if "..." in part else 1
        named += range(named[-1] + step if "..." in part else ends[0], ends[-1] + 1, step)
    assert np.array_equal(named, sorted(numbers))
