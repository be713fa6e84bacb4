"""The blocks that read what a Transmitter put into its transport blocks."""

from __future__ import annotations

import os
import re
from pathlib import Path

from ..errors import InputError
from ..frame import load_frame
from ..frame.description import FrameSource
from ..native import native
from ..phy.blocks import StreamBlock
from ..recordings.opening import PathLike
from ..sim.channel import check_seed

_DELIVERED = re.compile(r"user-\d+(\.\d+)?(\.partial)?\.bin")


def delivered_files(folder: Path) -> list[Path]:
    """What an earlier run left there."""
    paths = folder.iterdir() if folder.is_dir() else ()
    return [path for path in paths if _DELIVERED.fullmatch(path.name)]


def packet_decoder(frame: FrameSource, folder: PathLike = "") -> StreamBlock:
    """Takes a receiver's PDUs at `pdus`, and gives back the packets that a transmitter was given.

    All leave the port `packets`, with the key `user`, and user K's leave `packetsK` too. With a
    `folder`, user K's bytes go to `user-K.partial.bin` there, which becomes `user-K.bin` once it is
    whole. Such files from an earlier run are removed.

    `totals()` has each user's `packets`, `packets_lost`, `bytes` and `files`.
    """
    users = len(load_frame(frame).senders)
    if folder:
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
            for path in delivered_files(Path(folder)):
                path.unlink()
        except OSError as error:
            raise InputError(f"{error.filename}: {error.strerror}; name another folder.") from None
    return native.packet_decoder(users, os.fsencode(folder))


def bit_error_meter(frame: FrameSource, seed: int = 0) -> StreamBlock:
    """Compares the PDUs at `pdus` with what a transmitter sends from `seed`, whenever it began.

    `totals()` has each user's `bits` and `bit_errors`, the transport blocks `compared` and `equal`,
    and those `unmatched` before that user's signal began or after it ended.
    """
    return native.bit_error_meter(len(load_frame(frame).senders), check_seed(seed))
