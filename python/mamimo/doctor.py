"""Finds the usual failures of an out-of-tree module, and words the fix.

It needs only the standard library and tries each import in another process, so it works when
nothing else does: `python3 doctor.py` runs it as a script.
"""

from __future__ import annotations

import filecmp
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from glob import glob
from pathlib import Path
from typing import NamedTuple

PACKAGE = Path(__file__).parent
OK, WARNING, FAILED = "ok", "warning", "FAILED"
_REBUILD = "delete the build folder, then build and install gr-mamimo again"
_IN_CONDA = Path(sys.base_prefix, "conda-meta").is_dir()
_LIBRARY_FOLDERS = ("/usr/local/lib", "/usr/local/lib64", "/opt/*/lib", "~/.local/lib")
_OPTIONAL = {
    "zmq": ("ZeroMQ sources", "pyzmq" if _IN_CONDA else "python3-zmq"),
    "pyqtgraph": ("the dashboard", "pyqtgraph" if _IN_CONDA else "python3-pyqtgraph"),
    "gnuradio.uhd": ("USRPs", "a GNU Radio with gr-uhd"),
    "gnuradio.soapy": ("SoapySDR radios", "a GNU Radio with gr-soapy"),
}
_ASK_GNURADIO = "from gnuradio import gr; print(gr.version())"
_ASK_MODULE = """
from gnuradio import gr, mamimo
from gnuradio.mamimo.native import native
gr.top_block().connect(mamimo.block_log())
print(native.simd_target())
"""
_ASK_BLOCK_PATHS = """
import inspect, json
from gnuradio import gr
from gnuradio.grc.core.Config import Config
# Only conda-forge's Companion takes the prefix.
known = {"version": gr.version(), "prefs": gr.prefs(), "install_prefix": gr.prefix()}
taken = {key: known[key] for key in inspect.signature(Config).parameters if key in known}
print(json.dumps(Config(**taken).block_paths))
"""
_ASK_MISSING = f"""
from importlib.util import find_spec
print(*(name for name in {list(_OPTIONAL)} if not find_spec(name)), ".")
"""


class Finding(NamedTuple):
    level: str
    text: str
    fix: str = ""


class _Answer(NamedTuple):
    worked: bool
    line: str  # the last of the output, or of the error
    errors: str


def _ask(python: str, code: str) -> _Answer:
    try:
        done = subprocess.run(
            [python, "-c", code], capture_output=True, text=True, errors="replace", timeout=60
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return _Answer(False, str(error), "")
    lines = (done.stderr if done.returncode else done.stdout).strip().splitlines()
    line = lines[-1] if lines else f"it ended with status {done.returncode}"
    return _Answer(done.returncode == 0, line, done.stderr)


def _with_our_path(code: str) -> str:
    """A launcher may have put the package on the path of this process alone."""
    return f"import sys; sys.path.append({str(PACKAGE.parents[1])!r})\n{code}"


def _gnuradio_fix(answer: _Answer) -> str:
    if re.search(r"_ARRAY_API|compiled using NumPy|numpy\.core\.multiarray", answer.errors):
        return f"pip has replaced GNU Radio's NumPy: {sys.executable} -m pip uninstall numpy"
    if "shared object" in answer.line:
        return _library_fix(answer.line)
    for folder in [*os.get_exec_path(), "/usr/bin"]:
        python = os.path.join(folder, "python3")
        if os.access(python, os.X_OK) and _ask(python, _ASK_GNURADIO).worked:
            return (
                f"{python} has it, so install gr-mamimo for that Python, for example into\n"
                f"{python} -m venv --system-site-packages FOLDER"
            )
    if _IN_CONDA:
        return "install GNU Radio 3.10: conda install -c conda-forge gnuradio"
    return "install GNU Radio 3.10: sudo apt install gnuradio gnuradio-dev"


def _library_fix(line: str) -> str:
    match = re.search(r"([\w.+-]+\.so[\w.]*): cannot open", line)
    name = match[1] if match else "the library"
    for folder in (f"{sys.prefix}/lib", *_LIBRARY_FOLDERS):
        for pattern in (name, f"*/{name}"):
            for found in glob(os.path.join(os.path.expanduser(folder), pattern)):
                place = shlex.quote(os.path.dirname(found))
                return f"export LD_LIBRARY_PATH={place}:$LD_LIBRARY_PATH, or run sudo ldconfig"
    return (
        f"install the package that has {name} or add its folder to LD_LIBRARY_PATH; or {_REBUILD}"
    )


def _module_fix(line: str) -> str:
    if re.search(r"unknown base type|incompatible function arguments|Unable to coerce", line):
        matching = "sudo apt install pybind11-dev"
        if _IN_CONDA:
            matching = "conda env update --file environment.yml in gr-mamimo's folder"
        return (
            "gr-mamimo and GNU Radio were built with different pybind11 versions or compilers.\n"
            f"Run pip uninstall pybind11 and {matching};\n{_REBUILD}"
        )
    if "shared object" in line:
        return _library_fix(line)
    if re.search(r"No module named '[\w.]*_native'", line):
        built = [path.name.split(".")[1] for path in PACKAGE.glob("_native.*.so")]
        cause = f"it was built for {built[0]}" if built else "its compiled part is missing"
        return f"{cause};\n{_REBUILD} with -DPYTHON_EXECUTABLE={sys.executable}"
    if match := re.search(r"No module named '(?!gnuradio)(\w+)", line):
        return f"{sys.executable} -m pip install {match[1].replace('yaml', 'pyyaml')}"
    if "MAMIMO_SIMD" in line:
        return "unset MAMIMO_SIMD"
    return f"GNU Radio may have changed since the build; {_REBUILD}"


def _python_of(script: str) -> str:
    with open(script, "rb") as file:
        words = file.readline(400).decode(errors="replace").removeprefix("#!").split()
    names = [word for word in words if "python" in word]
    return shutil.which(names[0]) or names[0] if names else sys.executable


def _companion() -> Iterator[Finding]:
    script = shutil.which("gnuradio-companion")
    if script is None:
        yield Finding(WARNING, "gnuradio-companion is not on PATH.", "add its folder to PATH")
        return
    python, ours = _python_of(script), PACKAGE / "grc"
    if (answer := _ask(python, _ASK_MODULE)).worked:
        yield Finding(OK, f"Companion's own Python, {python}, loads gr-mamimo.")
    else:
        own = [str(PACKAGE.parents[1])]
        own += [sysconfig.get_path("purelib")] if sys.prefix != sys.base_prefix else []
        path = shlex.quote(os.pathsep.join(dict.fromkeys(own)))
        yield Finding(
            WARNING,
            f"Companion's own Python, {python}, cannot load gr-mamimo: {answer.line}",
            f"start Companion as `mamimo grc`, or first\nexport PYTHONPATH={path}:$PYTHONPATH",
        )
    answer = _ask(sys.executable, _ASK_BLOCK_PATHS)
    if not answer.worked:
        yield Finding(WARNING, f"Companion does not load: {answer.line}", "reinstall GNU Radio")
        return
    name = "mamimo_frame.block.yml"
    found = [copy.parent for path in json.loads(answer.line) for copy in Path(path).rglob(name)]
    stale = [folder for folder in found if not _same_blocks(folder, ours)]
    if not found:
        yield Finding(
            WARNING,
            "Companion does not search any folder with the blocks.",
            "start it as `mamimo grc`, or first\n"
            f"export GRC_BLOCKS_PATH={shlex.quote(str(ours))}:$GRC_BLOCKS_PATH",
        )
    elif stale:
        fix = f"delete {stale[0]}/mamimo_*.block.yml"
        yield Finding(WARNING, f"{stale[0]} holds the blocks of another version.", fix)
    else:
        yield Finding(OK, f"Companion finds the blocks in {found[0]}.")


def _same_blocks(folder: Path, ours: Path) -> bool:
    names = [path.name for path in ours.glob("mamimo_*.block.yml")]
    return len(filecmp.cmpfiles(folder, ours, names, shallow=False)[0]) == len(names)


def examine() -> Iterator[Finding]:
    """Stops at a failure on which the later checks depend."""
    python = sys.executable
    answer = _ask(python, _ASK_GNURADIO)
    if not answer.worked:
        yield Finding(
            FAILED, f"{python} cannot load GNU Radio: {answer.line}", _gnuradio_fix(answer)
        )
        return
    if re.match(r"v?3\.(\d|10\.[0-4])\b", answer.line):
        yield Finding(FAILED, f"GNU Radio {answer.line} is too old.", "install 3.10.5 or later")
        return
    yield Finding(OK, f"{python} has GNU Radio {answer.line}.")
    answer = _ask(python, _with_our_path(_ASK_MODULE))
    if not answer.worked:
        yield Finding(FAILED, f"gr-mamimo does not load: {answer.line}", _module_fix(answer.line))
        return
    yield Finding(OK, f"gr-mamimo loads from {PACKAGE}, fits GNU Radio and uses {answer.line}.")
    yield from _companion()
    for name in _ask(python, _ASK_MISSING).line.split():
        if name in _OPTIONAL:
            use, package = _OPTIONAL[name]
            yield Finding(WARNING, f"{name}, for {use}, is missing.", f"install {package}")


def main() -> int:
    """Returns 1 if gr-mamimo cannot run."""
    failed = False
    for finding in examine():
        print(f"{finding.level:8}{finding.text}", flush=True)
        if finding.fix:
            print(f"{'':8}Fix: " + finding.fix.replace("\n", "\n" + " " * 13))
        failed = failed or finding.level == FAILED
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
