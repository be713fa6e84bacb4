"""Bad antennas, interruptions and full disks."""

import json
import resource
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import yaml
from gnuradio import mamimo
from gnuradio.mamimo.phy.samples import from_float
from helpers import flat, gaussian, link, nr_frame, nr_keys, ofdm_keys, payloads_of, read_lines

UNCODED = ofdm_keys(sample_rate=1e6)


@pytest.fixture
def receive(cli, tmp_path):
    def run(keys, samples, *arguments):
        np.save(tmp_path / "x.npy", samples)
        (tmp_path / "x.frame.yaml").write_text(yaml.safe_dump({"sample_rate": 1.92e6} | keys))
        outcome = cli("receive", tmp_path / "x.npy", "--out", tmp_path, "--json", *arguments)
        return outcome.json, payloads_of(read_lines(tmp_path / "blocks.jsonl")), outcome.err

    return run


def damaged(fault, samples, rng):
    if fault == "invalid":
        samples[[1001, 9000], 5] = np.nan, np.inf
    elif fault == "dead":
        samples[:, 5] = 0
    elif fault == "unplugged":
        samples[:, 5] = 0.003 * gaussian(rng, len(samples))
    elif fault == "noisy":
        samples[:, 5] += 10 * gaussian(rng, len(samples))
    elif fault == "dc":
        samples[:, 5] += 0.3 - 0.2j
    elif fault == "cut":
        samples[:, 5] = samples[:, 5].real.clip(-0.1, 0.1) + 1j * samples[:, 5].imag.clip(-0.1, 0.1)
    elif fault == "clipping":
        samples[:, 5] *= 4.5
        return from_float(samples * 1.4, "ci16")
    return samples


@pytest.mark.parametrize("sync", [[], ["--sync"]])
@pytest.mark.parametrize(
    "fault", ["invalid", "dead", "unplugged", "noisy", "dc", "cut", "clipping"]
)
def test_a_bad_antenna_is_named_and_costs_little(fault, sync, receive, rng):
    samples, payloads = link(nr_frame(mcs=16), 16, 15, frames=24, model="etu")
    sound, _, quiet = receive(nr_keys(mcs=16), 0.1 * samples, *sync)
    assert (sound["antenna_faults"], quiet) == ([], "")
    summary, got, warnings = receive(nr_keys(mcs=16), damaged(fault, 0.1 * samples, rng), *sync)
    assert got == flat(payloads)
    assert {found["antenna"] for found in summary["antenna_faults"]} == {5}
    kind = {"unplugged": "dead", "cut": "clipping"}.get(fault, fault)
    assert kind in [found["fault"] for found in summary["antenna_faults"]]
    assert "antenna 5 " in warnings
    assert summary["users"][0]["sinr_db"] > sound["users"][0]["sinr_db"] - 1


@pytest.mark.parametrize("sync", [[], ["--sync"]])
def test_a_dc_offset_on_every_antenna_leaves_the_centre_subcarrier_readable(sync, receive, rng):
    samples, payloads = link(mamimo.load_frame(UNCODED), 16, 30, frames=30)
    summary, got, warnings = receive(UNCODED, samples + np.exp(7j * rng.random(16)), *sync)
    # The signal's own mean goes too, until a few frames have been averaged.
    assert got[3 * 10 :] == flat(payloads[10:])
    assert len(summary["antenna_faults"]) == 16 and warnings.count("\n") == 1


def test_a_frame_of_nan_costs_only_that_frame(receive):
    samples, payloads = link(nr_frame(), 8, 15, frames=6)
    samples[2 * 1920 : 3 * 1920] = np.nan
    _, got, _ = receive(nr_keys(), samples)
    assert got[:4] + got[6:] == flat(payloads[:2] + payloads[3:])
    summary, got, _ = receive(nr_keys(), samples, "--sync")
    assert (got, summary["sync"]["frames_idle"]) == (flat(payloads[:2] + payloads[3:]), 1)


def test_noise_says_that_there_is_no_lock(receive, rng):
    summary, got, warnings = receive(nr_keys(), gaussian(rng, 50_000, 8), "--sync", "--repeat", 2)
    assert (got, summary["sync"]["locked"], summary["sync"]["samples"]) == ([], False, 100_000)
    assert "no lock" in warnings


@pytest.mark.parametrize("count", [9, 1500])
def test_less_than_a_frame_ends_without_one(count, receive):
    samples = link(nr_frame(), 8, 15)[0][:count]
    assert receive(nr_keys(), samples, "--sync")[1] == []


@pytest.fixture
def endless(cli, tmp_path):
    """Starts a reception that does not end by itself, with all its outputs."""
    (tmp_path / "f.yaml").write_text(yaml.safe_dump(nr_keys(3)))
    cli("simulate", "--frame", tmp_path / "f.yaml", "--antennas", 5, "--out", tmp_path / "x")

    def start(*arguments, **keys):
        command = [sys.executable, "-B", "-m", "gnuradio.mamimo", "receive", *map(str, arguments)]
        command += ["--frame", "f.yaml", "--out", ".", "--json"]
        return subprocess.Popen(command, cwd=tmp_path, stdout=-1, stderr=-1, text=True, **keys)

    return start


def wait_for(path):
    while not (path.exists() and path.stat().st_size):
        time.sleep(0.02)


def test_ctrl_c_leaves_whole_output(endless, cli, tmp_path):
    process = endless("x", "--repeat", 10**9, "--sync", "--record", "kept", "--report", "r.html")
    wait_for(tmp_path / "blocks.jsonl")
    process.send_signal(signal.SIGINT)
    summary = json.loads(process.communicate()[0])
    assert (process.returncode, summary["interrupted"]) == (130, True)
    assert len(read_lines(tmp_path / "blocks.jsonl")) == summary["blocks"] == 3 * summary["frames"]
    assert (tmp_path / "r.html").read_text().endswith("</html>\n")
    assert (tmp_path / "kept.sigmf-data").stat().st_size % 40 == 0
    again = cli("receive", tmp_path / "kept", "--json").json
    assert again["blocks_ok"] == again["blocks"] > 0


def test_a_silent_pipe_can_be_stopped(endless, tmp_path):
    process = endless("-", "--format", "cf32", "--antennas", 5, "--rate", 1.92e6, stdin=-1)
    process.stdin.buffer.write((tmp_path / "x.sigmf-data").read_bytes())
    process.stdin.flush()
    wait_for(tmp_path / "blocks.jsonl")
    process.terminate()
    assert process.wait() == 130
    process.communicate()


@pytest.mark.parametrize("full", ["blocks.jsonl", "kept.sigmf-data"])
def test_a_full_disk_leaves_whole_output(full, endless, cli, tmp_path):
    def limit():
        most = 2_000_003 if full == "blocks.jsonl" else 20_000_003
        resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))

    if full == "blocks.jsonl":
        (tmp_path / "f.yaml").write_text(yaml.safe_dump(nr_keys(3, mcs=28) | {"cell_id": 7}))
    recording = ["--record", "kept"] if full != "blocks.jsonl" else ["--set", "ldpc_iterations=1"]
    process = endless("x", "--repeat", 10**9, *recording, preexec_fn=limit)
    out, err = process.communicate()
    assert (process.returncode, out, err.count("\n")) == (2, "", 1)
    assert full in err and "free some space" in err
    assert read_lines(tmp_path / "blocks.jsonl")
    if full != "blocks.jsonl":
        assert (tmp_path / full).stat().st_size % 40 == 0
        assert cli("receive", tmp_path / "kept", "--json").json["blocks_ok"] > 0
