"""A trial on scheduled slots, which only a flowgraph can find and receive."""

from __future__ import annotations

import json
from typing import Any

from gnuradio import gr

from ..base.arrays import Complex
from ..blocks.files import block_log, file_source
from ..blocks.receiver import receiver
from ..frame import Frame
from ..native import native
from ..recordings.model import scratch_file


def scheduled_blocks(
    frame: Frame, samples: Complex, search: bool
) -> tuple[tuple[int, int, float], list[list[Any]]]:
    """The first slot's start, number and offset; and [slot][user], the CRC and SINR, or None."""
    antennas = samples.shape[1]
    scratch, stored = scratch_file(samples.nbytes, frame.name)
    with scratch:
        lines = stored.with_name("blocks.jsonl")
        stored.write_bytes(samples.tobytes())
        decoder = receiver(frame, antennas, sync=search or "known")
        top, log = gr.top_block(), block_log(lines)
        top.connect(file_source(stored, antennas, format="cf32"), decoder)
        top.msg_connect(decoder, "pdus", log, "pdus")
        top.run()
        native.drain(log)
        status = decoder.status()
        slots: dict[int, list[Any]] = {}
        for block in map(json.loads, lines.read_text().splitlines()):
            own = slots.setdefault(block["frame"], [None] * len(frame.senders))
            own[block["user"]] = block["crc"], block["sinr_db"]
    offset = (status["frequency_offset_hz"] or 0) / frame.sample_rate
    return (status["first_sample"] or 0, status["first_slot"] or 0, offset), list(slots.values())
