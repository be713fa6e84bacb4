"""What the rows of simulated and of received data sets share. See recordings/datasets.py."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..frame import Frame
from .kernels import Allocation


def bit_width(frame: Frame) -> int:
    """The most bits in a symbol."""
    return max((bits for sender in frame.senders for bits in sender.modulations), default=8)


def block_arrays(allocation: Allocation, payloads: Sequence[bytes]) -> dict[str, NDArray[Any]]:
    users, _, _, bits = np.array(allocation.transmissions(), np.int32).T
    size = max(map(len, payloads))
    joined = b"".join(payload.ljust(size, b"\0") for payload in payloads)
    return {
        "slot": np.array(allocation.count, np.int64),
        "payload": np.frombuffer(joined, np.uint8).reshape(-1, size),
        "payload_bits": bits,
        "block_user": users,
    }
