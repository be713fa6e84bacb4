"""Installs the build into a prefix, and builds examples/cpp against it outside the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
import yaml
from gnuradio import mamimo
from gnuradio.mamimo.native import native
from helpers import ROOT, flat, link, nr_keys, payloads_of, pdus_of, read_lines

BUILD = Path(native.__file__).parents[3]
NUMPY = ROOT / "examples/algorithms/own.py"
pytestmark = [
    pytest.mark.skipif(not (BUILD / "CMakeCache.txt").exists(), reason="needs the build folder"),
    pytest.mark.skipif("asan" in os.getenv("LD_PRELOAD", ""), reason="needs a plain build"),
]


def run(*command, status=0, **variables):
    """With nothing of the checkout, but the Python packages that an installation gets from pip."""
    env = os.environ | {"PYTHONPATH": sysconfig.get_path("purelib")} | variables
    done = subprocess.run(list(map(str, command)), env=env, capture_output=True, text=True, cwd="/")
    assert done.returncode == status, done.stdout + done.stderr
    return done.stderr if status else done.stdout


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cpp")
    run("cmake", "--install", BUILD, "--prefix", folder / "first", "--component", "Unspecified")
    prefix = (folder / "first").rename(folder / "the prefix")
    source = shutil.copytree(ROOT / "examples/cpp", folder / "source")
    shutil.copy(Path(__file__).with_name("faulty.cc"), source)
    with open(source / "CMakeLists.txt", "a") as file:
        print("add_library(faulty MODULE faulty.cc)", file=file)
        print("target_link_libraries(faulty gnuradio::gnuradio-mamimo)", file=file)
    options = f"-DCMAKE_PREFIX_PATH={prefix};{sys.base_prefix}", "-DCMAKE_BUILD_TYPE=None"
    run("cmake", "-S", source, "-B", folder, "-GNinja", *options, CXXFLAGS="-Wall -Wextra -Werror")
    run("cmake", "--build", folder)
    (folder / "frame.yaml").write_text(yaml.safe_dump(nr_keys(3, 14)))
    return folder


def test_the_installed_module_and_a_cpp_program_load_the_installed_library(built):
    for file in built / "flowgraph", next(built.glob("the prefix/**/_native*.so")):
        line = next(line for line in run("ldd", file).splitlines() if "libgnuradio-mamimo" in line)
        assert f"=> {built}/the prefix/" in line


def test_a_cpp_flowgraph_decodes_a_recording(built, cli, tmp_path):
    frame, stem = built / "frame.yaml", tmp_path / "uplink"
    cli("simulate", "--frame", frame, "--antennas", 8, "--snr", 20, "--out", stem)
    lines = run(built / "flowgraph", "receive", frame, f"{stem}.sigmf-data", 8).splitlines()
    truth = read_lines(f"{stem}.truth.jsonl")
    assert lines == [f"{own['frame']} {own['user']} ok {own['payload']}" for own in truth]


def test_a_cpp_flowgraph_transmits_and_receives_with_the_plug_in(built, tmp_path):
    frame, file = built / "frame.yaml", tmp_path / "sent"
    run(built / "flowgraph", "transmit", frame, file, 3)
    sent = flat(mamimo.receive(frame, np.fromfile(file, np.complex64).reshape(-1, 3)))
    own = f"estimator={built}/libown.so:WindowedLeastSquares", "options.width=24"
    lines = run(built / "flowgraph", "receive", frame, file, 3, "custom", *own).splitlines()
    assert len(sent) == 9 and all(block.crc for block in sent)
    assert [line.split()[2:] for line in lines] == [["ok", block.payload.hex()] for block in sent]


def test_bad_input_throws_the_message_that_python_gives(built):
    given = built / "flowgraph", "receive", built / "frame.yaml", "/dev/null", 2, "zf"
    with pytest.raises(mamimo.InputError) as refusal:
        mamimo.receiver(built / "frame.yaml", 2, "zf")
    assert run(*given, status=2) == f"{refusal.value}\n"
    assert "cannot be run" in run(*given, status=2, MAMIMO_COMMAND=str(built / "none"))
    assert "gave no plan" in run(*given, status=2, MAMIMO_COMMAND="true")


@pytest.mark.parametrize("scheduled", [False, True])
@pytest.mark.parametrize(
    ("role", "names", "options"),
    [
        ("estimator", ["WindowedLeastSquares", "windowed_least_squares"], {"width": 24}),
        ("detector", ["RegularisedZeroForcing"] * 2, {"loading": 2}),
    ],
)
def test_the_plug_in_gives_the_blocks_of_its_numpy_version(
    built, tmp_path, scheduled, role, names, options
):
    frame = mamimo.load_frame(
        ROOT / "examples/nr-tdd-cell.frame.yaml" if scheduled else built / "frame.yaml"
    )
    samples = link(frame, 5, 7, 10 if scheduled else 6, doppler=50)[0]
    ours, theirs = (
        pdus_of(
            samples,
            mamimo.receiver(frame, 5, "custom", {role: f"{file}:{name}", "options": options}),
            tmp_path,
        )
        for file, name in zip([built / "libown.so", NUMPY], names, strict=True)
    )
    assert [own["crc"] for own in ours] == [own["crc"] for own in theirs]
    passed = [[own for own in lines if own["crc"]] for lines in (ours, theirs)]
    assert len(passed[0]) >= 3 and payloads_of(passed[0]) == payloads_of(passed[1])
    # Beside a plug-in, the noise is measured over all grants that overlap, and not on each band.
    wanted = pytest.approx([own["sinr_db"] for own in theirs], abs=0.5 if scheduled else 0.05)
    assert [own["sinr_db"] for own in ours] == wanted


def test_the_plug_in_serves_the_command_line_and_a_study(built, cli, tmp_path):
    stem, own = tmp_path / "uplink", "libown.so:WindowedLeastSquares"
    cli("simulate", "--frame", built / "frame.yaml", "--antennas", 8, "--snr", 20, "--out", stem)
    given = "--receiver", "custom", "--set", f"estimator={built / own}", "--json"
    summary = cli("receive", f"{stem}.sigmf-meta", *given).json
    assert summary["blocks_ok"] == summary["blocks"] > 0
    receivers = [
        {"name": "custom", "estimator": own},
        {"name": "custom", "estimator": f"{NUMPY}:windowed_least_squares"},
    ]
    study = {"frame": "frame.yaml", "antennas": 8, "snr": 10, "stop": {"frames": 2}}
    study |= {"receivers": receivers, "axes": {"receiver.options.width": [12, 36]}}
    (built / "own.study.yaml").write_text(yaml.safe_dump(study))
    rows = mamimo.sweep(built / "own.study.yaml").rows
    ours, theirs = (
        [row["sinr_db"] for row in rows if f"estimator={name}" in row["receiver"]]
        for name in ("Windowed", "windowed")
    )
    assert len(set(ours)) == 2 and ours == pytest.approx(theirs, abs=0.05)


def test_an_equalizer_replaces_both_stages(built):
    frame = mamimo.load_frame(built / "frame.yaml")
    payloads = mamimo.random_payloads(frame, 1)
    settings = {"equalizer": f"{built}/libfaulty.so:Direct"}
    found = mamimo.receive(frame, mamimo.transmit(frame, payloads), "custom", settings)
    assert [block.payload for block in found[0]] == payloads[0]


@pytest.mark.parametrize(
    ("role", "name", "options", "words"),
    [
        ("estimator", "none.so:A", {}, "No such file"),
        ("estimator", "libown.so:WindowedLeastSquare", {}, "did you mean WindowedLeastSquares"),
        ("detector", "libown.so:WindowedLeastSquares", {}, "give it as the estimator"),
        ("estimator", "libown.so:WindowedLeastSquares", {"span": 3}, "no parameter span"),
        ("estimator", "libown.so:WindowedLeastSquares", {"width": "x"}, "width is 'x'"),
        ("estimator", "libfaulty.so:Old", {}, "another version"),
        ("estimator", "libfaulty.so:BadEstimator", {"fault": "terms"}, "has 0 terms"),
        ("estimator", "libfaulty.so:BadEstimator", {"fault": "throw"}, "BadEstimator: out of luck"),
        ("estimator", "libfaulty.so:BadEstimator", {"fault": "nan"}, "returned NaN"),
        ("estimator", "libfaulty.so:BadEstimator", {"fault": "size"}, "does not fit"),
        ("equalizer", "libfaulty.so:Direct", {"shrinks": True}, "has resized"),
    ],
)
def test_a_mistake_with_a_plug_in_is_named(built, role, name, options, words):
    frame = mamimo.load_frame(built / "frame.yaml")
    with pytest.raises(mamimo.InputError, match=words):
        mamimo.receive(
            frame, link(frame, 4, 10)[0], "custom", {role: f"{built / name}", "options": options}
        )


def test_a_plug_in_that_was_built_again_is_loaded_again(built, tmp_path):
    own = tmp_path / "own.so"
    for file, name in ("libown.so", "RegularisedZeroForcing"), ("libfaulty.so", "Direct"):
        own.unlink(missing_ok=True)
        shutil.copy(built / file, own)
        role = "equalizer" if name == "Direct" else "detector"
        assert (
            mamimo.receiver(built / "frame.yaml", 4, "custom", {role: f"{own}:{name}"}).error()
            == ""
        )
