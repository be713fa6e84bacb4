"""A block that C++ makes from the plan of `mamimo plan` is the block that Python makes."""

import numpy as np
import pytest
import yaml
from gnuradio import blocks, gr, mamimo
from gnuradio.mamimo.native import native
from gnuradio.mamimo.phy import kernels
from helpers import ROOT, link, nr_keys, ofdm_keys, pdus_of

EXAMPLES = ROOT / "examples"
FRAMES = {
    "nr": nr_keys(),
    "ofdm": ofdm_keys(coding={"ldpc": 0.5}),
    "reference": ofdm_keys(pilots={"scheme": "reference"}),
}


@pytest.fixture
def plan(capfdbinary):
    from gnuradio.mamimo.cli import main

    def run(*arguments):
        kernels.tables.cache_clear()  # the command starts in a new process
        status = main(["plan", *map(str, arguments)])
        out, err = capfdbinary.readouterr()
        return out if status == 0 else err.decode()

    return run


def described(name, folder):
    if name not in FRAMES:
        return EXAMPLES / f"{name}.frame.yaml"
    (folder / "own.yaml").write_text(yaml.safe_dump(FRAMES[name]))
    return folder / "own.yaml"


@pytest.mark.parametrize(
    ("name", "method", "settings", "sync"),
    [
        ("nr", "auto", {}, 1),
        ("nr", "zf", {"estimator": "ls"}, 2),
        ("nr", "wdrced", {}, 0),
        ("ofdm", "wdrced", {"scope": "subcarrier", "forgetting": 0.9}, 0),
        ("reference", "sliding", {}, 0),
        ("reference", "sliding", {"variant": "paper"}, 0),
        ("scattered-pilots", "em-sp", {}, 0),
        ("superimposed-4-users", "miced", {}, 0),
        ("superimposed-4-users", "miced", {"covariances": "c.npy"}, 0),
        ("fbmc-4-users", "fse", {}, 0),
        ("nr-tdd-cell", "miced", {}, 1),
    ],
)
def test_a_planned_receiver_gives_the_same_pdus(plan, tmp_path, name, method, settings, sync):
    path = described(name, tmp_path)
    frame = mamimo.load_frame(path)
    if "covariances" in settings:
        np.save(tmp_path / "c.npy", np.tile(np.eye(8, dtype=complex), (frame.users + 1, 1, 1)))
        settings = {"covariances": tmp_path / "c.npy"}
    samples = link(frame, 8, 12, 30 if frame.scheduled else 2 + 2 * sync)[0]
    options = [f"--set={key}={value}" for key, value in settings.items()]
    options += ["--antennas=8", "--threads=2", f"--sync={sync}", f"--receiver={method}"]
    planned = native.follow_plan(plan("receiver", f"--frame={path}", *options))
    usual = mamimo.receiver(frame, 8, method, settings, sync=[False, True, "known"][sync])
    wanted = pdus_of(samples, usual, tmp_path)
    assert len(wanted) >= 4 and pdus_of(samples, planned, tmp_path) == wanted


@pytest.mark.parametrize("name", ["nr", "fbmc-4-users", "nr-tdd-cell"])
def test_a_planned_transmitter_sends_the_same_samples(plan, tmp_path, name):
    path = described(name, tmp_path)
    options = ["--frames=10", "--seed=5", "--user=1", "--level=-20", "--trim=100"]
    planned = native.follow_plan(plan("transmitter", f"--frame={path}", *options))
    usual = mamimo.transmitter(path, frames=10, seed=5, users=[1], level=-20, trim=100)
    top, sinks = gr.top_block(), []
    for block in planned, usual:
        sinks.append(blocks.vector_sink_c(block.output_signature().sizeof_stream_item(0) // 8))
        top.connect(block, sinks[-1])
    top.run()
    assert np.any(sinks[0].data()) and sinks[0].data() == sinks[1].data()


def test_what_needs_python_is_refused(plan, tmp_path):
    given = "receiver", f"--frame={described('nr', tmp_path)}", "--antennas=4"
    assert "runs in Python" in plan(*given, "--set=prototype=true")
    assert "live grants" in plan(*given, "--schedule=live")


def test_a_plan_that_is_cut_short_or_of_another_version_is_refused(plan, tmp_path):
    whole = plan("receiver", f"--frame={described('nr', tmp_path)}", "--antennas=4")
    cut = [whole[:size] for size in range(0, len(whole), len(whole) // 20)]
    changes = (b"gr-mamimo ", b"gr-mamimo9"), (b"Layout F", b"Layout X"), (b"fft_size", b"fft_span")
    for damaged in cut + [whole.replace(*change) for change in changes]:
        with pytest.raises(RuntimeError, match="different versions"):
            native.follow_plan(damaged)
