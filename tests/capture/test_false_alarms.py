"""Sound captures get no warning, and random bytes no cause. MAMIMO_ALARMS sets their number."""

import os

import numpy as np
import pytest
import yaml
from captures import KEYS, write
from gnuradio import mamimo
from helpers import link, nr_keys, ofdm_keys

CASES = int(os.environ.get("MAMIMO_ALARMS", 10))


def random_keys(rng):
    users = int(rng.integers(1, 4))
    if rng.random() < 0.5:
        return nr_keys(users, int(rng.integers(11)), resource_blocks=int(rng.integers(4, 26)))
    size = int(rng.choice([64, 128, 256]))
    shape = {"fft_size": size, "cyclic_prefix": size // 8, "subcarriers": size * 3 // 4}
    return ofdm_keys(**shape, users=users, modulation="qpsk", coding={"ldpc": 0.5})


@pytest.mark.parametrize("seed", range(CASES))
def test_a_sound_capture_gets_no_warning(seed, cli, tmp_path):
    rng = np.random.default_rng(seed)
    frame = mamimo.load_frame(keys := random_keys(rng))
    antennas, model = frame.users + int(rng.integers(1, 7)), rng.choice(["tdl-a", "tdl-c"])
    samples = link(frame, antennas, rng.uniform(15, 40), int(rng.integers(3, 13)), model, seed)[0]
    meta = write(tmp_path / "x", samples * 10 ** rng.uniform(-3, 1), frame.sample_rate, keys)
    summary = cli("receive", meta, "--json", *["--sync"] * (seed % 2)).json
    assert summary["blocks_ok"] and not summary["warnings"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(max(4, CASES // 5)))
def test_random_bytes_get_no_cause(seed, cli, tmp_path):
    rng = np.random.default_rng(seed)
    (tmp_path / "x.bin").write_bytes(rng.bytes(int(rng.integers(1 << 17, 1 << 19))))
    (tmp_path / "x.frame.yaml").write_text(yaml.safe_dump(KEYS["nr" if seed % 3 else "ofdm"]))
    datatype, antennas = ["cf32", "ci16", "cf64", "cu8"][seed % 4], rng.integers(1, 5)
    options = "--format", datatype, "--antennas", antennas, "--rate", 3.84e6, "--sync", "--json"
    (warning,) = cli("receive", tmp_path / "x.bin", *options).json["warnings"]
    assert "No signal was found" in warning
