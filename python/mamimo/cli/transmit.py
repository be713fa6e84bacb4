"""`mamimo transmit`."""

from __future__ import annotations

import argparse
import json
import os
import sys
from pathlib import Path
from typing import Any

from ..base.schema import decibels, hertz, listed, seconds, whole
from ..recordings.sigmf import datatype_of
from .options import add_radio_settings, allow_negative_values, between, typed, whole_between


def _describe(summary: dict[str, Any]) -> str:
    frequency = f" on {summary['frequency'] / 1e6:.10g} MHz" if summary["frequency"] else ""
    lines = [
        f"Sent {summary['frames']} frames ({summary['signal_seconds']:.3f} s) at "
        f"{summary['sample_rate'] / 1e6:g} MS/s and {summary['level_dbfs']} dBFS{frequency}."
    ]
    for user in summary["users"]:
        if summary["seed"] is None:
            lines.append(
                f"User {user['user']}: {user['bytes']} bytes in {user['packets']} packets."
            )
        else:
            lines.append(f"User {user['user']}: the payloads of seed {summary['seed']}.")
    return "\n".join(lines)


def _run(arguments: argparse.Namespace) -> int:
    from ..jobs.sinks import Sink
    from ..jobs.transmission import Transmission, transmit
    from . import INTERRUPTED

    radio = dict(arguments.radio)
    job = Transmission(
        sink=Sink(arguments.sink, arguments.format, arguments.frequency, radio, arguments.start),
        frame=arguments.frame,
        users=[user for own in arguments.user for user in own],
        inputs=arguments.input,
        seed=arguments.seed,
        frames=arguments.frames,
        duration=arguments.duration,
        sample_rate=arguments.rate,
        resample=arguments.resample,
        level=arguments.level,
        trim=arguments.trim,
        lead=arguments.lead,
        schedule=arguments.schedule,
    )
    summary = transmit(job)
    for warning in summary["warnings"]:
        print(f"mamimo: warning: {warning}", file=sys.stderr)
    text = json.dumps(summary) if arguments.json else _describe(summary)
    print(text, file=sys.stderr if arguments.sink == "-" else sys.stdout)
    return INTERRUPTED if summary["interrupted"] else 0


def _users(text: str) -> list[int]:
    return [whole(part) for part in listed(text)]


def _trim(text: str) -> float | Path:
    try:
        return hertz(text)
    except ValueError:
        if not os.path.exists(text):
            raise ValueError("give a number of Hz, or a file from `receive --json`") from None
        return Path(text)


def add_transmit(commands: Any) -> None:
    parser = commands.add_parser(
        "transmit",
        help="send users' frames to a radio, a stream or a recording",
        description="Transmitting on the air needs a licence for the frequency. Without one, join "
        "the radios with a cable and an attenuator.",
    )
    parser.set_defaults(run=_run)
    allow_negative_values(parser)
    add, rate = parser.add_argument, between(hertz, 1, 1e12)
    add(
        "sink", metavar="SINK",
        help="STEM.sigmf-meta; - (standard output); uhd:ARGS; soapy:ARGS; zmq-push:ADDRESS; "
        "zmq-pub:ADDRESS; zmq-rep:ADDRESS,ADDRESS,...",
    )  # fmt: skip
    add("--frame", type=Path, required=True, metavar="FILE", help="the frame description")
    add("--schedule", type=Path, metavar="FILE", help="5G grants, in place of the description's")
    add(
        "--user", type=typed(_users), action="append", required=True, metavar="K",
        help="the user to send, or one for each channel: 0,1",
    )  # fmt: skip
    add(
        "--input", action="append", default=[], metavar="FILE",
        help="what to send, once for each user; - or a pipe is the standard input",
    )  # fmt: skip
    add("--seed", type=whole_between(0, 2**63 - 1), metavar="S", help="send random payloads")
    length = parser.add_mutually_exclusive_group().add_argument
    length("--frames", type=whole_between(1, 10**12), metavar="N", help="stop after so many")
    length("--duration", type=between(seconds, 1e-6, 1e7), metavar="S", help="or so many seconds")
    add(
        "--lead", type=between(seconds, 0, 3600), metavar="S",
        help="idle frames before the input (default: 0.5 s for a radio or PUB, else none)",
    )  # fmt: skip
    add(
        "--level", type=between(decibels, -100, 0), default=-15.0, metavar="DB",
        help="the mean power against full scale (default: -15), lowered if peaks need it",
    )  # fmt: skip
    add(
        "--trim", type=typed(_trim), default=0.0, metavar="HZ|FILE",
        help="the carrier offset that the receiver reported, or its --json output",
    )  # fmt: skip
    add("--rate", type=rate, metavar="HZ", help="the sample rate (default: the frame's)")
    add("--resample", action="store_true", help="from the description's sample_rate to --rate")
    add("--format", type=typed(datatype_of), help="cf32 (default), ci16 or ci8")
    add("--json", action="store_true", help="print one JSON object instead of the summary")
    add = parser.add_argument_group("for radios").add_argument
    add("--frequency", type=rate, metavar="HZ", help="the carrier; there is no default")
    add_radio_settings(add)
    add(
        "--start", type=whole_between(0, 2**33), metavar="SECOND",
        help="with --radio time: the Unix time at which to begin (default: the next second)",
    )  # fmt: skip
