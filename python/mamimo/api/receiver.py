"""The hierarchical Receiver: samples in, payloads out."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from gnuradio import gr

from .. import kernels
from ..errors import InputError
from ..frame import Frame
from ..frame.description import FrameSource
from ..native import native
from ..receivers import Receiver, find_receiver
from ..recordings.sigmf import SAMPLE_BYTES
from . import Block, frame_for, sample_format

MAX_THREADS = 64
_USUAL_THREADS = 8


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class receiver(gr.hier_block2):
    """Decodes antenna vectors with the receiver `method`, and sends PDUs from the port `pdus`.

    `settings` holds what `--set` takes. By default all stages run in one block, on `threads`
    threads (0: one for each core, up to 8). With `fused=False` each stage is a block of its own.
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
    ) -> None:
        frame, chosen = frame_for(frame, antennas), find_receiver(method, settings)
        samples = sample_format(datatype)
        if not 0 <= threads <= MAX_THREADS:
            raise InputError(f"{threads} threads are out of range; use 1 to {MAX_THREADS}.")
        links: list[Any] = []
        if fused:
            count = threads or min(usable_cores(), _USUAL_THREADS)
            pipelines = [
                (kernels.demodulator(frame), chosen.whole(frame, antennas)) for _ in range(count)
            ]
            parts = [native.fused_receiver(pipelines, antennas, samples)]
        else:
            parts, links = _separate_blocks(frame, antennas, chosen, samples)

        item = gr.io_signature(1, 1, antennas * SAMPLE_BYTES[samples.name])
        gr.hier_block2.__init__(self, "mamimo_receiver", item, gr.io_signature(0, 0, 0))
        self._parts = parts
        self.connect(self, parts[0])
        for link in links:
            self.connect(*link)
        self.message_port_register_hier_out("pdus")
        self.msg_connect(parts[-1], "pdus", self, "pdus")

    def error(self) -> str:
        """Why the receiver stopped; empty while all is well."""
        return next(filter(None, (part.error() for part in self._parts)), "")


def take_apart(finished: receiver) -> None:
    """GNU Radio never frees a hierarchical block with a message port: the edge holds the block."""
    finished.msg_disconnect(finished._parts[-1], "pdus", finished, "pdus")
    finished.disconnect_all()


def _separate_blocks(
    frame: Frame, antennas: int, chosen: Receiver, samples: Any
) -> tuple[list[Block], list[Any]]:
    parts = [native.make_block(kernels.demodulator(frame), antennas, samples)]
    links: list[Any] = []
    for stage in chosen.stages(frame, antennas):
        if isinstance(stage, native.Decoder):
            block, sources = native.make_block(stage), [(parts[-1], 0), (parts[-1], 1)]
        else:
            block, sources = native.make_block(stage, antennas), [(parts[0], 0)]
            sources += [(parts[-1], 0)] if isinstance(stage, native.Detector) else []
        links += [(source, (block, port)) for port, source in enumerate(sources)]
        parts.append(block)
    return parts, links


PUBLIC = (receiver,)
