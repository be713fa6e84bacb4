"""`receive --save`: the data set of a flowgraph's receiver."""

from __future__ import annotations

from pathlib import Path

from ..blocks.receiver import frames_done, receiver, save_frames
from ..frame import Frame
from ..phy.kernels import check_lanes
from ..recordings.datasets import FileStore


class Saving:
    """Watched beside the blocks of a run, which ends it by `drain`."""

    def __init__(self, path: Path, frame: Frame, running: receiver, **notes: str) -> None:
        check_lanes(frame)
        self._path, self._running, self._file = path, running, FileStore(path, frame, **notes)
        save_frames(running, self._file)

    def error(self) -> str:
        """A failure to write is the receiver's."""
        return ""

    def drain(self) -> None:
        self._file.close(frames_done(self._running))

    def warnings(self) -> list[str]:
        if self._file.has("channel") or not self._file.has("grid"):
            return []
        return [
            f"With these settings the receiver shows no estimate, so {self._path} has no channel."
        ]
