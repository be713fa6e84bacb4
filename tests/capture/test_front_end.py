import numpy as np
import pytest
from captures import captured, scene, tone
from gnuradio import blocks, gr, mamimo
from gnuradio.mamimo.native import native
from gnuradio.mamimo.phy.samples import from_float, to_float
from gnuradio.mamimo.sync.front_end import Tuning, front_end, plan_of
from helpers import gaussian, relative_error, vector_source
from impairments import time_tag


@pytest.mark.parametrize(("antennas", "datatype"), [(1, "cf32"), (3, "ci16"), (17, "ci8")])
@pytest.mark.parametrize("rate", [1e6, 0.83e6, 1.302e6, 9.7e6])
def test_the_kernel_is_the_prototypes(rate, antennas, datatype, rng, target):
    stored, last = from_float(0.2 * gaussian(rng, 2111, antennas), datatype), antennas - 1
    tuning = Tuning(rate, 9e4, frozenset({last}), {0: -7, last: 300}, {last: -321.0})
    plan = plan_of(tuning, antennas, 1e6, 0.6e6, 0.01 * gaussian(rng, antennas))
    got = native.run_front_end(plan, stored)
    assert relative_error(got, front_end(plan, to_float(stored))) < 2e-5


@pytest.mark.parametrize("rate", [2.5e6, 10e6, 25e6])
def test_the_band_passes_and_what_would_alias_into_it_does_not(rate):
    plan = plan_of(Tuning(rate), 1, 3.84e6, 2.16e6)
    for hertz, gain in ((0, 1), (1.07e6, 1), (-1.07e6, 1), (3e6, 0), (-4.5e6, 0)):
        if abs(hertz) < rate / 2:
            got = native.run_front_end(plan, tone(6000, hertz / rate).astype(np.complex64))
            assert abs(got - gain * tone(len(got), hertz / 3.84e6))[200:-200].max() < 5e-4


@pytest.mark.parametrize("name", ["nr", "ofdm", "fbmc"])
def test_resampling_and_retuning_cost_under_a_tenth_of_a_decibel(name):
    frame, samples = scene(name)
    bandwidth = frame.subcarriers * frame.subcarrier_spacing
    plan = plan_of(Tuning(10e6, -2e6), 6, frame.sample_rate, bandwidth)
    both = samples, native.run_front_end(plan, captured(frame, samples, 10e6, -2e6))
    sinrs = [np.mean([[b.sinr_db for b in own] for own in mamimo.receive(frame, x)]) for x in both]
    assert abs(sinrs[0] - sinrs[1]) < 0.1


def test_the_block_keeps_time_and_phase_across_a_tagged_gap():
    frame, rate, (at, missing) = scene("nr")[0], 10e6, (30_011, 7777)
    taken = np.delete(tone(90_000, 1.3e6 / rate), slice(at, at + missing), 0).astype(np.complex64)
    tags = [time_tag(0, 0, rate), time_tag(at, at + missing, rate)]
    top, sink = gr.top_block(), blocks.vector_sink_c(1)
    block = mamimo.front_end(frame, 1, rate, offset=1e6)
    top.connect(vector_source(taken, tags), block, sink)
    top.run()
    (tag,) = (own for own in map(gr.tag_to_python, sink.tags()) if own.key != "unix_time")
    assert (tag.key, tag.offset, tag.value, block.error()) == ("samples_missing", 11525, 2986, "")
    whole = tone(34_560, 0.3e6 / frame.sample_rate)[:, 0]
    errors = abs(np.delete(whole, slice(tag.offset, tag.offset + tag.value)) - sink.data())
    assert np.delete(errors, slice(tag.offset - 30, tag.offset + 30))[30:-30].max() < 1e-3


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"input_rate": 2e6}, "no room"),
        ({"input_rate": 5e6, "offset": 2e6}, "at an offset of 2000000 Hz"),
        ({"input_rate": 1e10}, "over 256 times"),
        ({"input_rate": float("nan")}, "finite"),
        ({"input_rate": 5e6, "swapped": [4]}, "no antenna 4"),
        ({"input_rate": 5e6, "lags": {1: 1 << 30}}, "whole number"),
    ],
)
def test_impossible_settings_are_refused(keys, words):
    with pytest.raises(mamimo.InputError, match=words):
        mamimo.front_end(scene("nr")[0], 4, **keys)
