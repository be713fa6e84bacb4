"""Small arrays, which do not fill the SIMD lanes, against one that does."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack

from ..frame import Frame, load_frame
from . import Result, in_turns, sized
from .fresh import frame_seconds
from .workload import workload

_ANTENNAS, _SNR_DB = (2, 4, 8, 16), 20


def frame_in_20_mhz(users: int, mcs: int) -> Frame:
    return load_frame(
        {
            "waveform": "nr-pusch",
            "subcarrier_spacing": 15000,
            "resource_blocks": 106,
            "cell_id": 1,
            "users": [{"rnti": 100 + user, "port": user, "mcs": mcs} for user in range(users)],
        }
    )


def small_arrays() -> Iterator[Result]:
    frame = frame_in_20_mhz(users=1, mcs=5)
    with ExitStack() as stack:
        counts, frames = sized(_ANTENNAS, (2, 16)), sized(40, 1)
        loads = [stack.enter_context(workload(frame, count, _SNR_DB, frames)) for count in counts]
        *few, full = in_turns(*(frame_seconds(own.stem, repeat=25) for own in loads), rounds=5)
    yield Result("antennas_16_ms", "16 antennas, one QPSK user in 20 MHz", full * 1e3, "ms")
    for count, seconds in zip(_ANTENNAS, few, strict=False):
        most = 0.35 if count == 2 else None
        yield Result(f"antennas_{count}", f"{count} antennas over 16", seconds / full, at_most=most)
