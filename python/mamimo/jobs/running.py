"""Runs a flowgraph to its end, with a progress bar, and turns a block's failure into an error."""

from __future__ import annotations

import ctypes
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import Any, NamedTuple

from ..base.terminal import StatusLine, progress_bar, say
from ..errors import OUT_OF_MEMORY, InputError

_QUIET_SECONDS = 0.5
_GRACE_SECONDS = 0.25  # in which a driver's call that is merely timing out returns


class Run(NamedTuple):
    seconds: float
    interrupted: bool
    warnings: Sequence[str] = ()


def silence_gnuradio() -> None:
    """GNU Radio logs to stdout, where results go. Call this before making blocks."""
    try:
        from gnuradio import gr
    except ImportError:
        # `mamimo doctor` has to get past this point.
        return
    if not hasattr(gr, "log_levels") or not hasattr(gr.logging(), "set_default_level"):
        return  # too old, as `mamimo doctor` will say
    gr.logging().set_default_level(gr.log_levels.off)
    gr.logging().set_debug_level(gr.log_levels.off)


def logged_frames(log: Any) -> int:
    totals = log.totals()
    return int(totals[-1].blocks) if totals else 0


def silent_for(seconds: float, count: Callable[[], int]) -> Callable[[], bool]:
    """Says whether the count has stood still for so long. With 0 seconds it never has."""
    last, since = -1, 0.0

    def silent() -> bool:
        nonlocal last, since
        if (now := count()) != last:
            last, since = now, time.monotonic()
        return 0 < seconds < time.monotonic() - since

    return silent


@contextmanager
def _interruptions() -> Iterator[list[int]]:
    """Collects Ctrl-C and SIGTERM, so that neither can strike while the output is unfinished."""
    caught: list[int] = []

    def catch(number: int, _: Any) -> None:
        caught.append(number)
        if len(caught) > 2:
            os._exit(128 + number)

    in_main = threading.current_thread() is threading.main_thread()
    numbers = [signal.SIGINT, signal.SIGTERM] if in_main else []
    before = {number: signal.signal(number, catch) for number in numbers}
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)


def _each(blocks: Sequence[Any], method: str) -> list[Any]:
    """What the blocks that have this method return."""
    return [getattr(block, method)() for block in blocks if hasattr(block, method)]


def _stop(top: Any, watched: Sequence[Any], finished: threading.Event) -> None:
    top.stop()
    since = time.monotonic()
    while not finished.wait(0.05):
        if any(_each(watched, "stalled")) and time.monotonic() - since > _GRACE_SECONDS:
            # A driver hangs. Freeing the flowgraph would wait for it, so it is never freed.
            ctypes.pythonapi.Py_IncRef(ctypes.py_object((top, watched)))
            return


@contextmanager
def _progress(
    done: Callable[[], int], total: int | None, what: str, status: Callable[[], str] | None
) -> Iterator[Callable[[], Any]]:
    """A short run shows nothing, and loading the bar would take a tenth of its time."""
    began = time.monotonic()
    shown: Any = None

    def show() -> None:
        nonlocal shown
        if time.monotonic() - began < _QUIET_SECONDS:
            return
        if shown is None:
            made = StatusLine(status, began) if status else progress_bar(total, "frames", what)
            shown = stack.enter_context(closing(made))
        shown.refresh() if status else shown.update(done() - shown.n)

    with ExitStack() as stack:
        yield show


def run_flowgraph(
    top: Any,
    watched: Sequence[Any],
    done: Callable[[], int],
    total: int | None,
    what: str,
    *,
    until: Callable[[], bool] | None = None,
    status: Callable[[], str] | None = None,
) -> Run:
    """Stops early on Ctrl-C, once `until` holds, or with a watched block's `error()`.

    The run's `warnings` are those of the watched blocks, and their `news()` is printed as it comes.
    With `status`, that line stands in place of the progress bar.
    """
    from gnuradio import gr

    from ..native import native

    finished, ended = threading.Event(), 0.0
    told: set[str] = set()

    def wait() -> None:
        nonlocal ended
        gr.top_block_wait_unlocked(top._impl)
        ended = time.perf_counter()
        finished.set()

    def failure() -> str:
        return next(filter(None, (block.error() for block in watched)), "")

    with _interruptions() as caught:
        began = time.perf_counter()
        top.start()
        threading.Thread(target=wait, daemon=True).start()
        try:
            with _progress(done, total, what, status) as show:
                while not (finished.wait(0.1) or caught or failure() or (until and until())):
                    show()
                    for line in {line for news in _each(watched, "news") for line in news} - told:
                        say(f"mamimo: {line}")
                        told.add(line)
        except KeyboardInterrupt:
            caught.append(signal.SIGINT)
        if not finished.is_set():
            _stop(top, watched, finished)
        for block in watched:
            # A log may have stopped in the middle of the last frame's PDUs.
            if isinstance(block, native.block_log):
                native.drain(block)
        _each(watched, "drain")
    if message := failure():
        raise InputError(OUT_OF_MEMORY if "bad_alloc" in message else message)
    warnings = [warning for own in _each(watched, "warnings") for warning in own]
    return Run((ended or time.perf_counter()) - began, bool(caught), warnings)
