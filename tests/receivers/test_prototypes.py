"""The setting `prototype`: every receiver in NumPy."""

import pytest
from gnuradio import mamimo
from gnuradio.mamimo.chain.kind import Receiver
from gnuradio.mamimo.receivers.table import receiver_kinds
from helpers import ROOT, flat, link, nr_keys, ofdm_keys, payloads_of, pdus_of
from study_helpers import study_keys

CODED = {"coding": {"ldpc": 0.5}}
FBMC = str(ROOT / "examples/fbmc-15-khz.frame.yaml")
SCHEDULE = str(ROOT / "examples/nr-tdd-cell.frame.yaml")
SCATTERED = ofdm_keys(pilots={"scheme": "scattered", "count": 16})
REFERENCE = ofdm_keys(pilots={"scheme": "reference"})
SUPERIMPOSED = ofdm_keys(
    pilots={"scheme": "superimposed"}, symbols=40, subcarriers=12, modulation="qpsk", **CODED
)
OWN = f"{ROOT}/examples/algorithms/own.py:windowed_least_squares"
CASES = [
    ("mr", nr_keys(), {"estimator": "ls"}),
    ("zf", nr_keys(), {}),
    ("lmmse", SCHEDULE, {}),
    ("sliding", REFERENCE, {"channel": {"offset_spread": 200}}),
    ("sliding", REFERENCE, {"variant": "paper"}),
    ("em-sp", SCATTERED, {"channel": {"model": "sparse"}}),
    ("em-sp", SCATTERED, {"channel": {"model": "sparse"}, "pursuit": "paper", "paths": 3}),
    ("wdrced", ofdm_keys(), {"scope": "subcarrier"}),
    ("wdrced", SCHEDULE, {}),
    ("semi-blind", ofdm_keys(), {}),
    ("miced", nr_keys(4, 22), {}),
    ("miced", SCHEDULE, {}),
    ("miced", SUPERIMPOSED, {}),
    ("fse", FBMC, {"track_phase": False}),
    ("custom", nr_keys(), {"estimator": OWN}),
    ("genie", nr_keys(), {"detector": "zf"}),
    ("genie-ls", SCATTERED, {"channel": {"model": "sparse"}}),
    ("genie-data", ofdm_keys(), {}),
    ("genie-miced", SUPERIMPOSED, {"channel": {"model": "multi-cell", "rings": 0}}),
    ("genie-fse", FBMC, {}),
]


def test_every_receiver_has_a_case():
    assert {case[0] for case in CASES} == set(receiver_kinds())


@pytest.mark.parametrize(("name", "frame", "settings"), CASES, ids=[case[0] for case in CASES])
def test_the_prototype_scores_as_the_kernel_does(monkeypatch, name, frame, settings):
    made, stages = [], Receiver.stages

    def spy(self, *arguments):
        own = stages(self, *arguments)
        made.extend(own if self.settings.prototype else [])
        return own

    monkeypatch.setattr(Receiver, "stages", spy)
    keys = study_keys(frame=frame, receivers=[{"name": name} | settings], stop={"frames": 2})
    keys |= {"antennas": 10, "snr": 3, "axes": {"receiver.prototype": [False, True]}}
    kernel, prototype = mamimo.sweep(keys).rows
    assert made and all(type(stage).__name__.startswith("Python") for stage in made)
    for measure in ("sinr_db", "nmse_db"):
        assert prototype.get(measure) == pytest.approx(kernel.get(measure), abs=0.15), measure
    assert prototype["block_errors"] == kernel["block_errors"]


def test_the_prototype_runs_in_a_flowgraph_and_on_the_command_line(cli, tmp_path):
    frame = mamimo.load_frame(nr_keys())
    samples, payloads = link(frame, 5, 12, frames=4)
    receiver = mamimo.receiver(frame, 5, "miced", {"prototype": True}, threads=2)
    assert payloads_of(pdus_of(samples, receiver, tmp_path)) == flat(payloads)
    recording = ROOT / "tests/stored/v1/nr.sigmf-meta"
    summary = cli("receive", recording, "--set", "prototype=true", "--json").json
    assert summary["blocks_ok"] == summary["blocks"] > 0
