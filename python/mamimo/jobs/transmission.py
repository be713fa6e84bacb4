"""Sends users' frames through a flowgraph."""

from __future__ import annotations

import math
import os
import secrets
import stat
import zlib
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from gnuradio import gr

from ..base.textfiles import parse_json, read_text, read_yaml
from ..blocks.transmitter import SAFE_LEVEL, make_transmitter, scaling
from ..diagnosis.setup import frames_at
from ..errors import InputError
from ..frame import Frame
from ..phy.kernels import first_lanes
from ..sim.link import chosen_users
from .running import run_flowgraph
from .sinks import Sink

# On the air, idle frames let the receiver lock first, and the end is repeated in case it is lost.
LEAD_SECONDS, _TAIL_SECONDS, _LEAST_TAIL = 0.5, 0.05, 4
_NAMING_BYTES = 64 << 20  # of a file, from which its stream number comes
_MOST_LIMITED = 1e-4


@dataclass(frozen=True)
class Transmission:
    """What `mamimo transmit` is asked to do."""

    sink: Sink
    frame: Path
    users: Sequence[int]
    inputs: Sequence[str] = ()  # one for each user; - is the standard input
    seed: int | None = None
    frames: int | None = None
    duration: float | None = None
    sample_rate: float | None = None
    level: float = SAFE_LEVEL
    trim: float | Path = 0.0  # in Hz, or a file with what `receive --json` printed
    lead: float | None = None  # seconds
    schedule: Path | None = None
    resample: bool = False  # whether the description's sample_rate stays the signal's


class _Input(NamedTuple):
    descriptor: int
    name: str
    stream: int
    size: int  # 0 if it is not known


def _open_input(path: str, files: ExitStack) -> _Input:
    # Without O_NONBLOCK, opening a named pipe waits for its writer.
    descriptor = os.dup(0) if path == "-" else os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    files.callback(os.close, descriptor)
    name, status = "standard input" if path == "-" else path, os.fstat(descriptor)
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{name} is a folder; name a file.")
    if not stat.S_ISREG(status.st_mode):
        return _Input(descriptor, name, secrets.randbits(16), 0)
    # The same file is the same stream, so sending it again fills the holes of the first time.
    first = os.lseek(descriptor, 0, os.SEEK_CUR)
    size = status.st_size - first
    number = zlib.crc32(os.pread(descriptor, min(size, _NAMING_BYTES), first), size % 2**32)
    return _Input(descriptor, name, number & 0xFFFF, size)


def _input_paths(job: Transmission, users: list[int]) -> list[str]:
    paths = list(job.inputs)
    if paths and job.seed is not None:
        raise InputError("--input and --seed both say what to send; leave one out.")
    if not paths and job.seed is None and len(users) == 1:
        mode = os.fstat(0).st_mode
        paths = ["-"] if stat.S_ISFIFO(mode) or stat.S_ISREG(mode) else []
    if paths and (len(paths) != len(users) or paths.count("-") > 1):
        raise InputError(
            f"the users are {users} and the inputs {paths}; give each user its own --input."
        )
    return paths


def _reported_offset(path: Path, users: list[int]) -> float:
    """The mean carrier offset of these users, as `receive --json` has it."""
    summary = parse_json(read_text(path, 16 << 20), str(path))
    try:
        sync = summary["sync"]
        own = [float(sync["user_frequency_offsets_hz"][user] or 0) for user in users]
        return float(sync["frequency_offset_hz"]) + sum(own) / len(own)
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"{path}: it has no carrier offset for users {users}; give what `receive --json` "
            "printed after a lock, or a number of Hz."
        ) from None


def _frame_of(job: Transmission) -> Frame:
    """As a receiver reads the description at that rate."""
    path = job.frame.expanduser()
    frames = frames_at(read_yaml(path), str(path), path.parent, job.sample_rate, job.schedule)
    return frames[-1 if job.resample else 0]


def _frames_in(frame: Frame, seconds: float) -> int:
    return math.ceil(round(seconds * frame.sample_rate) / frame.lengths.mean())


def _warnings(summary: dict[str, Any], totals: dict[str, Any], samples: int) -> list[str]:
    found = []
    if totals["users"] and not (totals["ended"] or summary["interrupted"]):
        found.append("the run ended before all of the input was sent.")
    if (share := totals["samples_limited"] / max(1, samples)) > _MOST_LIMITED:
        found.append(f"{share:.2%} of the samples were cut to full scale; lower --level.")
    return found


def transmit(job: Transmission) -> dict[str, Any]:
    """Returns the object that `--json` prints."""
    frame, sink = _frame_of(job), job.sink
    rate = job.sample_rate or frame.sample_rate
    sink.check()
    users = chosen_users(frame, job.users)
    paths = _input_paths(job, users)
    frames = job.frames or (max(1, _frames_in(frame, job.duration)) if job.duration else 0)
    lanes, frames = first_lanes(frame, users)[-1], frames or frame.last
    if sink.kind == "sigmf" and not (paths or frames):
        raise InputError(
            f"{sink.name}: it would have no end; pass --input, --frames or --duration."
        )
    trim = _reported_offset(job.trim, users) if isinstance(job.trim, Path) else job.trim
    gain, level = scaling(frame, job.level)
    lead = LEAD_SECONDS * sink.keeps_time if job.lead is None else job.lead
    with ExitStack() as files:
        inputs = [_open_input(path, files) for path in paths]
        source = make_transmitter(
            frame, users, trim, frames=frames, seed=job.seed or 0, gain=gain, limit=True,
            inputs=[(own.descriptor, own.name.encode(errors="replace")) for own in inputs],
            streams=[own.stream for own in inputs], waits=not sink.keeps_time,
            lead=_frames_in(frame, lead),
            tail=max(_LEAST_TAIL, _frames_in(frame, _TAIL_SECONDS)) * sink.keeps_time,
        )  # fmt: skip
    needed = [
        8 * own.size // frame.transports[user].payload_bits
        for own, user in zip(inputs, users, strict=False)
        if frame.transports
    ]
    least = min(max(needed, default=frames), frames or math.inf)
    top, chain = gr.top_block(), sink.blocks(frame, lanes, int(least), rate)
    top.connect(source, *chain)
    last = chain[-1]
    run = run_flowgraph(
        top, (source, last), lambda: source.totals()["frames"], frames or None, "transmitting"
    )
    if sink.kind.startswith("zmq"):
        last.close(at_end=not run.interrupted)

    totals = source.totals()
    samples = frame.samples_in(totals["frames"])
    sent = totals["users"] or [{}] * len(users)
    summary = {
        "frames": totals["frames"],
        "signal_seconds": samples / frame.sample_rate,
        "seconds": run.seconds,
        "sample_rate": rate,
        "frequency": sink.frequency,
        "level_dbfs": round(level, 1),
        "trim_hz": trim,
        "seed": None if paths else job.seed or 0,
        "users": [{"user": user} | own for user, own in zip(users, sent, strict=True)],
        "underflows": last.status()["underflows"] if sink.is_radio else 0,
        "start": last.status()["start"] if sink.is_radio else None,
        "interrupted": run.interrupted,
    }
    warnings = _warnings(summary, totals, samples * lanes)
    return summary | {"warnings": [*run.warnings, *warnings]}
