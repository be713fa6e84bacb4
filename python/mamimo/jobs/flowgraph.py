"""The flowgraph behind `mamimo receive`."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gnuradio import gr

from ..blocks.files import block_log, reader_of, sigmf_sink
from ..blocks.receiver import frames_done, receiver, save_frames
from ..blocks.sync import synchronizer
from ..diagnosis.health import has_offset
from ..diagnosis.intake import Intake
from ..native import native
from ..receivers.table import usual_receiver
from ..recordings.datasets import MemoryStore
from ..recordings.opening import PathLike
from ..recordings.sigmf import SAMPLE_BYTES, stem_of
from ..sync.health import antenna_faults
from ..sync.plan import least_offset_share
from .payloads import Payloads
from .request import Job
from .running import silent_for
from .saving import Saving
from .simulation import write_description


def _sync_mode(job: Job, intake: Intake) -> bool | str:
    """As `receiver` takes it. A sound recording with known timing needs none."""
    source = intake.source
    if intake.grid:
        return False
    if job.searches(source):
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
        intake.setup.capture_rate,
        datatype=source.datatype,
        frequency=intake.frequency or frame.description.get("carrier_frequency"),
        as_stored=True,
    )


class Flowgraph:
    """source -> [head] -> [front end] -> [synchroniser] -> receiver -> log, and what is beside."""

    def __init__(self, job: Job, intake: Intake, blocks: PathLike) -> None:
        self.method = usual_receiver(intake.frame, job.receiver, job.settings)[0]
        source, frame, setup = intake.source, intake.frame, intake.setup
        antennas, sync = source.antennas, _sync_mode(job, intake)
        tuned = "cf32" if setup.needs_front_end else source.datatype
        # Only the report's tap needs the corrected frames as a stream.
        apart = None
        if sync and job.report:
            apart = synchronizer(
                frame,
                antennas,
                search=sync != "known",
                datatype=tuned,
                start_slot=intake.start_slot,
            )
        self.datatype = apart.datatype if apart else tuned
        options: dict[str, Any] = {"threads": job.threads, "sync": not apart and sync}
        options |= {"grid": intake.grid, "start_slot": intake.start_slot}
        options["max_latency"] = job.max_latency
        decoder = receiver(
            frame, antennas, job.receiver or "auto", job.settings, datatype=self.datatype, **options
        )
        self.front: Any = (apart or decoder) if sync else None
        self.receiver = decoder
        # Clipping and invalid samples show only before the front end.
        self.monitor = (
            None if sync and not setup.needs_front_end else native.AntennaMonitor(antennas)
        )
        chain = [intake.source_block(job.repeat, None if setup.needs_front_end else self.monitor)]
        self.source = chain[0]
        kept = bool(job.out or job.truth or job.pcap)
        self.top, self.log = gr.top_block(), block_log(blocks, payloads=kept)
        self.watched: list[Any] = [chain[0], decoder, self.log]
        if isinstance(job.save, MemoryStore):
            job.save.frame = frame
            save_frames(decoder, job.save)
        elif job.save:
            self.watched.append(
                Saving(job.save, frame, decoder, source=source.name, receiver=self.method)
            )
        self.limit = math.inf
        if job.duration:
            from gnuradio.blocks import head

            count = max(1, round(job.duration * setup.capture_rate))
            if intake.grid:
                count = max(1, frame.frames_in(count)) * frame.symbols * frame.subcarriers
            self.limit = count // setup.step
            if source.is_radio:
                chain[0].stop_after(count)
            else:
                chain.append(head(antennas * SAMPLE_BYTES[source.datatype], count))
        self._recorder = job.record and _recorder(stem_of(job.record), intake)
        if self._recorder and job.max_latency:
            native.never_wait(self._recorder)
        for sink in filter(None, (self._recorder, intake.excerpt_sink())):
            self.watched.append(sink)
            self.top.connect(chain[-1], sink)
        if setup.needs_front_end:
            chain.append(intake.front_end(self.monitor))
            self.watched.append(chain[-1])
        if marks := intake.marks():
            chain.append(marks)
        self._grids = bool(intake.grid) * frame.symbols * frame.subcarriers
        self._chain = chain  # a block in Python must outlive the run
        if apart:
            chain.append(apart)
            self.watched.append(apart)
        self.top.connect(*chain, decoder)
        self.top.msg_connect(decoder, "pdus", self.log, "pdus")
        self.payloads = Payloads(frame, job.deliver, job.seed)
        self.payloads.connect(self.top, decoder)
        self.watched.append(self.payloads)
        if job.report:
            from ..pictures.view import tap_for

            self.tap = tap_for(frame, antennas, self.datatype, grid=intake.grid)
            self.top.connect(chain[-1], self.tap)

    def frames(self) -> int:
        """That are done."""
        return frames_done(self.receiver)

    def shed(self) -> dict[str, int]:
        unrecorded = native.samples_dropped(self._recorder) if self._recorder else 0
        return self.receiver.shed() | {"samples_unrecorded": unrecorded}

    def samples(self) -> int:
        return int(self.front.status()["samples"]) if self.front else self.frames() * self._grids

    def antenna_faults(self, intake: Intake) -> list[dict[str, Any]]:
        if self.monitor:
            return antenna_faults(self.monitor.moments(), intake.offset_shares())
        return list(self.front.antenna_faults())

    def ending(self, idle: float) -> Callable[[], bool]:
        """A live source learns of the end only by filling its buffer, and may have gone quiet."""
        silent, settled = (silent_for(seconds, self.samples) for seconds in (idle, 0.5))

        def ended() -> bool:
            done = settled() and self.samples() >= self.limit
            return self.payloads.all_whole() or (
                (silent() or done)
                and (not self.front or self.frames() == self.front.status()["frames"])
            )

        return ended
