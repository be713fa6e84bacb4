"""Captures as radios make them decode, and the warning names what was wrong."""

import json
import os
import threading

import numpy as np
import pytest
from captures import KEYS, assert_decodes, captured, scene, tone, write
from gnuradio import mamimo
from gnuradio.mamimo.diagnosis.excerpt import Reader
from gnuradio.mamimo.recordings.opening import open_files
from gnuradio.mamimo.sync.alignment import alignment_of
from helpers import link, ofdm_keys

WAVEFORMS = pytest.mark.parametrize("name", KEYS)


@pytest.fixture
def receive(cli, tmp_path):
    def run(keys, samples, rate, *arguments, **capture):
        path = write(tmp_path / "x", samples, rate, keys, **capture)
        return cli("receive", path, "--json", *arguments).json

    return run


@WAVEFORMS
@pytest.mark.parametrize(("rate", "sync"), [(10e6, []), (25e6, ["--sync"])])
def test_any_rate_and_offset_decode(name, rate, sync, receive):
    frame, samples = scene(name)
    taken = captured(frame, samples, rate, -2.5e6)
    summary = receive(KEYS[name], taken, rate, "--offset", "-2.5MHz", "--repeat", 2, *sync)
    assert_decodes(summary, 16 * frame.users)
    assert (summary["front_end"]["input_rate"], summary["front_end"]["offset_hz"]) == (rate, -2.5e6)


@pytest.mark.parametrize("told", ["metadata", "option", "converter"])
def test_the_centre_comes_from_the_captures_frequency(told, receive):
    frame, samples = scene("nr")
    taken = captured(frame, samples, 10e6, 0 if told == "converter" else -3e6) + 0.05
    option = ["--frequency", 3.503e9] * (told == "option")
    summary = receive(
        KEYS["nr"], taken, 10e6, "--sync", *option, frequency=3.503e9 + len(option) * 1e6
    )
    assert summary["blocks_ok"] == 16
    assert [fault["fault"] for fault in summary["antenna_faults"]] == ["dc"] * 6


@WAVEFORMS
def test_a_signal_off_the_centre_is_found_without_a_frequency(name, receive):
    frame, samples = scene(name)
    summary = receive(KEYS[name], captured(frame, samples, 20e6, 4.1e6), 20e6, "--sync")
    assert_decodes(summary, 8 * frame.users, "MHz from the centre", "--offset")
    assert summary["front_end"]["offset_hz"] == pytest.approx(4.1e6, abs=frame.subcarrier_spacing)


def test_a_rate_that_only_replaces_the_descriptions_is_not_resampled(receive):
    summary = receive(KEYS["ofdm"], scene("ofdm")[1], 7e6)
    assert_decodes(summary, 24)
    assert summary["sample_rate"] == 7e6 and "front_end" not in summary


@WAVEFORMS
@pytest.mark.parametrize("which", [[4], [0, 1, 2, 3], [0, 1, 2, 3, 4, 5]], ids=len)
def test_swapped_antennas_are_named(name, which, receive):
    frame, samples = scene(name)
    samples[:, which] = 1j * samples[:, which].conj()
    summary = receive(KEYS[name], samples, frame.sample_rate, *["--sync"] * (len(which) != 4))
    named = {1: "antenna 4 has", 4: "antennas 0 to 3 have", 6: "antennas 0 to 5 have"}[len(which)]
    assert_decodes(summary, 8 * frame.users, f"{named} I and Q swapped")


@WAVEFORMS
@pytest.mark.parametrize(("lag", "sync"), [(37, []), (2001, ["--sync"])])
def test_a_late_radio_is_named_with_its_lag(name, lag, sync, receive):
    frame, samples = scene(name)
    samples = np.pad(samples, ((0, lag), (0, 0)))
    samples[:, 3:] = np.roll(samples[:, 3:], lag, axis=0)
    summary = receive(KEYS[name], samples, frame.sample_rate, *sync)
    summary["warnings"] = [text for text in summary["warnings"] if "is cut off" not in text]
    assert_decodes(summary, 8 * frame.users, f"antennas 3 to 5 lag by {lag} samples")


@WAVEFORMS
@pytest.mark.parametrize("hertz", [-700, 21_000])
def test_separate_oscillators_are_named(name, hertz, receive):
    frame, samples = scene(name)
    samples[:, 4:] *= tone(len(samples), hertz / frame.sample_rate)
    summary = receive(KEYS[name], samples, frame.sample_rate, "--sync")
    assert_decodes(summary, 8 * frame.users, "antennas 4 and 5 are", "separate oscillator")
    assert summary["front_end"]["oscillators_hz"] == pytest.approx([0] * 4 + [hertz] * 2, abs=5)


def test_all_faults_of_two_radios_at_once(receive):
    frame, samples = scene("nr", 4, 10)
    taken = captured(frame, samples, 10e6, 1e6)
    taken[:, 2:] = np.roll(taken[:, 2:] * tone(len(taken), 3e3 / 10e6), 900, axis=0).conj()
    summary = receive(KEYS["nr"], taken[5000:-4000], 10e6, "--sync", frequency=3.499e9)
    assert (summary["blocks_ok"], summary["blocks"], len(summary["warnings"])) == (16, 16, 3)
    assert summary["front_end"]["swapped"] == [2, 3]
    assert summary["front_end"]["lags"] == pytest.approx([0, 0, 900, 900], abs=3)


def test_a_collection_says_when_its_radios_started(cli, tmp_path):
    frame, samples = scene("nr")
    for name, first, part in (("a", 0, samples[:, :2]), ("b", 3000, samples[:, 2:])):
        write(tmp_path / name, part[first:], frame.sample_rate, global_index=10**12 + first)
    write(tmp_path / "c", samples, 1, KEYS["nr"])
    path = tmp_path / "c.sigmf-collection"
    path.write_text(json.dumps({"collection": {"core:streams": [{"name": "a"}, {"name": "b"}]}}))
    summary = cli("receive", path, "--sync", "--json").json
    assert_decodes(summary, 14, "antennas 2 to 5 start 3000 samples late")


@pytest.mark.parametrize(
    ("sent", "described", "frequency"),
    [(3.5e9, None, 3.5e9), (None, 3.5e9, 3.5e9), (3.5e9, 3.6e9, 3.5e9), (3.61008e9, None, None)],
)
def test_the_symbol_phase_is_found(sent, described, frequency, receive):
    frame = mamimo.load_frame(KEYS["nr"] | {"carrier_frequency": sent})
    keys, capture = KEYS["nr"] | {"carrier_frequency": described}, {"frequency": frequency}
    summary = receive(keys, link(frame, 4, 20, 4)[0], frame.sample_rate, "--sync", **capture)
    assert_decodes(summary, 8, "carrier_frequency")


def test_a_frequency_alone_brings_no_symbol_phase(receive):
    frame = mamimo.load_frame(keys := KEYS["nr"] | {"carrier_frequency": None})
    assert_decodes(receive(keys, link(frame, 4, 20, 4)[0], frame.sample_rate, frequency=3.5e9), 8)


def test_a_pipe_is_repaired_too(cli, tmp_path):
    frame, samples = scene("nr")
    write(tmp_path / "x", samples, 1, KEYS["nr"] | {"carrier_frequency": None})
    taken = captured(frame, samples, 5e6)
    taken[:, 0] = taken[:, 0].conj()
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[taken.tobytes()], daemon=True).start()
    options = "--format", "cf32", "--antennas", 6, "--rate", 5e6, "--frequency", 3.5e9
    summary = cli("receive", pipe, "--frame", tmp_path / "x.frame.yaml", *options, "--json").json
    assert (summary["blocks_ok"], len(summary["warnings"])) == (16, 2)


@WAVEFORMS
def test_a_tone_is_named_and_is_no_clipping(name, receive, rng):
    frame, samples = scene(name, 12)
    samples += (
        10**0.5 * samples.std() * tone(len(samples), 0.125 + 1e-3) * np.exp(7j * rng.random(12))
    )
    summary = receive(KEYS[name], samples, frame.sample_rate, "--sync")
    assert_decodes(
        summary, 8 * frame.users, "a tone", f"+{0.126 * frame.sample_rate / 1e3:.0f}"[:3]
    )


@WAVEFORMS
@pytest.mark.parametrize("filler", [0, 1])
def test_empty_frames_are_named_and_stay_out_of_the_sinr(name, filler, receive, rng):
    frame, samples = scene(name)
    sound = receive(KEYS[name], samples, frame.sample_rate)
    empty = samples[frame.samples_in(3) : frame.samples_in(6)]
    empty[:] = filler * 0.003 * rng.standard_normal((len(empty), 12)).view(complex)
    summary = receive(KEYS[name], samples, frame.sample_rate)
    assert summary["blocks_ok"] == 5 * frame.users
    assert summary["users"][0]["sinr_db"] == pytest.approx(sound["users"][0]["sinr_db"], abs=1)
    assert ["no usable signal in 3 of the 8 frames" in text for text in summary["warnings"]] == [
        True
    ]


def test_the_reference_capture_survives_swapped_late_and_retuned_antennas(
    cli, recordings, tmp_path
):
    stem = recordings / "nr-16x4-unsynced"
    samples = np.fromfile(f"{stem}.sigmf-data", "<i2").astype("f4").view("c8").reshape(-1, 16)
    samples = np.hstack([samples[100:, :8], samples[:-100, 8:]]) * tone(
        len(samples) - 100, -2 / 15.36
    )
    samples[:, 1::2] = 1j * samples[:, 1::2].conj()
    path = write(tmp_path / "x", samples, 15.36e6, frequency=3.502e9)
    options = "--frame", f"{stem}.frame.yaml", "--truth", f"{stem}.truth.jsonl"
    summary = cli("receive", path, "--sync", *options, "--json").json
    assert (summary["truth"]["equal"], summary["gaps"], len(summary["warnings"])) == (40, 0, 2)
    assert "antennas 8 to 15 lag by 100 samples" in summary["warnings"][1]


def test_a_scheduled_capture_is_repaired_too(cli, recordings, tmp_path):
    stem = recordings / "mixed-16x7"
    samples = Reader(recording := open_files(f"{stem}.sigmf-meta")).read(0, recording.samples)
    taken = captured(mamimo.load_frame(f"{stem}.frame.yaml", recording.sample_rate), samples, 10e6)
    taken[:, :5] = taken[:, :5].conj()
    options = "--frame", f"{stem}.frame.yaml", "--json"
    summary = cli("receive", write(tmp_path / "x", taken, 10e6), *options).json
    assert_decodes(summary, 62, "antennas 0 to 4 have I and Q swapped")


def test_a_socket_that_fails_says_what_would_mend_it(cli, tmp_path):
    zmq = pytest.importorskip("zmq")
    samples = scene("nr")[1].conj()
    write(tmp_path / "x", samples[:1], 1, KEYS["nr"])
    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.bind(address := f"ipc://{tmp_path}/s")
        sender = threading.Thread(target=lambda: [socket.send(m) for m in (samples.tobytes(), b"")])
        sender.start()
        options = "--frame", tmp_path / "x.frame.yaml", "--antennas", 6, "--rate", 3.84e6, "--sync"
        summary = cli("receive", f"zmq-pull:{address}", *options, "--json").json
        sender.join()
    assert "Antennas 0 to 5 have I and Q swapped" in summary["warnings"][0]


def test_an_unsteady_antenna_goes_with_its_oscillators_others():
    shape = {"fft_size": 512, "subcarriers": 400, "cyclic_prefix": 40, "symbols": 16}
    keys = ofdm_keys(**shape, sample_rate=2.5e6, users=4, modulation="64qam", coding={"ldpc": 0.5})
    x = link(mamimo.load_frame(keys), 12, 24, 14, seed=7)[0][:105984].astype("c8")
    x[:, 6:] *= tone(len(x), 1.7e-5)
    found = alignment_of(x, 13, False).against(0).frequencies
    np.testing.assert_allclose(found, np.repeat([0, 1.7e-5], 6), atol=1e-6)
