import ast
import inspect
import json
import re
import shutil

import pytest
import yaml
from companion import generate, python
from gnuradio import mamimo
from helpers import ROOT, payloads_of, read_lines

# The simulated links: the block that gives the PDUs, and a slider with another value for it.
# A value that is out of range must not raise, since Qt would then end the program.
LINKS = {
    "simulated_link": ["decoder", "span", 48],
    "guarded_link": ["decoder", "user", 3],
    "sliding": ["decoder", "depth", 99],
    "em_sp": ["decoder", "paths", 9],
    "wdrced_link": ["decoder", "doppler", 100],
    "fbmc_cell_free": ["decoder", "reach", 1],
    "miced_superimposed": ["loop", "iterations", 2],
    "own_estimator": ["receiver", "width", 24],
    "stock_parts": ["receiver", "noise", -25],
}
# Each is an example with one setting that the run would fail on, and words of GRC's message.
MISTAKES = [
    ("simulated_link", "antennas", "value", "300", "1 to 256"),
    ("simulated_link", "frame", "example", "fbmc-4-users", "OFDM"),
    ("live_simulation", "receiver", "method", "fse", "serves only FBMC"),
    ("live_simulation", "receiver", "settings", "{'spam': 48}", "did you mean span"),
    ("sliding", "frame", "example", "nr-8-users", "pilot"),
    ("own_estimator", "receiver", "function", "missing", "no function or class missing"),
    ("stock_parts", "symbols", "user", "2", "the user is 2"),
    ("uhd_array", "source", "frequency", "0", "Assertion"),
    ("zeromq_array", "source", "address", "localhost", "Assertion"),
]
DRIVE_SLIDERS = """
from PyQt5.QtWidgets import QApplication
from live_simulation import live_simulation
application, top = QApplication([]), live_simulation()
top.start()
def wait_until(holds):
    while not holds(top.dashboard.widget.error_curves[0].yData):
        application.processEvents()
        application.thread().msleep(20)
wait_until(lambda rates: rates is not None and rates[-1] == 0)
top.set_method('miced')
assert top.receiver._method == top.dashboard.widget.viewer._receiver.kind.name == 'miced'
top.set_snr(-15)
top.set_doppler(900)
wait_until(lambda rates: rates[-1] == 100)
top.stop()
top.wait()
"""
WATCH_LINKS = """
import importlib, json, sys
from gnuradio import mamimo
from PyQt5.QtWidgets import QApplication, QLabel
application = QApplication([])
for name, (last, slider, value) in json.loads(sys.argv[1]).items():
    top = getattr(importlib.import_module(name), name)()
    top.pace.set_sample_rate(1e9)
    for own, stem in (last, name), ("users", name + ".sent"):
        if hasattr(top, own):
            top.msg_connect(getattr(top, own), "pdus", mamimo.block_log(stem + ".jsonl"), "pdus")
    top.start()
    shown = lambda: [label.text() for label in top.findChildren(QLabel)]
    while not (top.response.nitems_read(0) and top.constellation.nitems_read(0)):
        application.thread().msleep(5)
    while not any(text.endswith("0 %") for text in shown()):
        application.processEvents()
        application.thread().msleep(5)
    getattr(top, "set_" + slider)(value)
    top.stop()
    top.wait()
    assert getattr(top, last).error() == ""
    top.disconnect_all()
"""
WATCH_RECORDING = """
import sys
from PyQt5.QtWidgets import QApplication
from recording import recording
application = QApplication([])
top = recording(antennas=16, description=sys.argv[1])
top.run()
while not top.dashboard.widget.constellations[0].dataBounds(0)[1]:
    application.processEvents()
    application.thread().msleep(20)
"""


def with_front_end_and_rejector(graph):
    """simulated_link with the two blocks that no example has."""
    graph["options"]["parameters"]["id"] = "guarded_link"
    demodulator = next(block for block in graph["blocks"] if block["name"] == "demodulator")
    demodulator["id"] = "mamimo_interference_rejector"
    front = {"antennas": "antennas", "input_rate": "frame.sample_rate"}
    graph["blocks"].append(
        demodulator | {"name": "front", "id": "mamimo_front_end", "parameters": front}
    )
    graph["connections"].remove(["air", "0", "demodulator", "0"])
    graph["connections"] += [["air", "0", "front", "0"], ["front", "0", "demodulator", "0"]]
    return graph


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    """Companion loads its blocks once, and generates every example and every mistake."""
    folder = tmp_path_factory.mktemp("examples")
    for path in ROOT.glob("examples/*.grc"):
        shutil.copy(path, folder)
    for index, (name, block, key, value, _) in enumerate(MISTAKES):
        graph = yaml.safe_load((folder / f"{name}.grc").read_text())
        graph["options"]["parameters"]["id"] = f"mistake_{index}"
        next(b for b in graph["blocks"] if b["name"] == block)["parameters"][key] = value
        (folder / f"mistake_{index}.grc").write_text(yaml.safe_dump(graph))
    graph = with_front_end_and_rejector(yaml.safe_load((folder / "simulated_link.grc").read_text()))
    (folder / "guarded_link.grc").write_text(yaml.safe_dump(graph))
    generate(folder, *folder.glob("*.grc"))
    return folder


def test_the_examples_are_valid_and_mistakes_are_caught_before_the_run(generated):
    wanted = {path.stem for path in ROOT.glob("examples/*.grc")} | {"guarded_link"}
    assert {path.stem for path in generated.glob("*.py")} == wanted
    for path in generated.glob("*.py"):
        compile(path.read_text(), path, "exec")
    for index, (*_, words) in enumerate(MISTAKES):
        assert words in (generated / f"mistake_{index}.grc.errors").read_text()


@pytest.mark.parametrize("path", sorted(ROOT.glob("grc/*.block.yml")), ids=lambda path: path.name)
def test_a_block_s_template_fits_the_python_signature(path):
    templates = yaml.safe_load(path.read_text())["templates"]
    text = re.sub(r"\$\{.*?\}", "x", templates.get("make") or templates["var_make"])
    code = "\n".join(line for line in text.splitlines() if not line.lstrip().startswith("%"))
    calls = [node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Call)]
    ours = [call for call in calls if re.fullmatch(r"mamimo\.\w+", ast.unparse(call.func))]
    assert ours
    for call in ours:
        signature = inspect.signature(getattr(mamimo, call.func.attr))
        signature.bind(*call.args, **{word.arg: None for word in call.keywords if word.arg})


def test_each_link_returns_what_was_sent_and_feeds_its_sinks(generated):
    python(generated, "-c", WATCH_LINKS, json.dumps(LINKS))
    for name in LINKS:
        received = read_lines(generated / f"{name}.jsonl")[:32]
        assert len(received) >= 8 and all(line["crc"] for line in received), name
        if name != "stock_parts":
            sent = read_lines(generated / f"{name}.sent.jsonl")[: len(received)]
            assert payloads_of(received) == payloads_of(sent), name


def test_recording_example_decodes_a_recording(generated, cli, tmp_path):
    frame = ROOT / "examples/ofdm-4-users.frame.yaml"
    cli("simulate", "--frame", frame, "--antennas", 16, "--snr", 20, "--out", tmp_path / "uplink")
    shutil.copy(generated / "recording.py", tmp_path)
    python(tmp_path, "-c", WATCH_RECORDING, frame)
    received = read_lines(tmp_path / "blocks.jsonl")
    assert len(received) == 40
    assert payloads_of(received) == payloads_of(read_lines(tmp_path / "uplink.truth.jsonl"))


def test_the_sliders_of_the_live_simulation_reach_the_dashboard(generated):
    python(generated, "-c", DRIVE_SLIDERS)
