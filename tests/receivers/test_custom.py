import re
import subprocess
import sys
from itertools import compress

import numpy as np
import pytest
from gnuradio import mamimo
from gnuradio.mamimo.frame.nr.grant import Grant
from gnuradio.mamimo.phy import kernels, qam
from helpers import (
    ROOT,
    flat,
    link,
    nr_frame,
    ofdm_frame,
    payloads_of,
    pdus_of,
    relative_error,
)
from study_helpers import study_keys, write_study

OWN = ROOT / "examples/algorithms/own.py"
ESTIMATOR, DETECTOR = f"{OWN}:windowed_least_squares", f"{OWN}:RegularisedZeroForcing"


@pytest.mark.parametrize("how", [{"threads": 1}, {"threads": 3}, {"fused": False}])
def test_own_stages_decode_in_a_flowgraph(tmp_path, how):
    frame = nr_frame()
    samples, payloads = link(frame, 7, 15, frames=6)
    settings = {"estimator": ESTIMATOR, "detector": DETECTOR, "options": {"loading": 0.5}}
    receiver = mamimo.receiver(frame, 7, "custom", settings, **how)
    assert payloads_of(pdus_of(samples, receiver, tmp_path)) == flat(payloads)


def test_own_detector_scores_like_the_kernel_that_it_copies():
    own = {"name": "custom", "label": "own", "estimator": "ls", "detector": DETECTOR}
    built_in = [{"name": name, "label": name, "estimator": "ls"} for name in ("zf", "lmmse")]
    keys = study_keys(receivers=[own, *built_in], axes={"receiver.options.loading": [0, 1]})
    results = mamimo.sweep(keys | {"antennas": 4})
    zf, lmmse = (results.row(name, loading=0)["sinr_db"] for name in ("zf", "lmmse"))
    assert lmmse > zf + 0.5
    assert results.curve("own", "sinr_db", "loading").y == pytest.approx([zf, lmmse], abs=0.02)


def test_live_functions_serve_as_estimator_and_equalizer():
    frame = nr_frame()
    grid = mamimo.demodulate(frame, link(frame, 5, 20, doppler=400)[0])
    usual = mamimo.estimate(frame, grid, "zf", {"estimator": "ls"})
    settings = {"estimator": lambda frame, grid, slot: (usual.channel, 0.25)}
    own = mamimo.estimate(frame, grid, "custom", settings)
    assert (len(own.terms), own.noise) == (2, 0.25)
    assert relative_error(own.channel, usual.channel) < 1e-5
    symbols = mamimo.equalize(frame, grid)
    blocks = mamimo.decode(frame, *symbols)
    settings = {"equalizer": lambda frame, grid, slot: tuple(symbols), "track_phase": False}
    assert mamimo.decode(frame, *mamimo.equalize(frame, grid, "custom", settings)) == blocks
    assert all(block.crc for block in blocks)


FAULTS = {
    "def f(frame, grid, slot):\n    return 1 / 0": "own.py, line 2: ZeroDivisionError",
    "def f(frame, grid, slot):\n    raise SystemExit('enough')": "SystemExit: enough",
    "def f(frame, grid, slot):\n    return grid": "f returned complex64 of shape",
    "def f(frame, grid, slot):\n    pass": "f returned NoneType",
    "def f(grid):\n    pass": "f must be callable with (frame, grid, slot)",
    "def f(:": "own.py, line 1: SyntaxError",
    "import nothing_like_it": "own.py, line 1: ModuleNotFoundError",
    "def ff(frame, grid, slot):\n    pass": "did you mean ff",
}


@pytest.mark.parametrize("code", FAULTS, ids=FAULTS.values())
def test_fault_stops_the_run_with_its_message(cli, tmp_path, code):
    (tmp_path / "own.py").write_text(code)
    own = f"estimator={tmp_path}/own.py:f"
    recording = ROOT / "tests/stored/v1/nr.sigmf-meta"
    outcome = cli("receive", recording, "--receiver", "custom", "--set", own, "--repeat", 10**6)
    outcome.refuses(FAULTS[code])
    study = write_study(tmp_path, receivers=[{"name": "custom", "estimator": "own.py:f"}])
    cli("sweep", study, "--out", tmp_path, "--workers", 0).refuses(FAULTS[code])


def test_options_and_genie_are_checked_on_the_command_line(cli):
    command = "receive", ROOT / "tests/stored/v1/nr.sigmf-meta", "--json", "--receiver"
    own = *command, "custom", "--set", f"estimator={ESTIMATOR}", "--set"
    summary = cli(*own, "options.width=12").json
    assert summary["blocks_ok"] == summary["blocks"] > 0
    cli(*own, "options.with=12").refuses("no parameter with")
    cli(*command, "genie").refuses("true channel")


ENDLESS = """
import threading
from gnuradio import gr, mamimo
frame, busy = mamimo.load_frame(mamimo.example("ofdm-4-users.frame.yaml")), threading.Semaphore(0)
def own(frame, grid, slot):
    busy.release()
    return frame.pilots * FACTOR
def start():
    top = gr.top_block()
    receiver = mamimo.receiver(frame, 4, "custom", {"equalizer": own}, threads=2)
    top.connect(mamimo.transmitter(frame), mamimo.channel(frame, 4), receiver)
    top.start()
    busy.acquire()
    return top, receiver
FACTOR = None
top, receiver = start()
top.wait()
assert "TypeError" in receiver.error()
FACTOR = 1
top, receiver = start()
for _ in range(10):
    busy.acquire()
"""


def test_endless_flowgraph_ends_on_an_exception_and_when_python_exits():
    done = subprocess.run(
        [sys.executable, "-c", ENDLESS], capture_output=True, text=True, timeout=60
    )
    assert (done.returncode, done.stderr) == (0, "")


def test_what_a_stage_shows_reaches_a_study():
    frame = ofdm_frame(pilots={"scheme": "scattered", "count": 16}).description
    (row,) = mamimo.sweep(study_keys(frame=frame, receivers=["em-sp"], snr=20)).rows
    assert row["paths_used"] >= 1 and row["nmse_db"] < -10 and row["sinr_db"] > 10


def test_manual_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)[1]
    exec(code, names := {})
    assert [block.payload for block in flat(names["blocks"])] == flat(names["sent"])
    assert names["first"] == names["blocks"][0]
    assert (np.diff(names["curve"].y) > 0).all()


@pytest.mark.parametrize(
    "samples", [np.zeros((5, 4), complex), np.zeros(9999, complex), np.zeros((9999, 4))]
)
def test_array_that_is_no_signal_is_refused(samples):
    with pytest.raises(mamimo.InputError, match="sample, antenna"):
        mamimo.receive(ofdm_frame(), samples)


class Tensor:
    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        if self.values is None:
            raise RuntimeError("call detach() first")
        return self.values


def test_anything_with_an_array_method_may_be_returned():
    frame = nr_frame()
    grid = mamimo.demodulate(frame, link(frame, 5, 20)[0])
    symbols = mamimo.equalize(frame, grid)
    settings = {"equalizer": lambda *_: tuple(map(Tensor, symbols)), "track_phase": False}
    assert relative_error(mamimo.equalize(frame, grid, "custom", settings)[0], symbols[0]) == 0
    with pytest.raises(mamimo.InputError, match="detach"):
        mamimo.equalize(frame, grid, "custom", {"equalizer": lambda *_: Tensor(None)})


@pytest.mark.parametrize(
    ("name", "pilots", "settings"),
    [
        ("em-sp", {"scheme": "scattered", "count": 16}, {"pursuit": "paper", "paths": 3}),
        ("sliding", {"scheme": "reference"}, {}),
        ("wdrced", {"scheme": "block"}, {"scope": "subcarrier"}),
        ("semi-blind", {"scheme": "block"}, {"estimator": "svd"}),
        ("miced", {"scheme": "block"}, {}),
    ],
)
def test_own_detector_gets_any_receivers_estimate(name, pilots, settings):
    frame, seen = ofdm_frame(pilots=pilots), []
    samples = link(frame, 16, 20)[0]

    def detector(frame, grid, channel, noise):
        seen.append(channel)
        return (np.linalg.pinv(channel) @ grid[..., None])[..., 0].transpose(2, 0, 1)

    own = {f"estimator_settings.{key}": value for key, value in settings.items()}
    mamimo.receive(frame, samples, "custom", own | {"estimator": name, "detector": detector})
    expected = mamimo.receive_arrays(frame, samples, name, settings)["channel"][0]
    assert relative_error(seen[0], expected) < 1e-5


@pytest.mark.parametrize("how", [{"threads": 2}, {"fused": False}])
@pytest.mark.parametrize("name", ["nr-2-users", "nr-tdd-cell"])
def test_a_detector_may_return_llrs(tmp_path, name, how):
    frame = mamimo.load_frame(mamimo.example(f"{name}.frame.yaml"))
    samples, payloads = link(frame, 8, 25, frames=10)

    def detector(frame, grid, channel, noise):
        values = (np.linalg.pinv(channel) @ grid[..., None])[..., 0].transpose(2, 0, 1)
        llrs = np.zeros((*values.shape, 8))
        for user, own in enumerate(frame.transports):
            data, bits = frame.is_data[user], own.bits_per_symbol
            found, _ = qam.demap(values[user, data], np.full(data.sum(), 100.0), bits)
            llrs[user, data, :bits] = found.reshape(-1, bits)
        return Tensor(llrs)

    receiver = mamimo.receiver(frame, 8, "custom", {"detector": detector}, **how)
    lines = pdus_of(samples, receiver, tmp_path)
    grants = [g for n in range(10) for g in kernels.allocation(frame, n).grants().tolist()]
    plain = [not grants or not Grant._make(grants[i]).precoded for i in range(len(lines))]
    assert any(plain)
    assert list(compress(payloads_of(lines), plain)) == list(compress(flat(payloads), plain))


def test_the_decoder_gets_the_llrs_themselves():
    frame = nr_frame()
    samples, _ = link(frame, 4, 20)
    llrs = np.random.default_rng(0).integers(-40, 40, (*frame.pilots.shape, 4)) / 5
    llrs *= frame.is_data[..., None]
    found = mamimo.receive_arrays(frame, samples, "custom", {"detector": lambda *_: llrs})
    np.testing.assert_allclose(found["llrs"][0], llrs, atol=1e-6)
    with pytest.raises(mamimo.InputError, match="LLRs"):
        mamimo.receive(frame, samples, "custom", {"detector": lambda *_: llrs[..., :2]})


def test_own_detector_gets_the_true_channel_in_a_study_only():
    own = {"name": "custom", "label": "own", "estimator": True, "detector": DETECTOR}
    results = mamimo.sweep(study_keys(receivers=[own, "genie"]))
    assert results.row("own")["sinr_db"] == pytest.approx(results.row("genie")["sinr_db"], abs=0.01)
    assert results.row("own")["nmse_db"] < -90
    with pytest.raises(mamimo.InputError, match="true channel"):
        settings = {"estimator": "genie", "detector": DETECTOR}
        mamimo.receive(ofdm_frame(), link(ofdm_frame(), 4, 9)[0], "custom", settings)
