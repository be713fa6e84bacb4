"""The Transmitter block."""

from __future__ import annotations

import math
import secrets
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..frame import Frame, load_frame
from ..frame.description import FrameSource
from ..native import native
from ..phy import kernels
from ..phy.blocks import StreamBlock
from ..sim import link
from ..sim.channel import check_seed

SAFE_LEVEL = -15.0  # dB of mean power below full scale
_HIGHEST_PEAK = 0.95


def scaling(frame: Frame, level: float) -> tuple[float, float]:
    """The gain for that level, or for a lower one that keeps the peaks in range, and its level.

    All users get the same gain, so that their powers stay as the frame has them.
    """
    if not -100 <= level <= 0:
        raise InputError(f"the level is {level:g} dB; use -100 to 0, where 0 is full scale.")
    if frame.scheduled:
        # The level is that of the widest grant, whose peaks stand up to 12 dB above it.
        level = min(level, -12.0)
        return 10 ** (level / 20) / float(frame.sent_powers[0]) ** 0.5, level
    powers = np.abs(link.send(frame, link.random_payloads(frame, max(2, frame.period), 0))) ** 2
    mean = float(powers.mean(axis=0).max())
    gain = min(10 ** (level / 20) / mean**0.5, _HIGHEST_PEAK / float(powers.max()) ** 0.5)
    return gain, 10 * math.log10(gain**2 * mean)


def make_transmitter(frame: Frame, users: list[int], trim: float, **fields: Any) -> StreamBlock:
    """`fields` are those of TransmitterSettings in lib/blocks/link/transmitter.h."""
    if not abs(trim) < frame.sample_rate / 8:
        raise InputError(f"a trim of {trim:g} Hz is over an eighth of the sample rate; retune.")
    firsts, lanes = kernels.first_lanes(frame), [-1] * frame.users
    own = (lane for user in users for lane in range(firsts[user], firsts[user + 1]))
    for place, lane in enumerate(own):
        lanes[lane] = place
    fields |= {"lanes": lanes, "frames": fields.get("frames") or frame.last}
    for user in users if fields.get("streams") and frame.transports else []:
        if (bits := frame.transports[user].payload_bits) < 8 * native.LEAST_FRAMED_BYTES:
            raise InputError(
                f"{frame.name}: user {user}'s transport block has {bits} bits, and packets need "
                f"{8 * native.LEAST_FRAMED_BYTES}; use more subcarriers or a higher code rate."
            )
    settings = native.TransmitterSettings()
    for key, value in (fields | {"users": users, "frequency": -trim / frame.sample_rate}).items():
        setattr(settings, key, value)
    return native.Transmitter(kernels.modulator(frame), kernels.allocator(frame), settings)


def transmitter(
    frame: FrameSource,
    *,
    frames: int = 0,
    seed: int = 0,
    users: Sequence[int] | None = None,
    packets: bool = False,
    level: float | None = None,
    trim: float = 0.0,
) -> StreamBlock:
    """Sends `frames` frames (0: no end) as vectors of `users` (default: all).

    The payloads are random, from `seed`, and also leave the port `pdus`. With `packets=True` they
    carry the PDUs that arrive at `packets0`, `packets1`, ... for each of `users`, or at `packets`
    with the key `user`. `pmt.PMT_EOF` ends a user's stream, and the block ends once all have.

    For a radio, give `level`: the mean power in dB below full scale, such as -15. It is lowered if
    the frame's peaks need that. `trim` is a carrier offset (Hz) to take out, as a receiver reports
    it. `totals()` counts the frames, and each user's packets.
    """
    loaded = load_frame(frame)
    chosen = link.chosen_users(loaded, users)
    return make_transmitter(
        loaded,
        chosen,
        trim,
        frames=frames,
        seed=check_seed(seed),
        streams=[secrets.randbits(16) for _ in chosen] if packets else [],
        gain=1.0 if level is None else scaling(loaded, level)[0],
        limit=level is not None,
    )
