"""What each release offered still works."""

import json
import subprocess
import sys

import pytest
from companion import generate
from helpers import ROOT, payloads_of, read_lines
from surface import surface

RELEASES = [ROOT / "tests/stored" / name for name in ("v1", "release-2")]


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name, scope="module")
def stored(request):
    """The later folders hold only the flowgraphs that are new or changed."""
    return request.param


@pytest.fixture
def released(stored):
    return json.loads((stored / "surface.json").read_text())


@pytest.fixture(scope="module")
def today():
    return surface()


@pytest.mark.parametrize("part", ["python", "grc", "commands"])
def test_no_name_argument_default_parameter_port_or_flag_is_gone(part, released, today):
    for name, entries in released[part].items():
        # A new Receiver chooses by the frame, and then passes every block that lmmse does.
        moved = {"method: string = lmmse"} if name == "mamimo_receiver" else set()
        assert set(entries) - set(today[part][name]) == moved, name


def test_arguments_keep_their_positions_and_new_ones_are_optional(released, today):
    for name, old in released["python"].items():
        new = today["python"][name]
        ordered = [entry for entry in old if entry.startswith("POSITIONAL")]
        assert new[: len(ordered)] == ordered, name
        assert all("=" in entry or entry.startswith("VAR") for entry in set(new) - set(old)), name


@pytest.fixture(scope="module")
def flowgraphs(stored, tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    generate(folder, *(stored / "examples").glob("*.grc"))
    return folder


def test_the_released_flowgraphs_are_valid(stored, flowgraphs):
    wanted = {path.stem for path in (stored / "examples").glob("*.grc")}
    assert {path.stem for path in flowgraphs.glob("*.py")} >= wanted


NEED_NO_INPUT = "simulated_link sliding em_sp wdrced_link miced_superimposed fbmc_cell_free"
NEED_NO_INPUT += " own_estimator"


def test_the_released_flowgraphs_that_need_no_input_deliver(flowgraphs, tmp_path):
    scripts = [path for path in flowgraphs.glob("*.py") if path.stem in NEED_NO_INPUT.split()]
    assert len(scripts) >= 6
    for script in scripts:
        (folder := tmp_path / script.stem).mkdir()
        subprocess.run([sys.executable, script], cwd=folder, check=True)
        received = read_lines(folder / "blocks.jsonl")
        assert received and all(line["crc"] for line in received), script.stem
        if (folder / "truth.jsonl").exists():
            assert payloads_of(received) == payloads_of(read_lines(folder / "truth.jsonl"))
