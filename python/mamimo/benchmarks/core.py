"""The whole receiver on the main job: against the FFTs alone, on two cores, and its latency."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from gnuradio import gr

from ..blocks.receiver import receiver, usable_cores
from ..chain.kind import Receiver
from ..native import native
from ..receivers.table import find_receiver
from . import Result, in_turns, on_cores, sized, timed
from .fresh import frame_seconds
from .workload import Workload, workload

REPEAT = 30
_FIRST = 40


def _each_frame(load: Workload, work: Callable[[int], object]) -> Callable[[], float]:
    """A measure of the seconds that work(slot) takes on one core."""
    slots = [*range(len(load.stored))] * sized(REPEAT, 1)

    def all_frames() -> None:
        for slot in slots:
            work(slot)

    def measure() -> float:
        with on_cores(1):
            return timed(all_frames)() / len(slots)

    return measure


def kernel_seconds(load: Workload, chosen: Receiver | None = None) -> Callable[[], float]:
    """A measure of one slot through a receiver's kernels, without a flowgraph."""
    rest = (chosen or find_receiver("lmmse")).chain(load.frame, load.antennas)
    demodulator = rest.demodulator()
    grid, period = demodulator.run(load.stored[0]), load.frame.period

    def work(slot: int) -> None:
        rest.run(demodulator.run(load.stored[slot], slot % period, grid), slot % period)

    return _each_frame(load, work)


def whole_receiver() -> Iterator[Result]:
    import scipy.fft

    cores = min(2, usable_cores())
    with workload() as load:
        frame = load.frame
        fft, bare, one, two = in_turns(
            _each_frame(load, lambda slot: scipy.fft.fft(load.fft_rows[slot])),
            kernel_seconds(load),
            lambda: load.flowgraph_seconds(1, REPEAT),
            lambda: load.flowgraph_seconds(cores, REPEAT),
            rounds=7,
        )
    duration = frame.lengths[0] / frame.sample_rate
    yield Result("fft_ms", "scipy.fft alone, one 64x8 slot", fft * 1e3, "ms")
    yield Result("receiver_ms", "Whole receiver on one core, one slot", one * 1e3, "ms")
    yield Result("receiver_over_fft", "Whole receiver over scipy.fft alone", one / fft, at_most=1)
    yield Result("overhead", "Flowgraph over the bare kernels", one / bare, at_most=1.15)
    if cores > 1:
        yield Result("realtime_factor", "Real-time factor on two cores", duration / two, at_least=1)
        yield Result("two_over_one", "Two cores over one", one / two, at_least=1.8)


def first_slots() -> Iterator[Result]:
    """A new process on a new recording, as in the demonstration, against a long run."""
    cores = min(2, usable_cores())
    with workload(frames=sized(_FIRST, 2)) as load:
        long, first = (frame_seconds(load.stem, cores=cores, repeat=count) for count in (25, 1))
        (share,) = in_turns(lambda: long() / first(), rounds=7)
    measure = f"Speed of the first {_FIRST} slots over that of {25 * _FIRST}"
    yield Result("first_slots", measure, share, at_least=0.85)


def latency() -> Iterator[Result]:
    """Slots come every 5 ms, as in a cell with one uplink slot in five."""
    cores = min(2, usable_cores())
    with workload() as load, on_cores(cores):
        probe = native.LatencyProbe(load.stored, load.frame.users, sized(1000, 4), 5e-3)
        top, decoder = (
            gr.top_block(),
            receiver(load.frame, load.antennas, datatype="ci16", threads=cores),
        )
        top.connect(probe.source, decoder)
        top.msg_connect(decoder, "pdus", probe.sink, "pdus")
        top.run()
    median, tail = 1e3 * np.percentile(probe.latencies(), [50, 99])
    yield Result("latency_median_ms", "Last sample to last PDU, median", median, "ms")
    yield Result("latency_p99_ms", "Last sample to last PDU, 99th percentile", tail, "ms")
