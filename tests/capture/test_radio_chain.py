"""Faults of the radios are named as such, and never as interference."""

import re
import tracemalloc

import numpy as np
import pytest
from captures import KEYS, assert_decodes, captured, scene, tone, write
from gnuradio import mamimo
from gnuradio.mamimo.jobs import reception
from helpers import link, nr_keys, ofdm_keys


@pytest.fixture
def receive(cli, tmp_path):
    def run(samples, keys, rate, *options):
        return cli("receive", write(tmp_path / "x", samples, rate, keys), "--json", *options).json

    return run


def named(summary, words):
    assert not summary["interference"]
    (warning,) = [text for text in summary["warnings"] if words in text]
    return warning


@pytest.mark.parametrize(("name", "lost"), [("nr", 256), ("ofdm", 90)])
def test_a_radio_that_drops_samples(name, lost, receive):
    frame, x = scene(name, 6, 24)
    at = len(x) * 3 // 5
    x = np.hstack([x[:-lost, :4], np.delete(x[:, 4:], np.s_[at : at + lost], axis=0)])
    text = named(receive(x, KEYS[name], frame.sample_rate, "--sync"), "antennas 4 and 5 slip")
    by, near = map(int, re.search(r"about (\d+) samples near sample (\d+)", text).groups())
    assert abs(by - lost) <= 3 and abs(near - at) < 1500


@pytest.mark.parametrize(("name", "gains"), [("nr", 6), ("ofdm", 6), ("fbmc", 6), ("nr", 1)])
def test_gain_steps(name, gains, receive, rng):
    frame, x = scene(name)
    steps = (
        np.cumsum(
            rng.random((len(x), gains)) < (0.4 if gains > 1 else 1) / frame.lengths[0], axis=0
        )
        % 2
    )
    named(receive(x * 2.0**steps, KEYS[name], frame.sample_rate), "steps of about 6 dB")


@pytest.mark.parametrize(("name", "count", "lag"), [("nr", 6, 1), ("ofdm", 6, -1), ("nr", 2, 1)])
def test_skew_between_i_and_q(name, count, lag, receive):
    frame, x = scene(name)
    x.imag[:, :count] = np.roll(x.imag[:, :count], lag, axis=0)
    text = named(receive(x, KEYS[name], frame.sample_rate, "--sync"), "skew")
    assert f"Q {'lags' if lag > 0 else 'leads'} I by about 1 sample" in text
    assert ("antennas 0 to 5" if count == 6 else "antennas 0 and 1") in text


def test_a_skew_is_not_taken_for_a_swap(receive):
    frame = mamimo.load_frame(keys := nr_keys(4, 16, resource_blocks=25))
    x = link(frame, 32, 15, 10)[0]
    summary = receive(x[1:].real + 1j * x[:-1].imag, keys, frame.sample_rate, "--sync")
    assert summary["warnings"] == [named(summary, "antennas 0 to 31 have a skew")]


def test_a_slip_is_found_beside_a_repaired_swap_and_oscillator(receive):
    frame, x = scene("nr", 6, 24)
    x[:, 1], x[:, 4:] = x[:, 1].conj(), x[:, 4:] * tone(len(x), 2e-3)
    x = np.hstack([x[:-300, :4], np.delete(x[:, 4:], np.s_[60000:60300], axis=0)])
    named(receive(x, KEYS["nr"], frame.sample_rate, "--sync"), "antennas 4 and 5 slip")


def test_the_trial_holds_no_samples_during_the_run(receive, monkeypatch):
    def count_and_run(*arguments, **keys):
        held.append(tracemalloc.get_traced_memory()[0])
        return run(*arguments, **keys)

    (frame, x), held, run = scene("nr", 32, 12), [], reception.run_flowgraph
    receive(x[:, :4], KEYS["nr"], frame.sample_rate)  # loads the modules
    monkeypatch.setattr(reception, "run_flowgraph", count_and_run)
    tracemalloc.start()
    try:
        assert_decodes(receive(x, KEYS["nr"], frame.sample_rate), 24)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert held[0] < x.nbytes / 4 and peak < x.nbytes + 16e6


def test_clipping_on_one_side(receive):
    frame, x = scene("nr")
    x.real[:, 1] = np.minimum(x.real[:, 1], 1.3 * x.real[:, 1].std())
    named(receive(x, KEYS["nr"], frame.sample_rate), "antenna 1 clips on one side, at +")


@pytest.mark.parametrize(
    ("name", "rate", "options"),
    [("nr", 3_846_000, ["--sync"]), ("nr", 4e6, []), ("ofdm", 5.12e6, ["--sync"])],
)
def test_a_rate_that_the_radio_rounded(name, rate, options, receive):
    frame, x = scene(name)
    summary = receive(captured(frame, x, rate), KEYS[name], frame.sample_rate, *options)
    assert_decodes(summary, 8 * frame.users, "the sample rate is")
    assert summary["front_end"]["input_rate"] == pytest.approx(rate, rel=5e-5)


@pytest.mark.parametrize(
    "keys", [nr_keys(mcs=24, resource_blocks=12), KEYS["ofdm"] | {"coding": {"ldpc": 0.9}}]
)
def test_windowed_symbols_need_no_search(keys, receive):
    frame = mamimo.load_frame(keys)
    x, size, overlap = link(frame, 4, 30, 6, "tdl-a")[0], frame.fft_size, frame.guard // 2
    plain = receive(x, keys, frame.sample_rate)
    ends = (np.resize(frame.cyclic_prefix, 6 * frame.symbols) + size).cumsum()[:-1]
    tails = ends[:, None] + np.arange(-overlap, 0)
    rise = np.sin(np.pi / 2 * (np.arange(overlap) + 0.5) / overlap)[:, None] ** 2
    x[tails] = (1 - rise) * x[tails] + rise * x[tails + size]
    assert_decodes(faded := receive(x, keys, frame.sample_rate), 6 * frame.users)
    assert faded["users"][0]["sinr_db"] > plain["users"][0]["sinr_db"] - 2
    assert faded["window_advance"] >= overlap - 1


def test_constant_pilots_are_no_spurs(receive, tmp_path, rng):
    pilots = np.full((1, 30, 51), np.nan, complex)
    pilots[0, 0], pilots[0, 1:, [8, 40]] = 1j ** rng.integers(4, size=51), 4
    np.save(tmp_path / "p.npy", pilots)
    custom = {"scheme": "custom", "file": str(tmp_path / "p.npy")}
    keys = ofdm_keys(users=1, symbols=30, coding={"ldpc": 0.5}, pilots=custom)
    frame = mamimo.load_frame(keys)
    assert_decodes(receive(link(frame, 4, 25, 8)[0], keys, frame.sample_rate), 8)
