"""`mamimo plan`, which the C++ library runs to have a block checked and planned.

Its options mirror lib/plans/public_blocks.cc, and are no interface for scripts. They are left
unchecked here, so that bad input gets the message that it gets in Python.
"""

from __future__ import annotations

import argparse
import sys
from contextlib import redirect_stdout
from typing import Any

from ..errors import InputError
from ..frame import Frame, load_frame
from .options import add_settings


def _frame(given: argparse.Namespace) -> Frame:
    frame = load_frame(given.frame, given.rate, schedule=given.schedule)
    if frame.scheduled and getattr(frame, "schedule").live:  # noqa: B009
        raise InputError(
            f"{frame.name}: live grants are checked in Python; give C++ a file of them."
        )
    return frame


def _receiver(given: argparse.Namespace) -> object:
    from ..blocks.receiver import receiver

    syncs: tuple[bool | str, ...] = False, True, "known"
    grids: tuple[bool | str, ...] = False, True, "rotated"
    return receiver(
        _frame(given),
        given.antennas,
        given.receiver,
        dict(given.settings),
        datatype=given.datatype,
        threads=given.threads,
        sync=syncs[given.sync],
        grid=grids[given.input],
        start_slot=given.start_slot,
        max_latency=given.max_latency,
    )


def _transmitter(given: argparse.Namespace) -> object:
    from ..blocks.transmitter import transmitter

    return transmitter(
        _frame(given),
        frames=given.frames,
        seed=given.seed,
        users=given.user,
        packets=given.packets,
        level=given.level,
        trim=given.trim,
    )


def _run(given: argparse.Namespace) -> int:
    from ..native import native

    make = _receiver if given.block == "receiver" else _transmitter
    # A user's own module may print as it is imported.
    with redirect_stdout(sys.stderr):
        plan = native.write_plan(lambda: make(given))
    sys.stdout.buffer.write(plan)
    return 0


def add_plan(commands: Any) -> None:
    parser = commands.add_parser("plan", description="The C++ library runs this to make a block.")
    parser.set_defaults(run=_run)
    add = parser.add_argument
    add("block", choices=["receiver", "transmitter"])
    add("--frame", required=True)
    add("--schedule")
    add("--receiver", default="auto")
    add("--datatype", default="cf32")
    add_settings(parser, "a setting of the receiver")
    for name in ("antennas", "threads", "start-slot", "frames", "seed"):
        add(f"--{name}", type=int, default=0)
    for name in ("sync", "input"):
        add(f"--{name}", type=int, choices=range(3), default=0)
    for name in ("rate", "max-latency", "trim"):
        add(f"--{name}", type=float, default=0.0)
    add("--level", type=float)
    add("--user", type=int, action="append")
    add("--packets", action="store_true")
