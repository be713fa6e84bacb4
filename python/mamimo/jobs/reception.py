"""Receives samples through a flowgraph."""

from __future__ import annotations

import math
import os
import tempfile
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gnuradio import gr

from ..blocks.files import block_log, reader_of, sigmf_sink
from ..blocks.receiver import add_findings, receiver, take_apart
from ..blocks.sources import Capture, Source, open_source
from ..blocks.sync import synchronizer
from ..diagnosis.health import has_offset
from ..diagnosis.intake import Intake, Wishes
from ..errors import InputError
from ..frame import Frame
from ..frame.nr.frame import ScheduledFrame
from ..native import native
from ..recordings.opening import PathLike
from ..recordings.sigmf import DATA, META, SAMPLE_BYTES, beside, stem_of
from ..sync.health import antenna_faults
from ..sync.plan import least_offset_share
from .grant_truth import truth_checker
from .outcome import failure_warnings, file_warnings, stream_warnings, summarize
from .payloads import Payloads
from .pcap import check_pcap, write_pcap
from .running import logged_frames, run_flowgraph, silent_for
from .scheduled import add_schedule, check_schedule
from .simulation import write_description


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


def _intake(job: Job, source: Source) -> Intake:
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
    check_schedule(intake.frame, job.seed)
    if job.pcap:
        check_pcap(intake.frame)
    return intake


def _check_outputs(job: Job, source: Source, frame: Frame) -> None:
    if job.repeat != 1 and source.recording is None:
        raise InputError(f"{source.name} cannot be played again; leave --repeat out.")
    read = [job.truth, job.frame, source.name, frame.description.get("schedule")]
    read += [track.path for track in source.recording.tracks] if source.recording else []
    written = [job.report, job.pcap, job.out and job.out / "blocks.jsonl"]
    written += [beside(stem_of(job.record), end) for end in (META, DATA)] if job.record else []
    for path in filter(None, written):
        if path.exists() and any(p and os.path.exists(p) and path.samefile(p) for p in read):
            raise InputError(f"{path} is an input of this run; write to another place.")
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file.")
        path.parent.mkdir(parents=True, exist_ok=True)


def _sync_mode(job: Job, intake: Intake) -> bool | str:
    """As `receiver` takes it. A sound recording with known timing needs none."""
    source = intake.source
    if job.sync or source.is_radio:
        return True
    if (recording := source.recording) is None or recording.breaks:
        return "known"
    if intake.setup.needs_front_end:
        return False
    reader, least = reader_of(recording, "cf32"), least_offset_share(intake.frame)
    return "known" if has_offset(reader, recording.samples, source.antennas, least) else False


def _recorder(stem: Path, intake: Intake) -> Any:
    source, frame = intake.source, intake.frame
    write_description(frame, stem)
    return sigmf_sink(
        stem,
        source.antennas,
        frame.sample_rate * intake.setup.step,
        datatype=source.datatype,
        frequency=intake.frequency or frame.description.get("carrier_frequency"),
        as_stored=True,
    )


class _Flowgraph:
    """source -> [head] -> [front end] -> [synchroniser] -> receiver -> log, and what is beside."""

    def __init__(self, job: Job, intake: Intake, method: str, blocks: PathLike):
        source, frame, setup = intake.source, intake.frame, intake.setup
        antennas, sync = source.antennas, _sync_mode(job, intake)
        tuned = "cf32" if setup.needs_front_end else source.datatype
        # Only the report's tap needs the corrected frames as a stream.
        apart = None
        if sync and job.report:
            apart = synchronizer(frame, antennas, search=sync != "known", datatype=tuned)
        self.datatype = apart.datatype if apart else tuned
        options: dict[str, Any] = {"threads": job.threads, "sync": not apart and sync}
        decoder = receiver(frame, antennas, method, job.settings, datatype=self.datatype, **options)
        self.front: Any = (apart or decoder) if sync else None
        self._slots = decoder if isinstance(frame, ScheduledFrame) else None
        # Clipping and invalid samples show only before the front end.
        self.monitor = (
            None if sync and not setup.needs_front_end else native.AntennaMonitor(antennas)
        )
        chain = [intake.source_block(job.repeat, None if setup.needs_front_end else self.monitor)]
        self.top, self.log = gr.top_block(), block_log(blocks)
        self.watched: list[Any] = [chain[0], decoder, self.log]
        self.limit = math.inf
        if job.duration:
            from gnuradio.blocks import head

            count = max(1, round(job.duration * frame.sample_rate * setup.step))
            self.limit = count // setup.step
            if source.is_radio:
                chain[0].stop_after(count)
            else:
                chain.append(head(antennas * SAMPLE_BYTES[source.datatype], count))
        recorder = job.record and _recorder(stem_of(job.record), intake)
        for sink in filter(None, (recorder, intake.excerpt_sink())):
            self.watched.append(sink)
            self.top.connect(chain[-1], sink)
        if setup.needs_front_end:
            chain.append(intake.front_end(self.monitor))
            self.watched.append(chain[-1])
        if apart:
            chain.append(apart)
            self.watched.append(apart)
        self.top.connect(*chain, decoder)
        self.top.msg_connect(decoder, "pdus", self.log, "pdus")
        self.payloads = Payloads(frame, job.deliver, job.seed, [job.truth, job.frame, source.name])
        self.payloads.connect(self.top, decoder)
        self.watched.append(self.payloads)
        weakref.finalize(self, take_apart, decoder).atexit = False
        if job.report:
            from ..pictures.view import tap_for

            self.tap = tap_for(frame, antennas, self.datatype)
            self.top.connect(chain[-1], self.tap)

    def frames(self) -> int:
        """That are done. A schedule's idle slots leave nothing in the log."""
        return int(self._slots.schedule()["slots"]) if self._slots else logged_frames(self.log)

    def samples(self) -> int:
        return int(self.front.status()["samples"]) if self.front else 0

    def ending(self, idle: float) -> Callable[[], bool]:
        """A live source learns of the end only by filling its buffer, and may have gone quiet."""
        silent, settled = (silent_for(seconds, self.samples) for seconds in (idle, 0.5))

        def ended() -> bool:
            done = settled() and self.samples() >= self.limit
            return self.payloads.all_whole() or (
                (silent() or done) and self.frames() == self.front.status()["frames"]
            )

        return ended


def receive(job: Job) -> dict[str, Any]:
    """Returns the object that `--json` prints."""
    source = open_source(job.recording, job.capture)
    intake, recording = _intake(job, source), source.recording
    truth = truth_checker(job.truth, intake.frame) if job.truth else None
    _check_outputs(job, source, intake.frame)
    intake.prepare()
    frame, setup = intake.frame, intake.setup
    method, searches = job.receiver or frame.default_receiver, job.sync or source.is_radio
    whole = (
        frame.frames_in(setup.tuned_length(recording.samples)) * job.repeat if recording else None
    )
    with tempfile.TemporaryDirectory() as scratch:
        blocks = (job.out or Path(scratch)) / "blocks.jsonl"
        graph = _Flowgraph(job, intake, method, blocks if job.out or truth or job.pcap else "")
        log, front = graph.log, graph.front
        until = None if recording else graph.ending(job.capture.idle if source.is_radio else 0)
        run = run_flowgraph(graph.top, graph.watched, graph.frames, whole, "receiving", until=until)
        if not (recording or graph.samples() or run.interrupted):
            raise InputError(f"{source.name}: no samples came; check that they are being sent.")
        status = setup.as_captured(front.status()) if front else None
        cycle = (status["frames_in_pass"] if status else whole and whole // job.repeat) or None
        agreements = truth(blocks, cycle if job.repeat > 1 else None) if truth else []
        if job.pcap:
            write_pcap(job.pcap, blocks, frame, (status and status["first_slot"]) or 0)

    monitor = graph.monitor
    faults = (
        antenna_faults(monitor.moments(), intake.offset_shares())
        if monitor
        else front.antenna_faults()
    )
    summary = summarize(frame, log, graph.frames(), run, agreements, status, searches) | {
        "receiver": method,
        "antennas": source.antennas,
        "antenna_faults": faults,
    }
    if setup.needs_front_end:
        summary["front_end"] = intake.summary()
    in_step = not (searches or job.duration)
    warnings = file_warnings(setup, recording, in_step) if recording else []
    told: list[str] = []
    summary["warnings"] = told
    add_findings(summary, graph.watched[1])
    warnings += [
        *intake.warnings(),
        *stream_warnings(summary, bool(recording and not recording.breaks and frame.coded)),
        *told,
    ]
    summary["warnings"] = [*run.warnings, *warnings, *failure_warnings(intake, summary, bool(told))]
    graph.payloads.add_to(summary)
    add_schedule(summary, frame, graph.watched[1])
    if job.report:
        from ..pictures.report import write_report
        from ..pictures.view import Viewer

        viewer = Viewer(frame, source.antennas, method, job.settings, graph.datatype)
        write_report(job.report, source.name, summary, viewer, graph.tap, log)
    return summary
