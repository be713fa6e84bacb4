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


def forward_messages(outer: Any, port: str, inner: Any, *, inwards: bool = False) -> None:
    """Gives a hierarchical block the message port of one of its parts.

    GNU Radio's own way makes the block hold itself, so that it is never freed.
    """
    register = (
        outer.message_port_register_hier_in if inwards else outer.message_port_register_hier_out
    )
    register(port)
    native.forward_messages(outer.to_basic_block(), port, inner.to_basic_block(), inwards)
