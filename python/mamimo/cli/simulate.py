"""`mamimo simulate`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from ..base.schema import decibels, hertz
from ..frame import load_frame
from ..frame.model import MAX_ANTENNAS
from ..recordings.sigmf import datatype_of, stem_of
from .options import add_settings, allow_negative_values, typed, whole_between


def _run(arguments: argparse.Namespace) -> int:
    from ..jobs.simulation import simulate
    from ..sim.models.table import read_channel
    from . import INTERRUPTED

    frame = load_frame(arguments.frame, arguments.rate, schedule=arguments.schedule)
    model = read_channel(dict(arguments.settings) | {"model": arguments.channel})
    usual = frame.last or frame.cycle if frame.scheduled else 10
    stem, frames = stem_of(arguments.out), arguments.frames or usual
    run = simulate(
        frame,
        arguments.antennas,
        model,
        arguments.snr,
        frames,
        arguments.seed,
        stem,
        arguments.format,
        redraw=arguments.redraw,
        save=arguments.save,
    )
    if run.interrupted:
        return INTERRUPTED
    print(f"Wrote {frames} frames to {stem}.sigmf-meta, .sigmf-data, .frame.yaml and .truth.jsonl.")
    return 0


def add_simulate(commands: Any) -> None:
    parser = commands.add_parser("simulate", help="write a simulated recording")
    parser.set_defaults(run=_run)
    allow_negative_values(parser)
    add = parser.add_argument
    add("--frame", type=Path, required=True, metavar="FILE", help="the frame description")
    add("--schedule", type=Path, metavar="FILE", help="5G grants, in place of the description's")
    add(
        "--antennas",
        type=whole_between(1, MAX_ANTENNAS),
        required=True,
        metavar="M",
        help="of the array",
    )
    add(
        "--channel",
        default="tdl-c",
        metavar="NAME",
        help="tdl-c (default), rayleigh, cell-free, file, ...",
    )
    add_settings(parser, "a setting of the channel, such as doppler=100 or user_powers=0,-6")
    add("--snr", type=typed(decibels), default=10.0, metavar="DB", help="of a user at an antenna")
    add("--frames", type=whole_between(1, 10**9), metavar="N", help="default: 10, or a schedule")
    add(
        "--seed",
        type=whole_between(0, 2**63 - 1),
        default=0,
        metavar="S",
        help="fixes the payloads, channel and noise",
    )
    add("--rate", type=typed(hertz), metavar="HZ", help="the sample rate (default: the frame's)")
    add("--format", type=typed(datatype_of), default="cf32", help="cf32 (default), ci16 or ci8")
    add("--redraw", action="store_true", help="draw a new channel for every frame")
    add("--save", type=Path, metavar="FILE.h5", help="also write the grids, channels and bits")
    add("--out", type=Path, required=True, metavar="STEM", help="where the four files go")
