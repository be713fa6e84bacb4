"""Keeps a process answerable while a radio's driver holds it."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def setting_up(radio: str) -> Iterator[None]:
    """While a driver holds the interpreter, Ctrl-C ends the process, and a long wait is named."""
    from ..native import native

    in_main = threading.current_thread() is threading.main_thread()
    numbers = [signal.SIGINT, signal.SIGTERM] if in_main else []
    before = {number: signal.getsignal(number) for number in numbers}
    for number in numbers:
        native.exit_on_signal(number)
    reminder = native.Reminder(os.fsencode(f"mamimo: waiting for {radio} to be set up.\n"), 1.5)
    try:
        yield
    finally:
        del reminder
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
