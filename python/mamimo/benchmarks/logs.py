"""Loading two minutes of a busy cell's log, against only splitting its lines into fields."""

from __future__ import annotations

import re
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..frame import load_frame
from ..frame.transport import MCS_TABLES, payload_size
from . import Result, sized

_CELL = {"subcarrier_spacing": 30000, "resource_blocks": 106, "cell_id": 1}
_USERS = (0, 0, 0, 0, 0, 0, 0, 1, 2, 2)  # in each slot of the TDD pattern
_NAMES = {2: "QPSK", 4: "16QAM", 6: "64QAM"}
_CONTROL = ("", "", "", "ack=1 ", "ack=01 ", "csi1=0101 ")
_DOWNLINK = (
    "PDCCH: rnti=0x4601 ss_id=2 format=1_1 cce=0 al=4 t=24.3us",
    "PDSCH: rnti=0x4601 h_id=0 k1=4 prb=[0, 9) symb=[2, 14) mod=QPSK rv=0 tbs=14 t=41.0us",
)


def _lines(slots: int) -> Iterator[str]:
    """Each grant has a random width, MCS and UCI, as srsRAN Project logs them at info."""
    draws = iter(np.random.default_rng(1).integers((5, 0, 0), (51, 29, 6), (slots, 3)).tolist())
    for slot in range(slots):
        minute, second = divmod(slot / 2000, 60)
        start = f"2025-06-01T10:{minute:02.0f}:{second:09.6f} [PHY     ] [I] "
        start += f"[{slot // 20 % 1024:5}.{slot % 20}] "
        if not _USERS[slot % 10]:
            yield from (f"{start}{text}\n" for text in _DOWNLINK)
        for user in range(_USERS[slot % 10]):
            rbs, mcs, control = next(draws)
            bits, rate = MCS_TABLES[1][mcs]
            yield (
                f"{start}PUSCH: rnti={0x4601 + user + slot % 3 * 2:#x} h_id={slot % 16} "
                f"prb=[{53 * user}, {53 * user + rbs}) symb=[0, 14) mod={_NAMES[bits]} rv=0 "
                f"tbs={payload_size(132 * rbs, bits, rate) // 8} crc=OK iter=1.0 "
                f"{_CONTROL[control]}sinr={mcs:.1f}dB t=127.8us uci_t=0.0us ret_t=0.0us\n"
            )


def loading() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder) / "gnb.log").open("w") as file:
            file.writelines(_lines(sized(240_000, 200)))
        began = time.thread_time()
        load_frame(_CELL, schedule=path)
        loaded, fields = time.thread_time(), re.compile(r"(\w+)=(\S+)").findall
        with path.open() as file:
            for line in file:
                fields(line)
        seconds, splitting = loaded - began, time.thread_time() - loaded
    yield Result("log_seconds", "Loading a log of 120 000 grants", seconds, "s")
    yield Result(
        "log_over_fields", "That over splitting its lines", seconds / splitting, at_most=2.5
    )
