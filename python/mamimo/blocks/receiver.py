"""The hierarchical Receiver: samples in, payloads out."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from gnuradio import gr

from ..chain.findings import Findings
from ..chain.kind import Receiver
from ..errors import InputError
from ..frame import Frame
from ..frame.description import FrameSource
from ..frame.nr.frame import ScheduledFrame
from ..native import native
from ..phy.blocks import StreamBlock, frame_for, sample_format
from ..receivers.table import find_receiver
from ..recordings.sigmf import SAMPLE_BYTES
from .live_grants import SlotReception
from .sync import Follower, corrected_datatype

MAX_THREADS = 64
_USUAL_THREADS = 8


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class receiver(gr.hier_block2):
    """Decodes antenna vectors with the receiver `method`, and sends PDUs from the port `pdus`.

    `settings` holds what `--set` takes. By default all stages run in one block, on `threads`
    threads (0: one for each core, up to 8). With `fused=False` each stage is a block of its own.

    With `sync=True` it finds the frames as `synchronizer` does, but without a copy of the samples.
    `sync="known"` is that block's `search=False`.

    If the description has `schedule: live`, the grants arrive at the port `grants`.
    """

    def __init__(
        self,
        frame: FrameSource,
        antennas: int,
        method: str = "lmmse",
        settings: Mapping[str, Any] | None = None,
        *,
        datatype: str = "cf32",
        threads: int = 0,
        fused: bool = True,
        sync: bool | str = False,
    ) -> None:
        frame, chosen = frame_for(frame, antennas), find_receiver(method, settings)
        samples = sample_format(datatype)
        if not 0 <= threads <= MAX_THREADS:
            raise InputError(f"{threads} threads are out of range; use 1 to {MAX_THREADS}.")
        if sync not in (False, True, "known"):
            raise InputError(f"sync is {sync!r}; use False, True or 'known'.")
        follower = Follower(frame, antennas, sync != "known") if sync else None
        links: list[Any] = []
        findings = Findings(frame, chosen.kind.mends_aliases)
        count, slots = threads or min(usable_cores(), _USUAL_THREADS), None
        if isinstance(frame, ScheduledFrame):
            slots = SlotReception(frame, antennas, chosen, count, fused, findings)
            parts = [slots.block(samples, follower and follower.native)]
        elif fused:
            pipelines = [chosen.pipeline(frame, antennas, findings) for _ in range(count)]
            parts = [
                native.fused_receiver(pipelines, antennas, samples, follower and follower.native)
            ]
        elif follower:
            corrected = sample_format(corrected_datatype(samples.name))
            parts, links = _separate_blocks(frame, antennas, chosen, corrected, findings)
            parts.insert(0, native.sync_block(follower.native, samples))
            links.append(parts[:2])
        else:
            parts, links = _separate_blocks(frame, antennas, chosen, samples, findings)

        item = gr.io_signature(1, 1, antennas * SAMPLE_BYTES[samples.name])
        gr.hier_block2.__init__(self, "mamimo_receiver", item, gr.io_signature(0, 0, 0))
        self._parts, self._follower, self._findings = parts, follower, findings
        self.connect(self, parts[0])
        for link in links:
            self.connect(*link)
        self.message_port_register_hier_out("pdus")
        self.msg_connect(parts[-1], "pdus", self, "pdus")
        self._slots = slots
        if slots and slots.port:
            self.message_port_register_hier_in("grants")
            self.msg_connect(self, "grants", slots.port, "grants")

    def error(self) -> str:
        """Why the receiver stopped; empty while all is well."""
        return next(filter(None, (part.error() for part in self._parts)), "")

    def interference(self) -> dict[str, Any] | None:
        """What it has rejected so far, or None. docs/interference.md lists the keys."""
        return self._findings.interference_found()

    def schedule(self) -> dict[str, Any]:
        """With a schedule: the slots and grants so far. docs/schedules.md lists the keys."""
        if self._slots is None:
            raise InputError("this receiver's frame has no schedule.")
        return self._slots.status()

    def status(self) -> dict[str, Any]:
        """With `sync`: what it has found so far. docs/sync.md lists the keys."""
        return self._following().status()

    def antenna_faults(self) -> list[dict[str, Any]]:
        """With `sync`: the `antenna`, the `fault` and a `detail` for each fault seen so far."""
        return self._following().antenna_faults()

    def _following(self) -> Follower:
        if self._follower is None:
            raise InputError("this receiver does not synchronise; make it with sync=True.")
        return self._follower


def take_apart(finished: receiver) -> None:
    """GNU Radio never frees a hierarchical block with a message port: the edge holds the block."""
    finished.msg_disconnect(finished._parts[-1], "pdus", finished, "pdus")
    finished.disconnect_all()


def _separate_blocks(
    frame: Frame, antennas: int, chosen: Receiver, samples: Any, findings: Findings
) -> tuple[list[StreamBlock], list[Any]]:
    parts = [native.make_block(chosen.demodulator(frame, antennas, findings), antennas, samples)]
    links: list[Any] = []
    for stage in chosen.tracked_stages(frame, antennas, findings=findings):
        if isinstance(stage, native.Decoder):
            block, sources = native.make_block(stage), [(parts[-1], 0), (parts[-1], 1)]
        else:
            block, sources = native.make_block(stage, antennas), [(parts[0], 0)]
            sources += [(parts[-1], 0)] if isinstance(stage, native.Detector) else []
        links += [(source, (block, port)) for port, source in enumerate(sources)]
        parts.append(block)
    return parts, links


def add_findings(summary: dict[str, Any], finished: receiver) -> None:
    """Puts the interference, and the users that are too far off, into the summary of a run."""
    failing = [user["blocks_ok"] < 0.9 * user["blocks"] for user in summary["users"]]
    summary["interference"] = finished.interference()
    summary["warnings"] += finished._findings.warnings(failing)
