"""`mamimo transmit` to everything but a radio, and `receive --deliver` and `--seed`."""

import json
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
import yaml
from gnuradio import blocks, gr, mamimo
from helpers import ROOT, nr_keys, ofdm_keys, relative_error, vector_source
from impairments import time_tag

FBMC = yaml.safe_load((ROOT / "examples/fbmc-4-users.frame.yaml").read_text()) | {"users": 2}
WAVEFORMS = {
    "nr": nr_keys(carrier_frequency=3.5e9),
    "nr-60kHz": nr_keys(subcarrier_spacing=60000, resource_blocks=11),
    "uncoded": ofdm_keys(users=2, sample_rate=1e6),
    "fbmc": FBMC,
}
COMMAND = [sys.executable, "-m", "gnuradio.mamimo"]


@pytest.fixture
def send(cli, tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "f.yaml").write_text(yaml.safe_dump(nr_keys()))
    (tmp_path / "a").write_bytes(rng.bytes(5000))
    (tmp_path / "b").write_bytes(bytes(2345))
    return lambda sink, *arguments: cli("transmit", sink, "--frame", "f.yaml", *arguments)


def samples_of(stem, channels=1):
    return np.fromfile(f"{stem}.sigmf-data", np.complex64).reshape(-1, channels)


def assert_delivered(folder):
    for user, name in enumerate("ab"):
        assert (folder / f"got/user-{user}.bin").read_bytes() == (folder / name).read_bytes()


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_separate_recordings_add_up_to_a_link(waveform, send, cli, tmp_path):
    (tmp_path / "f.yaml").write_text(yaml.safe_dump(WAVEFORMS[waveform]))
    frame, signals = mamimo.load_frame("f.yaml"), []
    for user, name in enumerate("ab"):
        summary = send(f"{name}.sigmf-meta", "--user", user, "--input", name, "--json").json
        signals.append(samples_of(name)[:, 0])
        assert len(signals[-1]) == frame.samples_in(summary["frames"])
        power = np.abs(signals[-1]) ** 2
        assert power.max() <= 1 and summary["level_dbfs"] <= -15 and not summary["warnings"]
        assert 10 * np.log10(power.mean()) == pytest.approx(summary["level_dbfs"], abs=0.5)
    sent = np.stack([np.pad(own, (0, len(signals[0]) - len(own))) for own in signals], axis=1)
    np.save("rx.npy", mamimo.propagate(frame, sent, 8, "tdl-c", 45, delay_spread=3e-8))
    rate = ["--frame", "f.yaml", "--rate", frame.sample_rate]
    assert "whole" in cli("receive", "rx.npy", *rate, "--deliver", "got").out
    assert_delivered(tmp_path)


@pytest.mark.parametrize(("waveform", "rate"), [("nr", 1.3e6), ("nr", 8e6), ("uncoded", 2.5e6)])
def test_a_transmission_is_resampled_to_any_rate_with_room(waveform, rate, send, cli, tmp_path):
    (tmp_path / "f.yaml").write_text(yaml.safe_dump(WAVEFORMS[waveform]))
    options = [
        "--user",
        "0,1",
        "--input",
        "a",
        "--input",
        "b",
        *["--resample"] * (waveform != "nr"),
    ]
    sent = send("x.sigmf-meta", *options, "--rate", rate, "--json").json
    assert len(samples_of("x", 2)) == pytest.approx(sent["signal_seconds"] * rate, abs=1)
    summary = cli("receive", "x.sigmf-meta", "--deliver", "got", "--json").json
    assert summary["front_end"]["input_rate"] == sent["sample_rate"] == rate
    assert_delivered(tmp_path)
    send("y.sigmf-meta", *options, "--rate", 5e5).refuses("500000", "rate")


def test_a_seed_sends_the_simulators_payloads_less_the_trim(send):
    send("u.sigmf-meta", "--user", 1, "--seed", 3, "--frames", 12, "--trim", "-1.5 kHz")
    frame, got = mamimo.load_frame("f.yaml"), samples_of("u")[:, 0]
    expected = mamimo.transmit(frame, mamimo.random_payloads(frame, 12, seed=3))[:, 1]
    expected = expected * np.exp(2j * np.pi * 1500 / frame.sample_rate * np.arange(len(got)))
    assert relative_error(got / np.linalg.norm(got), expected / np.linalg.norm(expected)) < 1e-4


def test_the_seed_gives_the_ber_that_a_truth_file_gives(send, cli, tmp_path):
    (tmp_path / "f.yaml").write_text(yaml.safe_dump(WAVEFORMS["uncoded"]))
    cli("simulate", "--frame", "f.yaml", "--antennas", 4, "--snr", 8, "--seed", 6, "--out", "s")
    told = cli("receive", "s", "--truth", "s.truth.jsonl", "--json").json["truth"]
    found = cli("receive", "s", "--seed", 6, "--json").json["truth"]
    assert 0 < found["bit_errors"] == told["bit_errors"] and found["bits"] == told["bits"]
    assert "resembles seed 7" in cli("receive", "s", "--seed", 7).err


def test_a_recording_with_a_hole_or_no_end_delivers_no_whole_file(send, cli, tmp_path):
    send("u.sigmf-meta", "--user", "0,1", "--input", "a", "--input", "b")
    samples = samples_of("u", 2)[:-1920].copy()
    samples[4000:6000] = 0
    samples.tofile("u.sigmf-data")
    warnings = " ".join(cli("receive", "u", "--deliver", "got", "--json").json["warnings"])
    assert "user 1's file is not whole" in warnings and "its end did not arrive" in warnings
    assert sorted(os.listdir("got")) == ["user-0.partial.bin", "user-1.partial.bin"]


def test_the_stored_transmission_is_still_delivered(cli, tmp_path):
    cli("receive", ROOT / "tests/stored/packets-v1/user.sigmf-meta", "--deliver", tmp_path)
    assert (tmp_path / "user-0.bin").read_bytes() == bytes(range(256)) * 5


def test_pipes_at_both_ends(send, cli, tmp_path):
    command = [*COMMAND, "transmit", "-", "--frame", "f.yaml", "--user", "0", "--format", "ci16"]
    done = subprocess.run(command, input=(tmp_path / "a").read_bytes(), capture_output=True)
    assert done.returncode == 0 and b"5000 bytes" in done.stderr
    (tmp_path / "rx.ci16").write_bytes(done.stdout)
    raw = ["--frame", "f.yaml", "--antennas", 1, "--rate", 1.92e6]
    cli("receive", "rx.ci16", *raw, "--deliver", "got")
    assert (tmp_path / "got/user-0.bin").read_bytes() == (tmp_path / "a").read_bytes()


@pytest.mark.parametrize(("ending", "status"), [("reader", 0), ("signal", 130)])
def test_an_endless_stream_ends_with_its_reader_or_at_ctrl_c(ending, status, send):
    command = [*COMMAND, "transmit", "-", "--frame", "f.yaml", "--user", "0", "--seed", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout.read(1000)
        process.stdout.close() if ending == "reader" else process.send_signal(signal.SIGINT)
        assert process.wait(30) == status


@pytest.mark.parametrize(("sink", "source"), [("push", "pull"), ("pub", "sub"), ("rep", "req")])
def test_zeromq_carries_a_link(sink, source, send, cli, tmp_path):
    address = "ipc://0,ipc://1" if sink == "rep" else "ipc://0"
    inputs = ["--user", "0,1", "--input", "a", "--input", "b", "--format", "ci16"]
    lead = ["--lead", "2"] if sink == "pub" else []
    command = [*COMMAND, "transmit", f"zmq-{sink}:{address}", "--frame", "f.yaml", *inputs, *lead]
    with subprocess.Popen(command) as process:
        raw = ["--frame", "f.yaml", "--rate", 1.92e6, "--format", "ci16", "--deliver", "got"]
        raw += ["--sync"] * (sink == "pub") + ["--antennas", 2] * (sink != "rep")
        cli("receive", f"zmq-{source}:{address}", *raw, "--idle", 60)
        assert process.wait(30) == 0
    assert_delivered(tmp_path)


def test_req_takes_replies_of_any_length_from_a_sender_that_serves_in_turn(send, rng):
    import zmq

    samples = (rng.standard_normal((900, 2, 2)) @ [1, 1j]).astype(np.complex64)
    with zmq.Context() as context, context.socket(zmq.REP) as a, context.socket(zmq.REP) as b:
        a.bind("ipc://0"), b.bind("ipc://1")
        replies = [(b, 1, 0, 900), (a, 0, 0, 1), (a, 0, 1, 500), (a, 0, 500, 900), (a, 0, 0, 0)]
        requests = []

        def serve():
            for socket, antenna, first, end in replies:
                requests.append(len(socket.recv()))
                socket.send(samples[first:end, antenna].tobytes())

        server = threading.Thread(target=serve)
        server.start()
        top, sink = gr.top_block(), blocks.vector_sink_c(2)
        source = mamimo.zeromq_source("ipc://0, ipc://1", 2, pattern="req")
        top.connect(source, sink)
        top.run(), server.join()
    assert requests == [1] * 5 and np.array_equal(sink.data(), samples.ravel())


def test_an_overflow_crosses_the_interleaver_and_zeromq(send, cli):
    from gnuradio import zeromq

    send("u.sigmf-meta", "--user", "0,1", "--seed", 0, "--frames", 20)
    samples = np.delete(samples_of("u", 2), slice(9000, 10000), axis=0)
    tags = [time_tag(0, 0, 1.92e6), time_tag(9000, 10000, 1.92e6)]
    top, joined = gr.top_block(), mamimo.interleaver(2, 1.92e6)
    for antenna in range(2):
        top.connect(vector_source(samples[:, [antenna]], tags), (joined, antenna))
    top.connect(joined, zeromq.push_sink(8, 2, "ipc://0", 100, True))
    top.start()
    raw = ["--frame", "f.yaml", "--rate", 1.92e6, "--antennas", 2, "--duration", 0.019]
    summary = cli("receive", "zmq-pull:ipc://0", *raw, "--json").json
    top.stop(), top.wait()
    assert summary["samples_lost"] == 1000 and summary["blocks_ok"] == summary["blocks"] > 30


def test_mistakes_are_named_and_nothing_is_lost(send, tmp_path):
    (tmp_path / "none.json").write_text(json.dumps({"frames": 0}))
    (tmp_path / "u.sigmf-data").write_bytes(b"kept")
    for arguments, words in [
        (["--user", 2, "--frames", 1], "from 0 to 1"),
        (["--user", "0,0", "--frames", 1], "each once"),
        (["--user", 0, "--seed", 1], "no end"),
        (["--user", "0,1", "--input", "a"], "its own --input"),
        (["--user", 0, "--input", "a", "--seed", 1], "leave one out"),
        (["--user", 0, "--input", "absent"], "absent: No such file"),
        (["--user", 0, "--input", "."], "folder"),
        (["--user", 0, "--input", "u.sigmf-data"], "an input of this run"),
        (["--user", 0, "--input", "a", "--level", 3], "-100 to 0"),
        (["--user", 0, "--input", "a", "--trim", "none.json"], "no carrier offset"),
        (["--user", 0, "--input", "a", "--trim", "1MHz"], "retune"),
        (["--user", 0, "--input", "a", "--radio", "gain=1"], "no radio"),
        (["--user", 0, "--seed", 0, "--frames", 10**12], "no room"),
    ]:
        send("u.sigmf-meta", *arguments).refuses(words)
    send("lime", "--user", 0).refuses("no sink")
    send("zmq-rep:ipc://0", "--user", "0,1").refuses("2 different addresses")
    (tmp_path / "f.yaml").write_text(yaml.safe_dump(nr_keys(mcs=0, resource_blocks=2)))
    send("u.sigmf-meta", "--user", 0, "--input", "a").refuses("packets need 192")
    assert (tmp_path / "u.sigmf-data").read_bytes() == b"kept"


def test_a_run_that_is_cut_short_says_so(send):
    assert "before all" in send("u.sigmf-meta", "--user", 0, "--input", "a", "--frames", 2).err
