"""The process's memory."""

import ctypes


def release_freed_memory() -> None:
    """glibc keeps what a thread has freed for that thread, so a flowgraph's cannot use it."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
