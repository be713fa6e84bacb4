"""Keeps the files of a live run from being written over by the next."""

from __future__ import annotations

import shutil
import time
from collections.abc import Iterable
from itertools import count
from pathlib import Path


def _new_folder(beside: Path, written: float) -> Path:
    name = time.strftime("earlier-%Y%m%d-%H%M%S", time.localtime(written))
    names = (beside / (f"{name}-{number}" if number > 1 else name) for number in count(1))
    folder = next(path for path in names if not path.exists())
    folder.mkdir()
    return folder


def move_aside(outputs: Iterable[Path], companions: Iterable[Path] = ()) -> dict[Path, list[str]]:
    """Moves the outputs that exist into a new folder beside each, under their own names, so that
    they still find each other. `companions` are inputs of this run, and get copied there.

    Returns the names that were moved, by folder.
    """
    held = [path for path in outputs if path.is_file() and path.stat().st_size]
    written = max((path.stat().st_mtime for path in held), default=0)
    folders = {parent: _new_folder(parent, written) for parent in {path.parent for path in held}}
    moved: dict[Path, list[str]] = {}
    for path in held:
        folder = folders[path.parent]
        if path.is_symlink():
            # The link stays, since it may lead to the disk that the user wants.
            shutil.copy2(path, folder / path.name)
        else:
            path.rename(folder / path.name)
        moved.setdefault(folder, []).append(path.name)
    for path in companions:
        if path.is_file() and path.parent in folders and path not in held:
            shutil.copy2(path, folders[path.parent] / path.name)
    return moved
