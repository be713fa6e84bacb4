"""FBMC recordings through the command line."""

import numpy as np
import pytest
from fbmc_helpers import fbmc_frame
from gnuradio.mamimo.recordings.sigmf import metadata_text
from helpers import ROOT, link, payloads_of, read_lines
from impairments import synchronised, with_offset

EXAMPLE = ROOT / "examples/fbmc-4-users.frame.yaml"


def test_one_recording_for_each_access_point_decodes_as_the_whole(cli, tmp_path):
    stem = tmp_path / "city"
    channel = "--channel", "cell-free", "--snr", 30, "--seed", 1
    cli("simulate", "--frame", EXAMPLE, "--antennas", 64, "--frames", 3, *channel, "--out", stem)
    samples = np.fromfile(tmp_path / "city.sigmf-data", np.complex64).reshape(-1, 16, 4)
    for point in range(16):
        samples[:, point].tofile(tmp_path / f"ap{point}.sigmf-data")
        (tmp_path / f"ap{point}.sigmf-meta").write_text(metadata_text("cf32", 4, 15.36e6, None, ""))
    parts = [tmp_path / f"ap{point}.sigmf-meta" for point in range(16)]
    options = "--frame", EXAMPLE, "--set", "serving_aps=6", "--out", tmp_path, "--json"
    summary = cli("receive", *parts, *options).json
    assert (summary["antennas"], summary["receiver"]) == (64, "fse")
    truth = read_lines(tmp_path / "city.truth.jsonl")
    assert payloads_of(read_lines(tmp_path / "blocks.jsonl")) == payloads_of(truth)


@pytest.mark.parametrize("offset", [-0.04, -0.45, 1.27])
def test_one_pilot_symbol_is_enough_to_synchronise(offset, tmp_path):
    frame = fbmc_frame(symbols=40, coding={"ldpc": 0.5})
    samples, payloads = link(frame, 32, 10, frames=6)
    got = synchronised(frame, with_offset(frame, samples[1000:], offset), tmp_path)
    assert got.right(payloads[1:]) == [0, 1, 2, 3, 4]
