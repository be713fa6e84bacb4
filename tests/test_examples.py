import os
import shutil
import subprocess
import sys

import pytest
import yaml
from helpers import ROOT, payloads_of, read_lines

EXAMPLES = "simulated_link recording live_simulation uhd_array soapy_array zeromq_array"
# Each is an example with one setting that the run would fail on.
MISTAKES = [
    ("simulated_link", "antennas", "value", "300"),
    ("simulated_link", "frame", "example", "fbmc-4-users"),
    ("live_simulation", "receiver", "method", "fse"),
    ("uhd_array", "source", "frequency", "0"),
    ("zeromq_array", "source", "address", "localhost"),
]
GENERATE = """
import sys
from gnuradio import gr
from gnuradio.grc.core.platform import Platform
platform = Platform(name="", prefs=gr.prefs(), version=gr.version(), version_parts=("3", "10", "0"))
platform.build_library()
for path in sys.argv[1:]:
    graph = platform.make_flow_graph(path)
    graph.rewrite()
    graph.validate()
    if graph.is_valid():
        platform.Generator(graph, ".").write()
    else:
        open(path + ".errors", "w").write(str(graph.get_error_messages()))
"""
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
top.set_snr(-15)
top.set_doppler(900)
wait_until(lambda rates: rates[-1] == 100)
top.stop()
top.wait()
"""


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    """Companion loads its blocks once, and generates every example and every mistake."""
    folder = tmp_path_factory.mktemp("examples")
    for name in EXAMPLES.split():
        shutil.copy(ROOT / f"examples/{name}.grc", folder)
    for index, (name, block, key, value) in enumerate(MISTAKES):
        graph = yaml.safe_load((folder / f"{name}.grc").read_text())
        graph["options"]["parameters"]["id"] = f"mistake_{index}"
        next(b for b in graph["blocks"] if b["name"] == block)["parameters"][key] = value
        (folder / f"mistake_{index}.grc").write_text(yaml.safe_dump(graph))
    python(folder, folder, "-c", GENERATE, *folder.glob("*.grc"))
    return folder


def python(generated, folder, *arguments):
    env = os.environ | {"HOME": str(generated), "GRC_BLOCKS_PATH": str(ROOT / "grc")}
    env |= {"QT_QPA_PLATFORM": "offscreen"}
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_examples_are_valid_and_mistakes_are_caught_before_the_run(generated):
    assert {path.stem for path in generated.glob("*.py")} == set(EXAMPLES.split())
    for path in generated.glob("*.py"):
        compile(path.read_text(), path, "exec")
    for index in range(len(MISTAKES)):
        assert "Assertion" in (generated / f"mistake_{index}.grc.errors").read_text()


def test_simulated_link_returns_what_was_sent(generated, tmp_path):
    python(generated, tmp_path, generated / "simulated_link.py")
    received = read_lines(tmp_path / "blocks.jsonl")
    assert len(received) == 160
    assert payloads_of(received) == payloads_of(read_lines(tmp_path / "truth.jsonl"))


def test_recording_example_decodes_a_recording(generated, cli, tmp_path):
    frame = ROOT / "examples/ofdm-4-users.frame.yaml"
    cli("simulate", "--frame", frame, "--antennas", 16, "--snr", 20, "--out", tmp_path / "uplink")
    python(
        generated, tmp_path, generated / "recording.py", "--description", frame, "--antennas", 16
    )
    received = read_lines(tmp_path / "blocks.jsonl")
    assert len(received) == 40
    assert payloads_of(received) == payloads_of(read_lines(tmp_path / "uplink.truth.jsonl"))


def test_the_sliders_of_the_live_simulation_reach_the_dashboard(generated):
    python(generated, generated, "-c", DRIVE_SLIDERS)
