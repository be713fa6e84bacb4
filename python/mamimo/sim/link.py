"""A simulated uplink as arrays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import count, islice

import numpy as np

from ..base.arrays import Complex
from ..errors import InputError
from ..frame import Frame
from ..frame.nr.grant import Grant
from ..frame.nr.schedule import LIVE
from ..phy import kernels
from .channel import check_seed


def chosen_users(frame: Frame, users: Sequence[int] | None = None) -> list[int]:
    """All users, or those named by their number or by their RNTI."""
    rntis = [sender.rnti for sender in frame.senders]
    if frame.description.get("schedule", "").lower() == LIVE:
        raise InputError(f"{frame.name}: a live schedule cannot be sent; name a file of grants.")
    given = range(len(rntis)) if users is None else users
    chosen = [rntis.index(k) if k >= len(rntis) and k in rntis else k for k in given]
    if not chosen or len(set(chosen)) < len(chosen) or set(chosen) - set(range(len(rntis))):
        other = "" if rntis[0] is None else f"or RNTIs of the schedule such as {rntis[0]}, "
        raise InputError(
            f"{frame.name}: the users to send are {list(given)}; name users from 0 to "
            f"{len(rntis) - 1}, {other}each once."
        )
    kernels.check_lanes(frame, kernels.first_lanes(frame, chosen)[-1])
    return chosen


def random_payloads(frame: Frame, frames: int, seed: int) -> list[list[bytes]]:
    """[frame][user], or [slot][grant]: what the Transmitter block sends with this seed."""
    chosen_users(frame)
    return list(islice(payload_stream(frame, seed), max(frames, 0)))


def payload_stream(frame: Frame, seed: int) -> Iterator[list[bytes]]:
    last = dict[tuple[int, int], tuple[int, bytes]]()
    for number in count():
        allocation = kernels.allocation(frame, number)
        own = allocation.seeded_payloads(check_seed(seed), number)
        # A retransmission repeats its process's payload.
        for index, grant in enumerate(map(Grant._make, allocation.grants().tolist())):
            block, payload = last.get((grant.user, grant.harq), (None, b""))
            own[index] = payload if block == grant.block else own[index]
            last[grant.user, grant.harq] = grant.block, own[index]
        yield own


def send(frame: Frame, payloads: Sequence[Sequence[bytes]]) -> Complex:
    """payloads: as above, from slot 0 on. Returns [sample, user]."""
    chosen_users(frame)
    modulator, pieces = kernels.modulator(frame), [np.zeros((0, frame.users), np.complex64)]
    for number, own in enumerate(payloads):
        try:
            grid = kernels.filled_grid(frame, own, number)
        except ValueError as error:
            raise InputError(f"frame {number}: {error}.") from None
        pieces.append(modulator.run(grid, number % frame.period))
    return np.concatenate(pieces)
