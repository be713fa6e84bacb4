"""Receives samples through a flowgraph: opens, runs, scores and reports."""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..blocks.receiver import add_findings
from ..diagnosis.health import NO_SIGNAL, antenna_warnings
from ..diagnosis.intake import Intake
from ..errors import InputError
from ..frame.nr.frame import ScheduledFrame
from ..recordings.truth import Truth, compare, read_truth
from .flowgraph import Flowgraph
from .gain import array_gain, log_of
from .live import LiveStatus, shed_warnings
from .outcome import (
    assumptions,
    chain_warnings,
    failure_warnings,
    file_warnings,
    schedule_warnings,
    stream_warnings,
    summarize,
)
from .pcap import write_pcap
from .request import Job, intake_for, prepare_outputs
from .running import Run, run_flowgraph


def _frames_in_all(job: Job, intake: Intake) -> int | None:
    """None for a stream."""
    if (recording := intake.source.recording) is None:
        return None
    return intake.frames_in(recording.samples) * job.repeat


def _run(job: Job, intake: Intake, graph: Flowgraph) -> Run:
    source, total = intake.source, _frames_in_all(job, intake)
    until = None if source.recording else graph.ending(job.capture.idle if source.is_radio else 0)
    live = LiveStatus(graph, intake, job.searches(source)) if source.is_live else None
    watched, status = ([*graph.watched, live], live.line) if live else (graph.watched, None)
    run = run_flowgraph(
        graph.top, watched, graph.frames, total, "receiving", until=until, status=status
    )
    if not (source.recording or graph.samples() or run.interrupted):
        raise InputError(f"{source.name}: no samples came; check that they are being sent.")
    return run


def _score(
    job: Job, intake: Intake, graph: Flowgraph, run: Run, blocks: Path, truth: Truth | None
) -> dict[str, Any]:
    frame, total = intake.frame, _frames_in_all(job, intake)
    status = intake.setup.as_captured(graph.front.status()) if graph.front else None
    cycle = (status["frames_in_pass"] if status else total and total // job.repeat) or None
    agreements = compare(blocks, truth, frame, cycle if job.repeat > 1 else None) if truth else []
    if job.pcap:
        write_pcap(job.pcap, blocks, frame, (status and status["first_slot"]) or 0)
    searched = job.searches(intake.source)
    summary: dict[str, Any] = summarize(
        frame, graph.log, graph.frames(), graph.shed(), run, agreements, status, searched
    ) | {
        "receiver": graph.method,
        "antennas": intake.source.antennas,
        "antenna_faults": graph.antenna_faults(intake),
    }
    if schedule := log_of(intake):
        summary["array_gain"] = array_gain(schedule, blocks)
    if "sync" in summary and intake.other_places:
        summary["sync"]["other_places"] = intake.other_places
    if intake.moved_window is not None:
        summary["window_advance"] = intake.moved_window
    if intake.setup.needs_front_end:
        summary["front_end"] = intake.summary()
    return summary


def _add_warnings(
    job: Job, intake: Intake, graph: Flowgraph, run: Run, summary: dict[str, Any]
) -> None:
    frame, recording = intake.frame, intake.source.recording
    in_step = not (job.searches(intake.source) or job.duration or job.grid)
    told: list[str] = []
    summary["warnings"] = told
    add_findings(summary, graph.receiver)
    repairs = intake.warnings()
    faults = chain_warnings(intake, summary)
    failures = [] if faults else failure_warnings(intake, summary, bool(told))
    # What a radio delivers is samples for sure, so its clipping is real.
    has_signal = intake.source.is_radio or not any(NO_SIGNAL in text.lower() for text in failures)
    summary["warnings"] = [
        *run.warnings,
        *shed_warnings(summary),
        *(file_warnings(intake.setup, recording, in_step) if recording else []),
        *repairs,
        *antenna_warnings(summary["antenna_faults"], has_signal),
        *stream_warnings(summary, bool(recording and not recording.breaks and frame.coded)),
        *faults,
        *told,
        *failures,
    ]
    if isinstance(frame, ScheduledFrame):
        summary["schedule"] = graph.receiver.schedule() | assumptions(intake)
        summary["warnings"] += schedule_warnings(
            frame.schedule, summary, job.start_slot is not None or bool(intake.other_places)
        )


def _report(
    path: Path, job: Job, intake: Intake, graph: Flowgraph, summary: dict[str, Any]
) -> None:
    from ..pictures.report import write_report
    from ..pictures.view import Viewer

    viewer = Viewer(
        intake.frame,
        intake.source.antennas,
        graph.method,
        job.settings,
        graph.datatype,
        intake.grid,
    )
    write_report(path, intake.source.name, summary, viewer, graph.tap, graph.log)


@np.errstate(all="ignore")  # a file may hold any bytes
def receive(job: Job) -> dict[str, Any]:
    """Returns the object that `--json` prints."""
    intake = intake_for(job)
    truth = read_truth(job.truth, intake.frame) if job.truth else None
    moved = prepare_outputs(job, intake.source, intake.frame)
    for folder, names in moved.items():
        print(f"mamimo: moved the earlier {', '.join(names)} to {folder}", file=sys.stderr)
    intake.prepare()
    intake.place()
    intake.set_aside()
    with tempfile.TemporaryDirectory() as scratch:
        blocks = (job.out or Path(scratch)) / "blocks.jsonl"
        graph = Flowgraph(
            job, intake, blocks if job.out or truth or job.pcap or log_of(intake) else ""
        )
        run = _run(job, intake, graph)
        summary = _score(job, intake, graph, run, blocks, truth)
    _add_warnings(job, intake, graph, run, summary)
    graph.payloads.add_to(summary)
    if moved:
        summary["moved_aside"] = [str(folder / name) for folder in moved for name in moved[folder]]
    if job.report:
        _report(job.report, job, intake, graph, summary)
    return summary
