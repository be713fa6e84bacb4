"""Keeps a run from writing over a file that it reads."""

from __future__ import annotations

import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from ..errors import InputError

_runs: list[set[tuple[int, int]]] = []  # the devices and inodes that each has read


def _identity(file: Any) -> tuple[int, int] | None:
    """Of a regular file, by its path or descriptor. All links to it have the same."""
    with suppress(OSError, ValueError, TypeError):
        if stat.S_ISREG((status := os.stat(file)).st_mode):
            return status.st_dev, status.st_ino
    return None


def note_input(file: Any) -> None:
    """For a file that only C++ or another process opens."""
    if _runs and (identity := _identity(file)):
        _runs[-1].add(identity)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and _runs and arguments[2] & os.O_ACCMODE == os.O_RDONLY:
        note_input(arguments[0])


@cache
def _listen() -> None:
    sys.addaudithook(_on_event)


@contextmanager
def watching_inputs() -> Iterator[None]:
    """The standard input counts as an input, and so does every file that Python opens to read."""
    _listen()
    _runs.append(set())
    note_input(0)
    try:
        yield
    finally:
        _runs.pop()


def check_outputs(paths: Iterable[Path | None]) -> None:
    """Call it with all that a run writes or removes, once its inputs are open."""
    seen = set()
    for path in filter(None, paths):
        if _runs and _identity(path) in _runs[-1]:
            raise InputError(f"{path} is an input of this run; write to another place.")
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file.")
        own = _identity(path) or os.path.realpath(path)
        if own in seen and (path.is_file() or not path.exists()):
            raise InputError(f"{path} is named for two outputs; give each its own.")
        seen.add(own)
