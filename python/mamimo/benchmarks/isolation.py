"""Runs a command where the virtual radio is the only SoapySDR driver, and there is no network."""

from __future__ import annotations

import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

from ..native import native

# Drivers look for radios by broadcast, so they get an empty network namespace.
WITHOUT_NETWORK = ("unshare", "--map-root-user", "--net")


def module_folder() -> Path:
    return Path(native.__file__).with_name("soapy_modules")


def environment() -> dict[str, str]:
    folder = str(module_folder())
    return os.environ | {"SOAPY_SDR_PLUGIN_PATH": folder, "SOAPY_SDR_ROOT": folder}


@cache
def obstacle() -> str:
    """Why the virtual radio cannot run here; empty if it can."""
    if not module_folder().is_dir():
        return "the virtual radio is not built; install libsoapysdr-dev and build again"
    command = [*WITHOUT_NETWORK, "true"]
    if not shutil.which("unshare") or subprocess.run(command, capture_output=True).returncode:
        return "this system allows no network namespace (`unshare --map-root-user --net`)"
    return ""
