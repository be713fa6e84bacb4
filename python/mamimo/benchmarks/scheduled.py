"""Scheduled slots against the benchmark scenario's fixed ones, and memory over many grants."""

from __future__ import annotations

import json
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import gr

from ..blocks.files import play
from ..blocks.receiver import receiver
from ..frame import load_frame
from ..frame.nr.frame import ScheduledFrame
from ..jobs.reception import receive
from ..jobs.request import Job
from ..jobs.scenario import ANTENNAS, main_frame, record_main_job
from ..native import native
from ..phy import kernels
from ..receivers.table import find_receiver
from ..recordings.encoding import encoding_of
from ..recordings.opening import open_files
from . import Result, in_turns, on_cores, sized, timed
from .fresh import receive_afresh
from .workload import Workload, workload

_SLOTS, _ROUNDS = 10, 7


def _frame_with(grants: Iterable[dict[str, Any]], path: Path, **keys: Any) -> ScheduledFrame:
    with path.open("w") as file:
        file.writelines(json.dumps(grant) + "\n" for grant in grants)
    frame = load_frame(main_frame().description | keys, schedule=path)
    assert isinstance(frame, ScheduledFrame)
    return frame


def _new_grants(parts: int) -> Iterator[dict[str, Any]]:
    """Eight layers on every resource block, at the scenario's MCS or the one below or above.

    Each slot cuts the carrier anew into so many parts, and deals out each part's ports, scrambling
    identities and control information anew.
    """
    rng, mcs = np.random.default_rng(1), main_frame().description["users"][0]["mcs"]
    for slot in range(_SLOTS * sized(_ROUNDS + 1, 1)):
        edges = [0, *sorted(rng.choice(np.arange(2, 24, 2), parts - 1, replace=False).tolist()), 25]
        for part in range(parts):
            for user, port in enumerate(rng.permutation(8).tolist()):
                yield {
                    "slot": slot, "rnti": 100 + 8 * part + user, "ports": [port], "harq": slot % 16,
                    "first_rb": edges[part], "rbs": edges[part + 1] - edges[part],
                    "mcs": mcs + int(rng.integers(-1, 2)), "scrambling_id": int(rng.integers(1024)),
                    "uci": {"ack_bits": int(rng.integers(4))},
                }  # fmt: skip


def _each_slot(load: Workload, work: Callable[[Any, int], list[Any]]) -> Callable[[], float]:
    """The processor's seconds for one slot. Each call takes the recording's next slots."""
    numbers = count()

    def measure() -> float:
        chosen = [(np.array(load.stored[n % len(load.stored)]), n) for n in islice(numbers, _SLOTS)]
        began = time.thread_time()
        results = [work(*slot) for slot in chosen]
        seconds = time.thread_time() - began
        if not all(block[1] for blocks in results for block in blocks):
            raise RuntimeError("the benchmark's blocks did not all decode")
        return seconds / _SLOTS

    return measure


def _received(load: Workload) -> Callable[[], float]:
    chain, grid = find_receiver("lmmse").chain(load.frame, ANTENNAS), native.Rows()

    def work(samples: Any, slot: int) -> Any:
        allocation = kernels.allocation(load.frame, slot)
        chain.demodulator(allocation).run(samples, allocation.slot, grid)
        return chain.run(grid, allocation)

    return _each_slot(load, work)


def _idle_seconds(stem: Path, schedule: Path) -> float:
    summary = receive(Job(stem, repeat=sized(200, 1), threads=1, schedule=schedule))
    return float(summary["seconds"] / summary["frames"])


def _search_seconds(load: Workload) -> float:
    """For a slot's worth of noise."""
    noise, path = (
        np.random.default_rng(0).normal(0, 2000, load.stored[:40].shape),
        f"{load.stem}.ci16",
    )
    noise.astype(np.int16).tofile(path)
    top, source = gr.top_block(), play(open_files(path, encoding_of("ci16"), ANTENNAS), "ci16", 1)
    top.connect(source, receiver(load.frame, ANTENNAS, datatype="ci16", threads=1, sync=True))
    return timed(top.run)() / len(noise)


def slots() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as name, workload(frames=_SLOTS) as fixed, on_cores(1):
        loads = [fixed]
        for parts in (1, 2):
            (folder := Path(name) / str(parts)).mkdir()
            frame = _frame_with(_new_grants(parts), folder / "grants.jsonl")
            stem = record_main_job(folder, frame.schedule.end, frame)
            loads.append(Workload(frame, ANTENNAS, stem))
        measures = [_received(load) for load in loads]
        search = _search_seconds(loads[1])
        began = time.thread_time()
        load_frame(frame, schedule=folder / "grants.jsonl")
        reading = (time.thread_time() - began) / frame.schedule.count
        late = {"slot": 99, "rnti": 1, "first_rb": 0, "rbs": 1, "mcs": 0}
        _frame_with([late], idle := Path(name) / "idle.jsonl")
        measures.append(lambda: _idle_seconds(fixed.stem, idle))
        usual, whole, cut, nothing = in_turns(*measures, rounds=_ROUNDS)
    yield Result("scheduled_ms", "A 64x8 slot of new grants, on one core", whole * 1e3, "ms")
    yield Result("scheduled_over_fixed", "That over a fixed slot", whole / usual, at_most=1.3)
    yield Result(
        "cut_over_fixed", "Likewise, 16 grants on two parts of it", cut / usual, at_most=1.3
    )
    yield Result("idle_over_fixed", "An idle slot over a fixed slot", nothing / usual, at_most=0.05)
    yield Result("schedule_search", "Searching noise over new grants", search / whole, at_most=2)
    yield Result("grant_reading_us", "Reading and checking one grant", reading * 1e6, "us")


def _peak_megabytes(folder: Path, grants: int) -> float:
    """It reads so many grants, and receives as many, by playing the first 1000 again and again."""
    lines = (
        {
            "slot": i // 10,
            "rnti": 1 + i % 10,
            "first_rb": i % 10,
            "rbs": 1,
            "mcs": i % 7,
            "harq": i // 10 % 16,
        }
        for i in range(grants)
    )
    frame = _frame_with(lines, folder / "many.jsonl", resource_blocks=10)
    stem = record_main_job(folder, 100, frame, 2, 20)
    summary = receive_afresh(stem, "--repeat", grants // 1000)
    if summary["blocks"] != grants:
        raise RuntimeError("the benchmark's grants were not all received")
    return float(summary["peak_mb"])


def memory() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        sizes = sized((20_000, 1_000_000), (1000, 2000))
        few, many = (_peak_megabytes(Path(folder), grants) for grants in sizes)
    yield Result("grants_peak_mb", "Peak memory over a million grants", many, "MB")
    yield Result("grants_memory_growth", "That over 20 000 grants", many / few, at_most=1.05)
