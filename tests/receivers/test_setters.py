"""Settings change in a running flowgraph, between two frames."""

import re
import time
from functools import cache, partial

import numpy as np
import pmt
import pytest
import yaml
from gnuradio import blocks, gr, mamimo
from helpers import ROOT, link, nr_frame, ofdm_frame, read_lines


class Gate(gr.sync_block):
    """Passes samples on, up to `allowed`."""

    def __init__(self, samples):
        gr.sync_block.__init__(self, "gate", [], [(np.complex64, samples.shape[1])])
        self.samples, self.allowed = samples, 0

    def work(self, _, outputs):
        done = self.nitems_written(0)
        part = self.samples[done : self.allowed][: len(outputs[0])]
        outputs[0][: len(part)] = part
        time.sleep(0 if len(part) else 0.001)
        return -1 if done == len(self.samples) else len(part)


def phases(frame, samples, wire, changes, folder):
    """The blocks of the same samples before the changes, and after each."""
    top, gate = gr.top_block(), Gate(np.tile(samples, (len(changes) + 1, 1)))
    log, seen = mamimo.block_log(folder / "log"), blocks.message_debug()
    last, count = wire(top, gate), frame.frames_in(len(samples)) * frame.users
    top.msg_connect(last, "pdus", log, "pdus")
    top.msg_connect(last, "pdus", seen, "store")
    top.start()
    for index, change in enumerate([lambda: None, *changes]):
        change()
        gate.allowed += len(samples)
        while seen.num_messages() < (index + 1) * count:
            time.sleep(0.002)
    top.wait()
    metas = (pmt.car(seen.get_message(i)) for i in range(seen.num_messages()))
    frames = [pmt.to_long(pmt.dict_ref(meta, pmt.intern("frame"), pmt.PMT_NIL)) for meta in metas]
    assert frames == sorted([*range(len(frames) // frame.users)] * frame.users)
    found = [(line["crc"], line["sinr_db"]) for line in read_lines(folder / "log")]
    return [found[start : start + count] for start in range(0, len(found), count)]


def as_arrays(frame, samples, method, settings=None):
    slots = mamimo.receive(frame, samples, method, settings)
    return [(b.crc, pytest.approx(b.sinr_db, abs=0.011)) for slot in slots for b in slot]


@pytest.fixture(scope="module")
def loaded():
    frame = nr_frame(4, 14, resource_blocks=5)
    return frame, link(frame, 4, 5, frame.period)[0]


@pytest.mark.parametrize("threads", [1, 2])
def test_the_receiver_changes_its_method_and_settings(loaded, tmp_path, threads):
    frame, samples = loaded
    receiver = mamimo.receiver(frame, 4, threads=threads)
    steps = [("miced", {}), ("wdrced", {}), ("lmmse", {"estimator": "ls"})]

    def refused():
        with pytest.raises(mamimo.InputError, match="fse"):
            receiver.set_method("fse", {})

    def wire(top, gate):
        top.connect(gate, receiver)
        return receiver

    changes = [lambda step=step: receiver.set_method(*step) for step in steps]
    changes += [refused, lambda: receiver.set_settings({"ldpc_iterations": 2})]
    steps = [("lmmse", {}), *steps, steps[-1], ("lmmse", {"ldpc_iterations": 2})]
    found = phases(frame, samples, wire, changes, tmp_path)
    assert found == [as_arrays(frame, samples, *step) for step in steps]
    assert len({tuple(own) for own in found}) == 5


def test_separate_blocks_change_their_settings(loaded, tmp_path):
    frame, samples = loaded
    grids, decoder = mamimo.ofdm_demodulator(frame, 4), mamimo.decoder(frame)
    estimator, detector = mamimo.pilot_estimator(frame, 4), mamimo.detector(frame, 4)

    def wire(top, gate):
        top.connect(gate, grids, detector, decoder)
        top.connect(grids, estimator, (detector, 1))
        top.connect((detector, 1), (decoder, 1))
        return decoder

    changes = [
        lambda: estimator.set_span(24),
        lambda: decoder.set_ldpc_iterations(2),
        lambda: detector.set(method="mr", track_phase=False),
    ]
    found = phases(frame, samples, wire, changes, tmp_path)
    settings = {"reject_interference": False, "span": 24, "ldpc_iterations": 2}
    assert found[2] == as_arrays(frame, samples, "lmmse", settings)
    assert found[3] == as_arrays(frame, samples, "mr", settings | {"track_phase": False})
    assert len({tuple(own) for own in found}) == 4
    with pytest.raises(mamimo.InputError, match="antennas cannot change"):
        detector.set(antennas=8)


# Each stage's example frame, the block's first arguments, and a new value for each of its setters.
LOOP = {"iterations": 0, "span": 24, "ldpc_iterations": 1, "reject_interference": False}
PAPER = {"wrap": False, "coherence_bandwidth": 5e4}
LENGTH = {"channel_taps": 9, "early_taps": 1}
SETTERS = [
    ("pilot_estimator", "nr", {}, {"span": 24}),
    ("detector", "nr", {}, {"track_phase": False}),
    ("decoder", "nr", {}, {"ldpc_iterations": 1}),
    ("miced", "nr", {}, LOOP | {"track_phase": False}),
    ("wdrced", "nr", {}, {"forgetting": 0.5, "track_phase": False}),
    ("sliding", "reference", {}, {"depth": 1, "track_phase": False}),
    ("sliding", "reference", {"variant": "paper"}, PAPER),
    ("sliding", "reference", {"variant": "paper", "profile": "tdl-c"}, {"delay_spread": 3e-6}),
    ("em_sp", "scattered", {}, {"taps": 4}),
    ("em_sp", "scattered", {"pursuit": "paper", "paths": 4}, {"paths": 2, "lag_antennas": 1}),
    ("mvu_estimator", "fbmc", {}, LENGTH | {"serving_aps": 1}),
    ("mvu_estimator", "fbmc", {"serving_aps": 1}, {"ap_antennas": 2}),
    ("fse", "fbmc", {}, LENGTH | {"taps": 1, "correct": False, "track_phase": False}),
    ("fse", "fbmc", {"design": "known", "profile": "tdl-c"}, {"delay_spread": 2e-6}),
]


def test_every_callback_of_a_stage_in_grc_is_tried():
    for name in {name for name, *_ in SETTERS}:
        block = yaml.safe_load((ROOT / f"grc/mamimo_{name}.block.yml").read_text())
        called = set(re.findall(r"\.set_(\w+),", "".join(block["templates"]["callbacks"])))
        assert called and called <= {key for own, *_, new in SETTERS if own == name for key in new}


@cache
def signal(kind):
    coded = {"coding": {"ldpc": 0.5}, "subcarriers": 64, "users": 2}
    frame = {
        "nr": lambda: nr_frame(4, 14, {"additional_position": 0}, resource_blocks=8),
        "reference": lambda: ofdm_frame(pilots={"scheme": "reference"}, **coded),
        "scattered": lambda: mamimo.load_frame(ROOT / "examples/scattered-pilots.frame.yaml"),
        "fbmc": lambda: mamimo.load_frame(ROOT / "examples/fbmc-4-users.frame.yaml"),
    }[kind]()
    faults = {"doppler": 100, "delay_spread": 1e-6, "offset_spread": 300}
    return frame, link(frame, 8, 12, frame.period, interferers=[8] * (kind == "nr"), **faults)[0]


def wired(frame, name, block):
    """Puts the block in its place among the usual stages."""
    fbmc = frame.waveform == "fbmc"

    def stage(names, usual, *antennas):
        return block if name in names.split() else usual(frame, *antennas)

    def wire(top, gate):
        grids = (mamimo.fbmc_demodulator if fbmc else mamimo.ofdm_demodulator)(frame, 8)
        top.connect(gate, grids)
        if name == "miced":
            top.connect(grids, block)
            return block
        symbols = stage("detector fse sliding wdrced", mamimo.fse if fbmc else mamimo.detector, 8)
        decoder = stage("decoder", mamimo.decoder)
        top.connect(grids, symbols, decoder)
        top.connect((symbols, 1), (decoder, 1))
        if name not in ("sliding", "wdrced"):
            usual = mamimo.mvu_estimator if fbmc else mamimo.pilot_estimator
            top.connect(grids, stage("pilot_estimator em_sp mvu_estimator", usual, 8), (symbols, 1))
        return decoder

    return wire


@pytest.mark.parametrize(
    ("name", "kind", "first", "key", "value"),
    [(*own, *change) for *own, new in SETTERS for change in new.items()],
)
def test_each_setting_of_a_stage_acts_from_the_next_frame(tmp_path, name, kind, first, key, value):
    frame, samples = signal(kind)
    make = partial(getattr(mamimo, name), frame, *[8] * (name != "decoder"))
    block, fresh = make(**first), make(**first | {key: value})
    change = partial(getattr(block, f"set_{key}"), value)
    before, after = phases(frame, samples, wired(frame, name, block), [change], tmp_path)
    assert before != after
    assert [after] == phases(frame, samples, wired(frame, name, fresh), [], tmp_path)


@pytest.mark.parametrize("wrong", [None, "terms", "time_weights", "error", "noise"])
def test_an_estimate_tag_takes_doubles_and_names_a_wrong_key(wrong):
    frame = nr_frame(1, resource_blocks=1)
    values = {
        "terms": pmt.from_long(1),
        "time_weights": pmt.to_pmt(np.ones(14, complex)),
        "error": pmt.to_pmt(np.zeros(14)),
        "noise": pmt.from_long(1),
        "antenna_weights": pmt.to_pmt(np.ones(1)),
    }
    keys = pmt.make_dict()
    for key, value in values.items():
        keys = pmt.dict_add(keys, pmt.intern(key), pmt.intern("1") if key == wrong else value)
    tag = gr.tag_utils.python_to_tag((0, pmt.intern("estimate"), keys, pmt.PMT_F))
    top, detector, symbols = gr.top_block(), mamimo.detector(frame, 1), blocks.vector_sink_c()
    detector.set_track_phase(False)
    top.connect(blocks.vector_source_c([2] * 168), detector, symbols)
    top.connect(blocks.vector_source_c([2] * 12, False, 1, [tag]), (detector, 1))
    top.connect((detector, 1), blocks.null_sink(4))
    top.run()
    if wrong:
        assert f"estimate tag's {wrong} is" in detector.error()
    else:
        assert symbols.data()[0] == pytest.approx(1, abs=1e-4)
