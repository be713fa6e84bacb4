"""The public blocks and functions. Each module lists in PUBLIC what `gnuradio.mamimo` offers.

Wherever one takes a `frame`, that is a Frame, the path of a description, or a mapping of its keys.
"""

from __future__ import annotations

from typing import Any

from ..errors import InputError
from ..frame import Frame, load_frame
from ..frame.description import FrameSource
from ..native import native
from ..recordings.sigmf import datatype_of

Block = Any


def frame_for(frame: FrameSource, antennas: int) -> Frame:
    loaded = load_frame(frame)
    loaded.check_antennas(antennas)
    return loaded


def sample_format(datatype: str) -> Any:
    try:
        return getattr(native.SampleFormat, datatype_of(datatype))
    except ValueError as error:
        raise InputError(f"the datatype is {datatype!r}; {error}") from None
