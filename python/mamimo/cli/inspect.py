"""`mamimo inspect`."""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path
from typing import Any

from ..pictures.inspection import describe
from ..recordings.layout import Layout
from .receive import add_capture_options


def _run(arguments: argparse.Namespace) -> None:
    from ..blocks.sources import Capture
    from ..diagnosis.inspection import inspect

    layout = Layout(arguments.axes, arguments.header_bytes)
    given = Capture(
        arguments.format, arguments.antennas, arguments.rate, arguments.frequency, layout=layout
    )
    found = inspect(arguments.recording, given, arguments.frame, arguments.offset, arguments.report)
    if arguments.report:
        from ..pictures.inspection_page import write_page

        pictured = found.summary, found.spectrum, found.times, found.powers
        write_page(arguments.report, arguments.recording[0], *pictured)
    for warning in found.summary["warnings"]:
        print(f"mamimo: warning: {warning}", file=sys.stderr)
    print(json.dumps(found.summary) if arguments.json else describe(found.summary))


def add_inspect(commands: Any) -> None:
    parser = commands.add_parser("inspect", help="show what a recording holds, and what is wrong")
    parser.set_defaults(run=_run)
    add = parser.add_argument
    add("recording", nargs="+", metavar="RECORDING", help="the files that `receive` takes")
    add(
        "--frame", type=Path, metavar="FILE", help="a description to try (default: STEM.frame.yaml)"
    )
    add("--report", type=Path, metavar="FILE.html", help="write the pictures as one page")
    add("--json", action="store_true", help="print one JSON object instead of the summary")
    add_capture_options(parser, "what the files do not say")
