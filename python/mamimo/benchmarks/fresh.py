"""`mamimo receive` in a process of its own, as a user meets it: no plan, page or cache is warm."""

from __future__ import annotations

import json
import subprocess
import sys
from collections.abc import Callable
from typing import Any

from . import on_cores, seconds_per_frame, sized

# getrusage would count the memory of this process, from which the child is forked.
_CHILD = """
import sys
from gnuradio.mamimo.cli import main
if main(sys.argv[1:]) == 0:
    print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def receive_afresh(*arguments: Any) -> dict[str, Any]:
    """What `--json` prints, and `peak_mb`."""
    search = f"import sys; sys.path[:] = {sys.path!r}"
    command = [sys.executable, "-c", search + _CHILD, "receive", *map(str, arguments), "--json"]
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    summary, peak = map(json.loads, printed.splitlines())
    return dict(summary) | {"peak_mb": int(peak) * 1024 / 1e6}


def frame_seconds(*arguments: Any, cores: int = 1, repeat: int = 1) -> Callable[[], float]:
    """A measure of the wall time for one frame, which `times real time` is made from."""

    def measure() -> float:
        with on_cores(cores):
            summary = receive_afresh(*arguments, "--threads", cores, "--repeat", sized(repeat, 1))
        return seconds_per_frame(summary)

    return measure
