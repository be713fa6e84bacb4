"""`mamimo receive` as a function that returns every stage's arrays."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..blocks.sources import Capture
from ..recordings.datasets import Arrays, MemoryStore
from ..recordings.opening import PathLike
from .reception import receive
from .request import Job


def receive_recording(
    recording: PathLike,
    frame: PathLike | None = None,
    method: str | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    sync: bool = True,
    schedule: PathLike | None = None,
    duration: float | None = None,
    antennas: int | None = None,
    sample_rate: float | None = None,
) -> Arrays:
    """Opens, repairs, synchronises and decodes a recording, as `mamimo receive --sync` does.

    Returns what `--save` writes, as a dict of arrays whose `summary` is that of `--json`. `frame`
    is a description's path, by default the one beside the recording. All is held in memory, so give
    a long recording a `duration` in seconds. `antennas` and `sample_rate` are for files that lack
    them.
    """
    store = MemoryStore()
    job = Job(
        recording,
        Path(frame) if frame else None,
        method,
        settings or {},
        sync=sync,
        capture=Capture(antennas=antennas, sample_rate=sample_rate),
        duration=duration,
        schedule=Path(schedule) if schedule else None,
        save=store,
    )
    summary = receive(job)
    arrays = store.take(store.frame, summary["frames"])
    arrays.summary = summary
    return arrays
