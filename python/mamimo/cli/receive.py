"""`mamimo receive`."""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path
from typing import Any

from .options import add_settings, whole_between
from .summary import describe


def _run(arguments: argparse.Namespace) -> int:
    from ..reception import Job, receive
    from . import INTERRUPTED

    job = Job(
        recording=arguments.recording,
        frame=arguments.frame,
        receiver=arguments.receiver,
        settings=dict(arguments.settings),
        out=arguments.out,
        truth=arguments.truth,
        repeat=arguments.repeat,
        threads=arguments.threads,
    )
    summary = receive(job)
    for warning in summary["warnings"]:
        print(f"mamimo: warning: {warning}", file=sys.stderr)
    print(json.dumps(summary) if arguments.json else describe(summary))
    return INTERRUPTED if summary["interrupted"] else 0


def add_receive(commands: Any) -> None:
    parser = commands.add_parser("receive", help="decode a recording")
    parser.set_defaults(run=_run)
    add = parser.add_argument
    add("recording", type=Path, metavar="RECORDING", help="a SigMF recording, STEM.sigmf-meta")
    add("--frame", type=Path, metavar="FILE", help="the description (default: STEM.frame.yaml)")
    add("--receiver", default="lmmse", metavar="NAME", help="the receiver (default: lmmse)")
    add_settings(parser, "a setting of the receiver, such as estimator=ls")
    add("--out", type=Path, metavar="DIR", help="write the payloads to DIR/blocks.jsonl")
    add("--truth", type=Path, metavar="FILE", help="compare the payloads with those in FILE")
    add("--repeat", type=whole_between(1, 10**9), default=1, metavar="N", help="play it N times")
    add("--threads", type=whole_between(1, 64), default=0, metavar="N", help="default: the cores")
    add("--json", action="store_true", help="print one JSON object instead of the table")


COMMANDS = (add_receive,)
