"""A simulated uplink as arrays."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Complex
from ..errors import InputError
from ..frame import Frame
from ..native import native
from ..phy import kernels
from .channel import check_seed


def random_payloads(frame: Frame, frames: int, seed: int) -> list[list[bytes]]:
    """[frame][user]: what the Transmitter block sends with this seed."""
    layout = kernels.layout(frame)
    return [native.random_payloads(layout, check_seed(seed), number) for number in range(frames)]


def send(frame: Frame, payloads: Sequence[Sequence[bytes]]) -> Complex:
    """payloads: [frame][user], from slot 0 on. Returns [sample, user]."""
    filler, modulator = kernels.grid_filler(frame), kernels.modulator(frame)
    pieces = [np.zeros((0, frame.users), np.complex64)]
    for number, own in enumerate(payloads):
        slot = number % frame.period
        try:
            pieces.append(modulator.run(filler.run(list(own), slot), slot))
        except ValueError as error:
            raise InputError(f"frame {number}: {error}.") from None
    return np.concatenate(pieces)
