"""What `mamimo receive` is asked to do, and the checks before it starts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..base.inputs import check_outputs
from ..blocks.packets import delivered_files
from ..blocks.sources import Capture, Source
from ..diagnosis.intake import Intake, Wishes
from ..errors import InputError
from ..frame import Frame
from ..frame.nr.schedule import LIVE
from ..recordings.opening import PathLike
from ..recordings.sigmf import beside, stem_of
from .pcap import check_pcap
from .simulation import recording_files


@dataclass(frozen=True)
class Job:
    """What `mamimo receive` is asked to do."""

    recording: PathLike | Sequence[PathLike]
    frame: Path | None = None
    receiver: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    out: Path | None = None
    truth: Path | None = None
    repeat: int = 1
    threads: int = 0
    sync: bool = False
    capture: Capture = field(default_factory=Capture)
    duration: float | None = None  # seconds of signal
    record: Path | None = None
    report: Path | None = None
    deliver: Path | None = None
    seed: int | None = None
    schedule: Path | None = None
    pcap: Path | None = None
    offset: float | None = None  # Hz from the capture's centre to the signal's
    resample: bool = False


def intake_for(job: Job, source: Source) -> Intake:
    if job.frame is None and source.recording is None:
        raise InputError(f"{source.name}: its frames are not described; pass --frame FILE.")
    path = job.frame or beside(source.recording.stem, ".frame.yaml")  # type: ignore[union-attr]
    if job.frame is None and not path.exists():
        raise InputError(f"{path}: no such file; describe the frame there, or pass --frame FILE.")
    wishes = Wishes(
        search=job.sync or source.is_radio,
        method=job.receiver,
        settings=job.settings,
        frequency=job.capture.frequency,
        offset=job.offset,
        resample=job.resample,
        schedule=job.schedule,
    )
    intake = Intake(source, path, wishes)
    if intake.frame.description.get("schedule", "").lower() == LIVE:
        raise InputError(
            f"{intake.frame.name}: live grants need a flowgraph that sends them to the Receiver's "
            "port grants; here, pass --schedule FILE."
        )
    if intake.frame.scheduled and job.seed is not None:
        raise InputError("--seed cannot follow a schedule's retransmissions; use --truth.")
    if job.pcap:
        check_pcap(intake.frame)
    return intake


def prepare_outputs(job: Job, source: Source, frame: Frame) -> None:
    if job.repeat != 1 and source.recording is None:
        raise InputError(f"{source.name} cannot be played again; leave --repeat out.")
    written = [job.report, job.pcap, job.out and job.out / "blocks.jsonl"]
    written += recording_files(frame, stem_of(job.record)) if job.record else []
    check_outputs([*written, *(delivered_files(job.deliver) if job.deliver else ())])
    for path in filter(None, written):
        path.parent.mkdir(parents=True, exist_ok=True)
