"""Receives a recording through a flowgraph, and sums up what came of it."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from gnuradio import gr

from .api.files import block_log, sigmf_source
from .api.receiver import receiver
from .errors import InputError
from .frame import Frame, load_frame
from .native import native
from .recordings.sigmf import Recording, beside, open_recording
from .recordings.truth import Agreement, compare, read_truth
from .running import Run, logged_frames, run_flowgraph


@dataclass(frozen=True)
class Job:
    """What `mamimo receive` is asked to do."""

    recording: Path
    frame: Path | None = None
    receiver: str = "lmmse"
    settings: Mapping[str, Any] = field(default_factory=dict)
    out: Path | None = None
    truth: Path | None = None
    repeat: int = 1
    threads: int = 0


def _frame_of(job: Job, recording: Recording) -> Frame:
    path = job.frame or beside(recording.stem, ".frame.yaml")
    if job.frame is None and not path.exists():
        raise InputError(f"{path}: no such file; describe the frame there, or pass --frame FILE.")
    frame = load_frame(path, recording.sample_rate)
    if recording.sample_rate is None and "sample_rate" not in frame.description:
        raise InputError(
            f"{job.recording}: core:sample_rate is missing; add it there, or sample_rate to {path}."
        )
    return frame


def _warnings(frame: Frame, recording: Recording) -> list[str]:
    whole = frame.frames_in(recording.samples)
    left = recording.samples - frame.samples_in(whole)
    if left or recording.spare_bytes or not whole:
        length = frame.lengths[whole % frame.period]
        return [
            f"{recording.data} is cut off {left} samples into a frame of {length}; "
            f"the {whole} whole frames before that are received."
        ]
    return []


def _user_summary(frame: Frame, user: int, totals: Any, duration: float) -> dict[str, Any]:
    transport = frame.transports[user]
    return {
        "user": user,
        "bits_per_symbol": transport.bits_per_symbol,
        "code_rate": transport.rate,
        "sinr_db": round(totals.sinr_db_sum / totals.blocks, 2) if totals.blocks else None,
        "blocks": totals.blocks,
        "blocks_ok": totals.passed,
        "throughput_bps": totals.delivered_bits / duration if duration else 0.0,
    }


def _summary(frame: Frame, log: Any, run: Run, agreements: list[Agreement]) -> dict[str, Any]:
    frames = logged_frames(log)
    duration = frame.samples_in(frames) / frame.sample_rate
    totals = log.totals() + [native.UserTotals()] * frame.users
    users = [_user_summary(frame, user, totals[user], duration) for user in range(frame.users)]
    summary: dict[str, Any] = {
        "frames": frames,
        "blocks": sum(user["blocks"] for user in users),
        "blocks_ok": sum(user["blocks_ok"] for user in users),
        "seconds": run.seconds,
        "realtime_factor": duration / run.seconds,
        "interrupted": run.interrupted,
        "users": users,
    }
    if agreements:
        for user, agreement in zip(users, agreements, strict=True):
            user["truth"] = asdict(agreement)
        summary["truth"] = {k: sum(user["truth"][k] for user in users) for k in users[0]["truth"]}
    return summary


def receive(job: Job) -> dict[str, Any]:
    """Returns the object that `--json` prints."""
    recording = open_recording(job.recording)
    frame = _frame_of(job, recording)
    truth = read_truth(job.truth, frame) if job.truth else None
    whole = frame.frames_in(recording.samples)
    source = sigmf_source(job.recording, repeat=job.repeat, as_stored=True)
    decoder = receiver(
        frame,
        recording.antennas,
        job.receiver,
        job.settings,
        datatype=recording.datatype,
        threads=job.threads,
    )
    with tempfile.TemporaryDirectory() as scratch:
        if job.out:
            job.out.mkdir(parents=True, exist_ok=True)
        blocks = (job.out or Path(scratch)) / "blocks.jsonl"
        log = block_log(blocks if job.out or truth else "")
        top = gr.top_block()
        top.connect(source, decoder)
        top.msg_connect(decoder, "pdus", log, "pdus")
        watched = (source, decoder, log)
        run = run_flowgraph(
            top, watched, lambda: logged_frames(log), whole * job.repeat, "receiving"
        )
        agreements = compare(blocks, truth, frame, whole) if truth else []
    return _summary(frame, log, run, agreements) | {
        "receiver": job.receiver,
        "antennas": recording.antennas,
        "sample_rate": frame.sample_rate,
        "simd": native.simd_target(),
        "warnings": _warnings(frame, recording),
    }
