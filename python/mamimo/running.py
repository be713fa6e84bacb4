"""Runs a flowgraph to its end, with a progress bar, and turns a block's failure into an error."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from gnuradio import gr
from tqdm import tqdm

from .errors import InputError


class Run(NamedTuple):
    seconds: float
    interrupted: bool


def progress_bar(total: int | None, unit: str, what: str) -> tqdm[Any]:
    """A bar on stderr that shows only in a terminal, and only once the work proves long."""
    return tqdm(total=total, unit=f" {unit}", desc=what, delay=0.5, leave=False, disable=None)


def silence_gnuradio() -> None:
    """GNU Radio logs to stdout, where results go. Call this before making blocks."""
    gr.logging().set_default_level(gr.log_levels.off)
    gr.logging().set_debug_level(gr.log_levels.off)


def logged_frames(log: Any) -> int:
    totals = log.totals()
    return int(totals[-1].blocks) if totals else 0


def run_flowgraph(
    top: Any, watched: Sequence[Any], done: Callable[[], int], total: int | None, what: str
) -> Run:
    """Stops early on Ctrl-C, or with an InputError when a watched block has an `error()`."""
    finished, ended, interrupted = threading.Event(), 0.0, False

    def wait() -> None:
        nonlocal ended
        gr.top_block_wait_unlocked(top._impl)
        ended = time.perf_counter()
        finished.set()

    began = time.perf_counter()
    top.start()
    threading.Thread(target=wait, daemon=True).start()
    try:
        with progress_bar(total, "frames", what) as bar:
            while not finished.wait(0.1) and not any(block.error() for block in watched):
                bar.update(done() - bar.n)
    except KeyboardInterrupt:
        interrupted = True
    if not finished.is_set():
        top.stop()
        finished.wait()
    for block in watched:
        if block.error():
            raise InputError(block.error())
    return Run(ended - began, interrupted)
