"""What the first release offered still works."""

import json
import subprocess
import sys

import pytest
from companion import generate
from helpers import ROOT, payloads_of, read_lines
from surface import surface

STORED = ROOT / "tests/stored/v1"
RELEASED = json.loads((STORED / "surface.json").read_text())


@pytest.fixture(scope="module")
def today():
    return surface()


@pytest.mark.parametrize("part", RELEASED)
def test_no_name_argument_default_parameter_port_or_flag_is_gone(part, today):
    for name, entries in RELEASED[part].items():
        assert set(entries) - set(today[part][name]) == set(), name


def test_arguments_keep_their_positions_and_new_ones_are_optional(today):
    for name, old in RELEASED["python"].items():
        new = today["python"][name]
        ordered = [entry for entry in old if entry.startswith("POSITIONAL")]
        assert new[: len(ordered)] == ordered, name
        assert all("=" in entry or entry.startswith("VAR") for entry in set(new) - set(old)), name


@pytest.fixture(scope="module")
def flowgraphs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    generate(folder, *(STORED / "examples").glob("*.grc"))
    return folder


def test_the_released_flowgraphs_are_valid(flowgraphs):
    wanted = {path.stem for path in (STORED / "examples").glob("*.grc")}
    assert {path.stem for path in flowgraphs.glob("*.py")} >= wanted


@pytest.mark.parametrize(
    "name",
    [
        "simulated_link",
        "sliding",
        "em_sp",
        "wdrced_link",
        "miced_superimposed",
        "fbmc_cell_free",
        "own_estimator",
    ],
)
def test_the_released_flowgraphs_that_need_no_input_deliver(name, flowgraphs, tmp_path):
    subprocess.run([sys.executable, flowgraphs / f"{name}.py"], cwd=tmp_path, check=True)
    received = read_lines(tmp_path / "blocks.jsonl")
    assert received and all(line["crc"] for line in received)
    if (tmp_path / "truth.jsonl").exists():
        assert payloads_of(received) == payloads_of(read_lines(tmp_path / "truth.jsonl"))
