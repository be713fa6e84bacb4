"""What `mamimo receive` is asked to do, and the checks before it starts."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..base.inputs import check_outputs
from ..blocks.packets import delivered_files
from ..blocks.sources import Capture, Source, open_source
from ..diagnosis.grid_intake import GridIntake
from ..diagnosis.intake import Intake, Wishes
from ..errors import InputError
from ..frame import Frame
from ..frame.nr.schedule import LIVE
from ..recordings.datasets import MemoryStore
from ..recordings.opening import PathLike
from ..recordings.sigmf import beside, stem_of
from .earlier import move_aside
from .pcap import check_pcap
from .simulation import description_files, recording_files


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
    save: Path | MemoryStore | None = None
    offset: float | None = None  # Hz from the capture's centre to the signal's
    resample: bool = False
    cell: int | None = None
    cell_config: Path | None = None
    start_slot: int | None = None
    grid: bool = False
    max_latency: float | None = None  # seconds

    def searches(self, source: Source) -> bool:
        """Whether the frames must be found. A radio never begins with one."""
        return self.sync or source.is_radio


def _description(job: Job, name: str, stem: Path | None) -> Path | None:
    """None if the schedule must state its cell. `stem` is that of a recording."""
    usual = stem and beside(stem, ".frame.yaml")
    if job.frame or (usual and usual.exists()):
        return job.frame or usual
    if job.schedule:
        return None
    if usual is None:
        raise InputError(f"{name}: its frames are not described; pass --frame FILE.")
    raise InputError(f"{usual}: no such file; describe the frame there, or pass --frame FILE.")


def _grid_intake(job: Job, wishes: Wishes) -> Intake:
    """The description comes first here, since it gives the shape of the file."""
    for option, value in (
        ("record", job.record),
        ("offset", job.offset),
        ("resample", job.resample),
    ):
        if value:
            raise InputError(f"--{option} needs time samples; leave it out with --grid.")
    first = job.recording if isinstance(job.recording, (str, os.PathLike)) else job.recording[0]
    path, stem = Path(first).expanduser(), stem_of(first)
    if path.is_file() and stem == path:
        stem = path.with_suffix("")
    description = _description(job, str(first), stem if path.exists() else None)
    return GridIntake(job.recording, job.capture, description, wishes)


def _sample_intake(job: Job, wishes: Wishes) -> Intake:
    source = open_source(job.recording, job.capture)
    description = _description(
        job, source.name, source.recording.stem if source.recording else None
    )
    intake = Intake(source, description, replace(wishes, search=job.searches(source)))
    if job.start_slot is not None and not intake.frame.scheduled:
        raise InputError(f"{intake.frame.name} has no schedule; leave --start-slot out.")
    return intake


def intake_for(job: Job) -> Intake:
    wishes = Wishes(
        search=job.sync,
        method=job.receiver,
        settings=job.settings,
        frequency=job.capture.frequency,
        offset=job.offset,
        resample=job.resample,
        schedule=job.schedule,
        cell=job.cell,
        cell_config=job.cell_config,
        start_slot=job.start_slot,
    )
    intake = (_grid_intake if job.grid else _sample_intake)(job, wishes)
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


def prepare_outputs(job: Job, source: Source, frame: Frame) -> dict[Path, list[str]]:
    """Returns what it has moved aside, by folder."""
    if job.repeat != 1 and source.recording is None:
        raise InputError(f"{source.name} cannot be played again; leave --repeat out.")
    written = [job.report, job.pcap, job.out and job.out / "blocks.jsonl"]
    written += recording_files(frame, stem_of(job.record)) if job.record else []
    written += [job.save] if isinstance(job.save, Path) else []
    delivered = delivered_files(job.deliver) if job.deliver else []
    check_outputs([*written, *delivered])
    for path in filter(None, written):
        path.parent.mkdir(parents=True, exist_ok=True)
    if not source.is_live:
        return {}
    kept = description_files(frame, stem_of(job.record)) if job.record else []
    return move_aside([*filter(None, written), *delivered], kept)
