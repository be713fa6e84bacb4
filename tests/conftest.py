import os
import site
from pathlib import Path

# The tests run in parallel already.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Each child process would compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import hypothesis
import numpy as np
import pytest
from gnuradio.mamimo.cli import main
from gnuradio.mamimo.native import native
from helpers import ROOT, Outcome

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def home(tmp_path_factory):
    """Keeps the tests from the user's settings, and lets them share Companion's slow cache."""
    os.environ.setdefault("PYTHONUSERBASE", site.getuserbase())
    os.environ["HOME"] = str(tmp_path_factory.mktemp("home"))
    os.environ["GRC_BLOCKS_PATH"] = str(ROOT / "grc")


@pytest.fixture(params=native.simd_targets())
def target(request):
    """Runs the test once on each SIMD target of this CPU."""
    before = native.simd_target()
    native.set_simd_target(request.param)
    assert native.simd_target() == request.param
    yield request.param
    native.set_simd_target(before)


@pytest.fixture
def rng():
    return np.random.default_rng(2026)


@pytest.fixture
def recordings():
    """Recordings that another implementation made. They are not part of the repository."""
    named = os.environ.get("MAMIMO_RECORDINGS")
    folder = Path(named or ROOT.parent / "shared" / "recordings")
    if not folder.is_dir():
        (pytest.fail if named else pytest.skip)(f"no reference recordings in {folder}")
    return folder


@pytest.fixture
def cells(recordings):
    """Captures and logs of running base stations, beside those recordings."""
    if not (folder := recordings.parent / "cells").is_dir():
        pytest.skip(f"no files of real cells in {folder}")
    return folder


@pytest.fixture
def cli(capfd):
    """Runs the command line in this process."""

    def run(*arguments):
        capfd.readouterr()
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capfd.readouterr())

    return run
