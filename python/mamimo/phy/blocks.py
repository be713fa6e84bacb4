"""What the makers of all blocks share."""

from __future__ import annotations

from typing import Any, Protocol

from ..errors import InputError
from ..frame import Frame, load_frame
from ..frame.description import FrameSource
from ..native import native
from ..recordings.sigmf import datatype_of


class StreamBlock(Protocol):
    """One of our GNU Radio blocks. It has all the methods of `gr.block` too."""

    def error(self) -> str:
        """Why the block stopped; empty while all is well."""

    def __getattr__(self, name: str) -> Any: ...


def frame_for(frame: FrameSource, antennas: int) -> Frame:
    loaded = load_frame(frame)
    loaded.check_antennas(antennas)
    return loaded


def sample_format(datatype: str) -> Any:
    try:
        return getattr(native.SampleFormat, datatype_of(datatype))
    except ValueError as error:
        raise InputError(f"the datatype is {datatype!r}; {error}") from None
