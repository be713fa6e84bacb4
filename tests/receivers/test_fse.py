"""The two-stage FBMC equalizer, and the receiver around it."""

import numpy as np
import pytest
from fbmc_helpers import basis, decibels, fbmc_frame, received_grid, sinr_db
from gnuradio import mamimo
from gnuradio.mamimo.chain.kind import Receiver
from gnuradio.mamimo.native import native
from gnuradio.mamimo.phy import kernels
from gnuradio.mamimo.receivers.fse import mvu
from gnuradio.mamimo.receivers.fse import prototype as fse
from gnuradio.mamimo.receivers.fse.mvu_plan import mvu_plan
from gnuradio.mamimo.receivers.fse.plan import NEIGHBOURS, fse_plan
from gnuradio.mamimo.receivers.fse.settings import FseSettings
from gnuradio.mamimo.receivers.table import find_receiver, receiver_kinds
from helpers import (
    ROOT,
    flat,
    gaussian,
    link,
    ofdm_frame,
    payloads_of,
    pdus_of,
    read_lines,
    relative_error,
)

EXAMPLE = ROOT / "examples/fbmc-4-users.frame.yaml"
DESIGNS = [{}, {"design": "estimated"}, {"design": "known", "profile": "tdl-c"}]


def equalized(frame, grid, **settings):
    estimator, equalizer = find_receiver("fse", settings).stages(frame, grid.shape[2])
    return kernels.symbol_arrays(frame, equalizer.run(grid, estimator.run(grid)))


def appendix_a(frame, response, noise, count):
    """The real-valued MMSE design (50) to (58), from the pulses themselves, for subcarrier 0 Hz.

    Returns the complex taps at unit gain.
    """
    times, centre, middle = np.arange(-1000, 1000), frame.subcarriers // 2, count // 2
    analysis = np.array([basis(frame, middle - k, centre, times) for k in range(count)]).conj()
    places = [(n, centre + m) for n in range(-12, 13) for m in (-1, 0, 1)]
    sent = [np.convolve(basis(frame, n, k, times), response)[: len(times)] for n, k in places]
    gains = analysis @ np.transpose(sent)
    gains = np.vstack([gains.real, gains.imag])
    shaping = np.block([[analysis.real, -analysis.imag], [analysis.imag, analysis.real]])
    wanted = gains[:, places.index((0, centre))]
    taps = np.linalg.solve(gains @ gains.T + noise * shaping @ shaping.T, wanted)
    return (taps[:count] - 1j * taps[count:]) / (taps @ wanted)


@pytest.mark.parametrize("count", [1, 3, 5, 9])
def test_design_is_that_of_appendix_a(count, rng):
    frame = fbmc_frame()
    plan = fse_plan(frame, count, mvu_plan(frame, 16, 0))
    response = 0.1 * gaussian(rng, 16) + np.eye(16)[2]
    around = np.fft.fft(response, 64)[NEIGHBOURS]
    taps = fse.design_taps(plan, plan.interpolation @ around, np.array(0.01))
    difference = plan.responses @ (taps - appendix_a(frame, response, 0.01, count))
    assert plan.weights @ np.abs(difference) ** 2 < 1e-6


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    ("keys", "antennas", "settings"),
    [
        ({}, 32, {}),
        ({"subcarriers": 45, "users": 5}, 19, {"combiner": "zf", "taps": 15, "correct": False}),
        ({"subcarriers": 9, "users": 1, "overlap": 2}, 3, {"combiner": "mr", "taps": 1}),
        ({"users": 3, "overlap": 3}, 7, {"combiner": "mr", "taps": 9}),
    ],
)
def test_kernel_matches_its_prototype(keys, antennas, settings, design, target):
    frame, chosen = fbmc_frame(**keys), FseSettings(**settings, **design)
    grid, _ = received_grid(frame, antennas, 8)
    if antennas % 2:
        grid[..., :2] *= [0, 5]
    estimate = mvu.estimate(frame, mvu_plan(frame), grid)
    plan = fse_plan(frame, chosen.taps, mvu_plan(frame))
    choices = chosen.combiner, chosen.design, chosen.correct, chosen.known_profile(frame)
    expected = fse.equalize(frame, plan, grid, estimate, *choices)
    symbols = chosen.make_equalizer(frame, antennas).run(grid, native.Estimate(*estimate))
    for one, other in zip(kernels.symbol_arrays(frame, symbols), expected, strict=True):
        assert relative_error(one, other) < 1e-3


@pytest.mark.parametrize("design", DESIGNS)
def test_each_design_lifts_the_ceiling_of_the_single_tap(design):
    frame = fbmc_frame()
    grid, sent = received_grid(frame, 128, 30, whole_samples=True)
    one, five = (
        sinr_db(frame, equalized(frame, grid, taps=taps, early_taps=0, **design).values, sent)
        for taps in (1, 5)
    )
    assert one < 31 and five > one + 6


@pytest.mark.parametrize("design", DESIGNS)
def test_corrections_remove_the_bias_of_a_noisy_estimate(design):
    frame = fbmc_frame()
    grid, sent = received_grid(frame, 200, -3, whole_samples=True)
    data = sent[frame.is_data]
    plain, corrected = (
        np.vdot(data, equalized(frame, grid, correct=c, **design).values[frame.is_data]).real
        / np.vdot(data, data).real
        for c in (False, True)
    )
    assert plain < 0.7 and corrected == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("combiner", ["mr", "zf", "lmmse"])
@pytest.mark.parametrize("snr_db", [0, 20])
def test_claimed_sinr_is_the_measured_one(combiner, snr_db):
    frame = fbmc_frame(subcarriers=56, pilots={"symbols": 2}, symbols=30)
    grid, sent = received_grid(frame, 32, snr_db)
    symbols = equalized(frame, grid, combiner=combiner)
    claimed = -decibels(np.mean(1 / symbols.sinr[frame.is_data]))
    assert claimed == pytest.approx(sinr_db(frame, symbols.values, sent), abs=1.5)


def test_silence_gives_no_information():
    frame = fbmc_frame()
    symbols = equalized(frame, np.zeros((frame.symbols, 64, 8), np.complex64))
    assert not symbols.values.any() and not symbols.sinr.any()


@pytest.mark.parametrize("fused", [True, False])
def test_receiver_block_returns_every_payload(fused, tmp_path):
    frame = fbmc_frame(coding={"ldpc": 0.5})
    samples, payloads = link(frame, 17, 10, frames=6)
    samples[:, 3] = np.nan
    receiver = mamimo.receiver(frame, 17, "fse", threads=2, fused=fused)
    assert payloads_of(pdus_of(samples, receiver, tmp_path)) == flat(payloads)


@pytest.mark.parametrize("datatype", ["cf32", "ci8"])
def test_simulate_then_receive_returns_every_payload(datatype, cli, tmp_path):
    stem = tmp_path / "up"
    cli("simulate", "--frame", EXAMPLE, "--antennas", 64, "--format", datatype, "--out", stem)
    summary = cli("receive", stem, "--receiver", "fse", "--out", tmp_path, "--json").json
    assert summary["blocks_ok"] == 40
    truth = read_lines(tmp_path / "up.truth.jsonl")
    assert payloads_of(read_lines(tmp_path / "blocks.jsonl")) == payloads_of(truth)


def test_receivers_refuse_the_other_waveform():
    with pytest.raises(mamimo.InputError, match="only FBMC frames; use the lmmse receiver"):
        mamimo.receiver(ofdm_frame(), 8, "fse")
    for kind in (kind for kind in receiver_kinds().values() if not kind.fbmc):
        with pytest.raises(mamimo.InputError, match="only OFDM frames; use the fse receiver"):
            Receiver(kind, kind.settings.model_construct()).stages(fbmc_frame(), 8)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"taps": 4}, "odd number"),
        ({"design": "known"}, "needs a profile"),
        ({"profile": "eva"}, "design=known"),
        ({"design": "known", "profile": "eva", "delay_spread": "1 us"}, "fixed delays"),
        ({"design": "known", "profile": "tdl-a", "delay_spread": "1ns,2ns"}, "2 values for 4"),
        ({"channel_taps": 17}, "at most 16"),
        ({"early_taps": 16}, "fewer than the 16"),
        ({"serving_aps": 1}, "whole access points"),
        ({"combiner": "ZF"}, "combiner=lmmse"),
    ],
)
def test_illegal_setting_is_refused(settings, words):
    with pytest.raises(mamimo.InputError, match=words):
        mamimo.receiver(fbmc_frame(), 3, "fse", settings)
