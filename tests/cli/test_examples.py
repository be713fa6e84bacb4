import ast
import inspect
import re
import shutil

import pytest
import yaml
from companion import generate, python
from gnuradio import mamimo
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
    for name in EXAMPLES.split():
        shutil.copy(ROOT / f"examples/{name}.grc", folder)
    for index, (name, block, key, value) in enumerate(MISTAKES):
        graph = yaml.safe_load((folder / f"{name}.grc").read_text())
        graph["options"]["parameters"]["id"] = f"mistake_{index}"
        next(b for b in graph["blocks"] if b["name"] == block)["parameters"][key] = value
        (folder / f"mistake_{index}.grc").write_text(yaml.safe_dump(graph))
    graph = with_front_end_and_rejector(yaml.safe_load((folder / "simulated_link.grc").read_text()))
    (folder / "guarded_link.grc").write_text(yaml.safe_dump(graph))
    generate(folder, *folder.glob("*.grc"))
    return folder


def test_the_examples_are_valid_and_mistakes_are_caught_before_the_run(generated):
    assert {path.stem for path in generated.glob("*.py")} == {*EXAMPLES.split(), "guarded_link"}
    for path in generated.glob("*.py"):
        compile(path.read_text(), path, "exec")
    for index in range(len(MISTAKES)):
        assert "Assertion" in (generated / f"mistake_{index}.grc.errors").read_text()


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


@pytest.mark.parametrize("name", ["simulated_link", "guarded_link"])
def test_simulated_link_returns_what_was_sent(generated, tmp_path, name):
    python(tmp_path, generated / f"{name}.py")
    received = read_lines(tmp_path / "blocks.jsonl")
    assert len(received) == 160
    assert payloads_of(received) == payloads_of(read_lines(tmp_path / "truth.jsonl"))


def test_recording_example_decodes_a_recording(generated, cli, tmp_path):
    frame = ROOT / "examples/ofdm-4-users.frame.yaml"
    cli("simulate", "--frame", frame, "--antennas", 16, "--snr", 20, "--out", tmp_path / "uplink")
    python(tmp_path, generated / "recording.py", "--description", frame, "--antennas", 16)
    received = read_lines(tmp_path / "blocks.jsonl")
    assert len(received) == 40
    assert payloads_of(received) == payloads_of(read_lines(tmp_path / "uplink.truth.jsonl"))


def test_the_sliders_of_the_live_simulation_reach_the_dashboard(generated):
    python(generated, "-c", DRIVE_SLIDERS)
