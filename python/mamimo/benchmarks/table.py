"""The benchmarks that `mamimo bench` can run."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from ..base.terminal import progress_bar
from ..errors import InputError, suggest
from . import (
    Result,
    capture,
    core,
    data_aided,
    em_sp,
    fbmc,
    feedback,
    few_antennas,
    interference,
    ldpc,
    libraries,
    live,
    logs,
    memory,
    miced_blocks,
    radio,
    scaling,
    scheduled,
    sensitivity,
    sliding,
    studies,
)


@dataclass(frozen=True)
class Benchmark:
    name: str
    run: Callable[[], Iterable[Result]]
    by_default: bool = True


BENCHMARKS = (
    Benchmark("receiver", core.whole_receiver),
    Benchmark("first-slots", core.first_slots),
    Benchmark("few-antennas", few_antennas.small_arrays),
    Benchmark("latency", core.latency, by_default=False),
    Benchmark("data-aided", data_aided.data_aided),
    Benchmark("feedback", feedback.feedback),
    Benchmark("em-sp", em_sp.estimator),
    Benchmark("fbmc", fbmc.receiver),
    Benchmark("interference", interference.rejection),
    Benchmark("ldpc", ldpc.ldpc_loss, by_default=False),
    Benchmark("libraries", libraries.libraries),
    Benchmark("sync", live.sync),
    Benchmark("interleaver", live.interleaving, by_default=False),
    Benchmark("sync-loss", live.sync_loss, by_default=False),
    Benchmark("capture", capture.speed),
    Benchmark("front-end", capture.front_end),
    Benchmark("front-end-loss", capture.front_end_loss, by_default=False),
    Benchmark("log", logs.loading, by_default=False),
    Benchmark("memory", memory.memory),
    Benchmark("miced-blocks", miced_blocks.equalizer),
    Benchmark("radio", radio.cost, by_default=False),
    Benchmark("radio-stream", radio.stream, by_default=False),
    Benchmark("radio-overload", radio.overload, by_default=False),
    Benchmark("scaling", scaling.scaling, by_default=False),
    Benchmark("scheduled", scheduled.slots),
    Benchmark("scheduled-memory", scheduled.memory, by_default=False),
    Benchmark("sensitivity", sensitivity.sensitivity, by_default=False),
    Benchmark("sliding", sliding.equalizer),
    Benchmark("signal", studies.signal),
    Benchmark("workers", studies.workers, by_default=False),
)


def run_benchmarks(names: Sequence[str]) -> list[Result]:
    known: dict[str, Benchmark] = {b.name: b for b in BENCHMARKS}
    for name in set(names) - set(known):
        raise InputError(f"there is no benchmark {name}; {suggest(name, known)}")
    chosen = [known[name] for name in names] or [b for b in known.values() if b.by_default]
    results: list[Result] = []
    with progress_bar(len(chosen), "benchmarks", "measuring") as bar:
        for benchmark in chosen:
            results += benchmark.run()
            bar.update()
    return results
