from functools import cache

import numpy as np
import pytest
from gnuradio import mamimo
from gnuradio.mamimo.blocks.sync import plan_for
from gnuradio.mamimo.native import native
from gnuradio.mamimo.phy import kernels
from gnuradio.mamimo.phy.samples import from_float, to_float
from gnuradio.mamimo.sync import conditioning
from gnuradio.mamimo.sync import prototype as sync
from helpers import gaussian, link, nr_frame, ofdm_frame, relative_error
from impairments import with_fast_clock, with_offset

FRAMES = {
    "nr": lambda: nr_frame(3, dmrs={"additional_position": 2}),
    "odd": lambda: ofdm_frame(
        fft_size=135, subcarriers=111, pilots={"scheme": "comb", "at": [0, 7]}, cyclic_prefix=14
    ),
    "few-pilots": lambda: ofdm_frame(pilots={"scheme": "block", "spacing": 5, "length": 5}),
    "fbmc": lambda: mamimo.load_frame(mamimo.example("fbmc-4-users.frame.yaml")),
}


@cache
def scene(name):
    """The plan, samples, the guess that is right, and what the prototype's search finds."""
    frame = FRAMES[name]()
    plan, length = plan_for(frame), int(frame.lengths[0])
    samples = with_offset(frame, link(frame, 19, 10, frames=2)[0], 1.3)[length - 150 :]
    right = sync.Guess(150, 1 % frame.period, 1.3 / frame.fft_size)
    return plan, samples, right, sync.search(plan, samples, 100, 260)


@pytest.mark.parametrize("name", FRAMES)
def test_the_search_finds_what_the_prototype_finds(name, target):
    plan, samples, right, (guess, match) = scene(name)
    assert abs(guess.centre - right.centre) <= plan.zone / 2 and guess.slot == right.slot
    assert abs(guess.frequency - right.frequency) * plan.size < 0.13
    found = native.sync_search(native.SyncPlan(plan), samples, 100, 260)
    assert found[:3] == pytest.approx(guess, rel=1e-4)
    # The kernel takes the power of the band once for all whole subcarriers of offset.
    assert found[3] == pytest.approx(match.sigmas, rel=1e-2)


@pytest.mark.parametrize("antennas", [1, 2, 4, 8])
def test_a_small_array_searches_as_the_prototype_does(antennas, target):
    plan, samples, *_ = scene("nr")
    samples = np.ascontiguousarray(samples[:, :antennas])
    guess, _ = sync.search(plan, samples, 100, 260)
    found = native.sync_search(native.SyncPlan(plan), samples, 100, 260)
    assert found[:3] == pytest.approx(guess, rel=1e-4)


@pytest.mark.parametrize("name", FRAMES)
def test_the_match_is_the_prototypes(name, target):
    plan, samples, right, _ = scene(name)
    for guess in (right, right._replace(centre=-40), right._replace(centre=153)):
        got = native.sync_match(native.SyncPlan(plan), samples, *guess)
        assert got == pytest.approx(sync.match(plan, samples, guess), rel=1e-3)


def test_the_offset_without_a_prefix_is_the_prototypes(target):
    plan, samples, right, _ = scene("fbmc")
    guess = right._replace(centre=152, frequency=1.2 / plan.size)
    expected = sync.quietest_frequency(plan, samples, guess)
    assert expected * plan.size == pytest.approx(1.3, abs=0.005)
    assert native.sync_offset(native.SyncPlan(plan), samples, *guess) == pytest.approx(
        expected, 1e-4
    )


@pytest.mark.parametrize("name", ["nr", "odd"])
def test_the_survey_is_the_prototypes(name, target):
    plan, samples, right, _ = scene(name)
    guess = right._replace(frequency=right.frequency - 1e-4)
    expected = sync.survey(plan, samples, guess)
    assert expected.frequency == pytest.approx(1e-4, rel=0.05)
    got = native.sync_survey(native.SyncPlan(plan), samples, *guess)
    for value, wanted in zip(got, expected, strict=True):
        assert np.allclose(value, wanted, rtol=1e-2, atol=1e-7)


@pytest.mark.parametrize("antennas", [1, 5, 16, 35])
@pytest.mark.parametrize("datatype", ["cf32", "ci16", "ci8"])
def test_the_correction_is_the_prototypes(datatype, antennas, rng, target):
    stored = from_float(0.15 * gaussian(rng, 700, antennas), datatype)
    if datatype == "cf32":
        stored[5, 0], stored[9, -1] = np.nan, np.inf
    offsets = 0.05 * gaussian(rng, antennas)
    for start, drift in ((-3, 0), (40, 0), (2, 2.1e-3)):
        expected = conditioning.correct(to_float(stored), start, 691, offsets, 0.013, drift)
        for to_integers in (False, True):
            got = native.correct(stored, start, 691, offsets, 0.013, drift, to_integers)
            assert relative_error(to_float(got), expected) < 2e-4


@pytest.mark.parametrize("antennas", [1, 5, 16, 35])
@pytest.mark.parametrize("datatype", ["cf32", "ci16", "ci8"])
@pytest.mark.parametrize("name", ["nr", "odd", "fbmc"])
def test_a_demodulator_corrects_as_the_prototype_does(name, datatype, antennas, rng, target):
    frame = FRAMES[name]()
    length, demodulator = int(frame.lengths[0]), kernels.demodulator(frame)
    stored = from_float(0.15 * gaussian(rng, length + 20, antennas), datatype)
    if datatype == "cf32":
        stored[500, 0], stored[900, -1] = np.nan, np.inf
    offsets = 0.05 * gaussian(rng, antennas)
    # The last three reach past the samples, or drift too fast for the short way.
    cases = [(7, 0, 0, 0), (7, 1, 0, 0), (-1, 0, 0.013, 0), (20, 1, -0.013, 0)]
    cases += [(-30, 1, 0.013, 0), (40, 1, 0.013, 0), (7, 1, 0.013, 1e-3)]
    for start, dc, frequency, drift in cases:
        found = dc * offsets, frequency, drift
        corrected = conditioning.correct(to_float(stored), start, length, *found)
        expected = demodulator.run(corrected, 0).array()
        got = native.demodulate_impaired(demodulator, stored, start, 0, *found)
        assert relative_error(got.array(), expected) < 2e-4


@pytest.mark.parametrize("ppm", [-40, 40])
def test_the_demodulator_undoes_a_slow_drift_without_resampling(ppm, target):
    frame = nr_frame(resource_blocks=24)
    demodulator, length = kernels.demodulator(frame), int(frame.lengths[0])
    sent = link(frame, 3, 60, frames=2)[0]
    taken = with_fast_clock(sent, ppm)
    # The delay at the middle of the frame stays.
    bins = np.arange(frame.subcarriers) - frame.subcarriers // 2
    ramp = np.exp(2j * np.pi * ppm * 1e-6 * length / 2 * bins / frame.fft_size)
    expected = demodulator.run(sent, 0).array().reshape(frame.symbols, -1, 3) / ramp[:, None]
    for drift, least, most in ((ppm * 1e-6, 0, 0.012), (0, 0.05, 1)):
        got = native.demodulate_impaired(demodulator, taken, 0, 0, [0] * 3, 0, drift)
        assert least < relative_error(got.array().reshape(expected.shape), expected) < most


def test_the_correction_undoes_a_drifting_clock():
    def tone(places):
        return np.exp(2j * np.pi * 0.3 * places)[:, None].astype(np.complex64)

    places = np.arange(20_020.0)
    taken = tone(10_010 + (places - 10_010) / (1 + 1e-4))
    got = native.correct(taken, 10, 20_000, [0], 0, 1e-4, False)
    assert relative_error(got, tone(places[10:-10])) < 0.01


@pytest.mark.parametrize("datatype", ["cf32", "ci16", "ci8"])
def test_the_monitor_samples_the_moments_and_counts_every_invalid_value(datatype, rng, target):
    stored = from_float(0.5 * gaussian(rng, 9001, 19), datatype)
    values = to_float(stored)[::61].astype(complex)
    if datatype == "cf32":
        stored[[1, 9000], 18], stored[5000, 0] = np.nan, 1j * np.inf
    monitor = native.AntennaMonitor(19)
    for piece in np.split(stored, [7, 30, 8990]):
        monitor.observe(piece)
    moments, larger = monitor.moments(), np.maximum(abs(values.real), abs(values.imag))
    assert moments.count == len(values)
    assert np.allclose(moments.sum, values.sum(axis=0), atol=1e-4)
    assert np.allclose(moments.power, (abs(values) ** 2).sum(axis=0))
    assert np.allclose(moments.peak, larger.max(axis=0))
    assert moments.clipped == list((larger >= 0.992).sum(axis=0) * (datatype != "cf32"))
    assert moments.invalid == [n * (datatype == "cf32") for n in (1, *[0] * 17, 2)]
