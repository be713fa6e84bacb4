from itertools import pairwise

import numpy as np
import pytest
from gnuradio import blocks, gr, mamimo
from gnuradio.mamimo.native import native
from gnuradio.mamimo.sim import radios
from gnuradio.mamimo.sim.models.table import read_channel

FRAME = {
    "waveform": "ofdm",
    "sample_rate": 1e6,
    "fft_size": 64,
    "cyclic_prefix": 8,
    "subcarriers": 48,
    "symbols": 20,
    "users": 2,
    "modulation": "qpsk",
    "pilots": {"scheme": "block"},
}
EVERYTHING = {
    "preset": "lab",
    "interferers": [10, 3, 0],
    "interferer_band": "-200 kHz, 100 kHz",
    "interferer_duty": 0.4,
    "tones": 0,
    "phase_noise": 50,
    "adc_bits": 16,
}


@pytest.fixture(scope="module")
def frame():
    return mamimo.load_frame(FRAME)


@pytest.fixture(scope="module")
def sent(frame):
    return mamimo.transmit(frame, mamimo.random_payloads(frame, 20))


def power_db(values):
    return 10 * np.log10(np.mean(np.abs(values) ** 2))


def added(frame, sent, snr=200, **keys):
    """The signal without the keys, and what they add to it."""
    clean, changed = (mamimo.propagate(frame, sent, 5, "rayleigh", snr, **k) for k in ({}, keys))
    return clean, changed - clean


@pytest.mark.parametrize("antennas", [1, 19])
def test_kernel_matches_prototype_however_the_stream_is_cut(target, frame, sent, rng, antennas):
    model, sent = read_channel({"model": "tdl-c"} | EVERYTHING), sent[:3001]
    draw = model.draw(frame, antennas, rng)
    plan = model.radios(frame, draw, rng)
    kernel = native.ImpairedChannel(draw, 1e-5, 0.1, 7, plan)
    cuts = [0, 5, 1500, 1501, len(sent)]
    got = np.vstack([kernel.run(sent[a:], b - a) for a, b in pairwise(cuts)])
    assert np.abs(got - radios.through(plan, draw, sent, 1e-5, 0.1, 7)).max() < 3e-3


def test_an_interferer_has_its_level_band_and_duty(frame, sent):
    assert power_db(added(frame, sent, 10, interferers=20)[1]) == pytest.approx(10, abs=0.1)
    part = added(frame, sent, 10, interferers=20, interferer_band=[1e5, 3e5])[1]
    spectrum = np.fft.fft(part, axis=0, norm="ortho")
    at = np.fft.fftfreq(len(part), 1e-6)
    assert power_db(spectrum[(at > 1.3e5) & (at < 2.7e5)]) == pytest.approx(10, abs=0.3)
    assert power_db(spectrum[at < 0]) < -25
    bursts = added(frame, sent, 10, interferers=20, interferer_duty=0.25)[1]
    assert np.mean(np.abs(bursts[:, 0]) > 1e-4) == pytest.approx(0.25, abs=0.01)


def test_a_tone_has_its_level_and_frequency(frame, sent):
    tone = added(frame, sent, tones=10, tone_frequencies="-123 kHz")[1]
    assert power_db(tone) - power_db(sent) == pytest.approx(10, abs=0.1)
    assert np.angle(tone[1, 0] / tone[0, 0]) / (2e-6 * np.pi) == pytest.approx(-123e3, abs=10)


@pytest.mark.parametrize(
    ("keys", "dbc", "within"),
    [
        ({"carrier_leak": "-25 dBc"}, -25, 0.2),
        ({"iq_image": -30}, -27, 4),  # one at each end
        ({"back_off": 6}, -21, 2),
        ({"adc_bits": 8}, -38, 4),
    ],
)
def test_distortion_has_its_level(frame, sent, keys, dbc, within):
    one = mamimo.load_frame(FRAME | {"users": 1})
    clean, distortion = added(one, mamimo.transmit(one, mamimo.random_payloads(one, 20)), **keys)
    assert power_db(distortion) - power_db(clean) == pytest.approx(dbc, abs=within)


def test_each_user_has_its_own_offset_delay_and_phase_noise(frame):
    def heard(signal, **keys):
        return mamimo.propagate(frame, signal * [0, 1], 1, "rayleigh", 200, **keys)[:, 0]

    steady = np.ones((20000, 2))
    turning = heard(steady, offset_spread=300)
    assert np.angle(turning[101] / turning[100]) / (2e-6 * np.pi) == pytest.approx(300, abs=1)
    steps = np.diff(np.unwrap(np.angle(heard(steady, phase_noise=100))))
    assert steps.var() == pytest.approx(2 * np.pi * 100 / 1e6, rel=0.05)
    assert np.abs(heard(np.eye(50, 1), user_delays="0, 7 us")).argmax() == 7


def test_the_block_changes_an_interferer_s_level(frame):
    air = mamimo.channel(frame, 4, "rayleigh", 0, interferers=[0])
    air.set_interferers([20])
    top, sink = gr.top_block(), blocks.vector_sink_c(4)
    top.connect(blocks.vector_source_c([0] * 10000, False, 2), air, sink)
    top.run()
    assert power_db(np.array(sink.data())) == pytest.approx(20, abs=0.3)
    with pytest.raises(mamimo.InputError, match="made with 1 interferers"):
        air.set_interferers([1, 2])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"user_offsets": [1, 2, 3]}, "3 values for 2 users"),
        ({"tones": 0, "tone_frequencies": "2 MHz"}, "beyond the sampled band"),
        ({"interferer_band": [5, 1]}, "lower and its upper edge"),
        ({"tone_frequencies": 5}, "for 0 tones"),
        ({"preset": "labb"}, "lab"),
    ],
)
def test_bad_keys_are_named(frame, sent, keys, words):
    with pytest.raises(mamimo.InputError, match=words):
        added(frame, sent, **keys)


def test_a_given_key_overrides_the_preset():
    model = read_channel({"model": "tdl-c", "Preset": "Lab", "adc bits": 4, "interferers": ""})
    assert (model.adc_bits, model.interferers, model.back_off) == (4, [], 10)
