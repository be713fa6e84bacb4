"""`mamimo grc` and `mamimo doctor`."""

from __future__ import annotations

import argparse
import os
import shutil
import sys
from typing import Any

from ..errors import InputError


def _open_companion(arguments: argparse.Namespace) -> int:
    from ..doctor import PACKAGE

    script = shutil.which("gnuradio-companion")
    if script is None:
        raise InputError("gnuradio-companion is not on PATH; install GNU Radio's Companion.")
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        raise InputError("there is no display for Companion; use a desktop, or ssh -X.")
    for path in arguments.flowgraphs:
        if not os.path.isfile(path):
            raise InputError(f"{path}: no such file; the examples are in {PACKAGE / 'examples'}.")
    for name, folder in (("GRC_BLOCKS_PATH", PACKAGE / "grc"), ("PYTHONPATH", PACKAGE.parents[1])):
        known = [part for part in os.getenv(name, "").split(os.pathsep) if part]
        if os.path.realpath(folder) not in map(os.path.realpath, known):
            os.environ[name] = os.pathsep.join([str(folder), *known])
    # Companion runs flowgraphs with the Python that runs it, so that has to be this one.
    with open(script, "rb") as file:
        is_python = b"python" in file.readline(400)
    command = [sys.executable] * is_python + [script, *arguments.flowgraphs]
    os.execv(command[0], command)


def _doctor(_: argparse.Namespace) -> int:
    from ..doctor import main

    return main()


def add_grc(commands: Any) -> None:
    parser = commands.add_parser("grc", help="open GNU Radio Companion with these blocks")
    parser.set_defaults(run=_open_companion)
    parser.add_argument("flowgraphs", nargs="*", metavar="FILE.grc", help="flowgraphs to open")


def add_doctor(commands: Any) -> None:
    parser = commands.add_parser("doctor", help="check the installation, and print the fixes")
    parser.set_defaults(run=_doctor)
