"""Each test breaks a copy of the installation, or the environment, and reads the advice."""

import os
import shutil
import subprocess
import sys
import sysconfig

import pytest
from gnuradio.mamimo import doctor


@pytest.fixture
def package(tmp_path):
    """A package with links to all of ours but the compiled module."""
    copy = tmp_path / "site/gnuradio/mamimo"
    copy.mkdir(parents=True)
    for entry in doctor.PACKAGE.iterdir():
        if not entry.name.startswith(("_native", "__pycache__")):
            (copy / entry.name).symlink_to(entry)
    return copy


def advice(package):
    env = os.environ | {"PYTHONPATH": str(package.parents[1])}
    command = [sys.executable, "-B", "-m", "gnuradio.mamimo", "doctor"]
    done = subprocess.run(command, env=env, capture_output=True, text=True, cwd="/")
    assert (done.returncode, done.stderr) == (1, "")
    return done.stdout


def test_a_module_for_another_python(package):
    (package / "_native.cpython-39-x86_64-linux-gnu.so").touch()
    assert "built for cpython-39" in advice(package)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ((b"__pybind11_internals_v", b"__pybind11_internals_w"), "pip uninstall pybind11"),
        ((b"libgnuradio-runtime.so", b"libgnuradio-missing.so"), "LD_LIBRARY_PATH"),
    ],
)
def test_a_mismatched_pybind11_and_a_missing_library(change, words, package):
    name = "_native" + sysconfig.get_config_var("EXT_SUFFIX")
    (package / name).write_bytes((doctor.PACKAGE / name).read_bytes().replace(*change))
    assert words in advice(package)


@pytest.mark.parametrize(("conda", "words"), [(True, "conda env update"), (False, "apt install")])
def test_the_advice_fits_the_system(monkeypatch, conda, words):
    monkeypatch.setattr(doctor, "_IN_CONDA", conda)
    assert words in doctor._module_fix("generic_type: referenced unknown base type gr::block")


@pytest.mark.parametrize("version", ["3.9.8.0", "3.10.1.1", "v3.10.4.0"])
def test_a_gnu_radio_before_3_10_5_is_too_old(monkeypatch, version):
    monkeypatch.setattr(doctor, "_ask", lambda *_: doctor._Answer(True, version, ""))
    assert [finding.text for finding in doctor.examine()] == [f"GNU Radio {version} is too old."]


def test_a_python_without_gnu_radio_is_pointed_to_one_with_it(monkeypatch, tmp_path, capsys):
    wrong = tmp_path / "python"
    wrong.write_text(f'#!/bin/sh\nexec "{sys.executable}" -I -S "$@"\n')
    wrong.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(wrong))
    assert doctor.main() == 1
    assert "python3 -m venv --system-site-packages" in capsys.readouterr().out


def test_blocks_that_companion_does_not_find_or_finds_stale(monkeypatch, cli, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("GRC_BLOCKS_PATH", raising=False)
    outcome = cli("doctor")
    assert outcome.status == 0 and "fits GNU Radio" in outcome.out
    assert f"export GRC_BLOCKS_PATH={doctor.PACKAGE / 'grc'}" in outcome.out
    shutil.copy(doctor.PACKAGE / "grc/mamimo_frame.block.yml", tmp_path)
    monkeypatch.setenv("GRC_BLOCKS_PATH", str(tmp_path))
    assert f"delete {tmp_path}/mamimo_" in cli("doctor").out


def test_companion_starts_with_our_python_and_blocks(monkeypatch, cli):
    started = []
    monkeypatch.setattr(os, "environ", {"PATH": os.environ["PATH"]})
    monkeypatch.setattr(os, "execv", lambda _, command: started.extend(command))
    cli("grc").refuses("no display")
    os.environ["DISPLAY"] = ":0"
    cli("grc", "missing.grc").refuses("no such file")
    cli("grc")
    assert started == [sys.executable, shutil.which("gnuradio-companion")]
    assert os.environ["GRC_BLOCKS_PATH"] == str(doctor.PACKAGE / "grc")
