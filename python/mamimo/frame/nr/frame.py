"""The frame of a 5G carrier whose grants change from slot to slot."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ...errors import InputError
from ..model import Frame
from .schedule import Schedule

SERVED_BY = ("lmmse", "zf", "mr", "miced")


@dataclass(frozen=True, eq=False, repr=False)
class ScheduledFrame(Frame):
    """Its pilots and transport blocks are those of the schedule, so its own arrays are empty.

    `users` counts the streams that the transmitter gives and the channel takes: one for each
    layer of each RNTI, in the order of `schedule.users`.
    """

    carrier: Frame  # the same timing and band, with no users
    schedule: Schedule
    # Of an antenna's power: up to this, a mean may be a user's own signal and no DC offset.
    least_offset_share = 0.01

    @staticmethod
    def on(carrier: Frame, schedule: Schedule) -> ScheduledFrame:
        own: dict[str, Any] = {f.name: getattr(carrier, f.name) for f in fields(carrier)}
        shape = sum(user.layers for user in schedule.users), carrier.symbols, carrier.subcarriers
        own["pilots"] = np.broadcast_to(np.complex64(0), shape)
        own["data_gain"] = np.broadcast_to(np.float32(0), shape)
        return ScheduledFrame(**own, carrier=carrier, schedule=schedule)

    def __repr__(self) -> str:
        own = self.schedule
        grants = "live grants" if own.live else f"{own.count} grants to {len(own.users)} RNTIs"
        return f"<Frame {self.name}: {self.waveform}, {grants}, {self.subcarriers} subcarriers>"

    @property
    def default_receiver(self) -> str:
        return SERVED_BY[0]

    def refusal(self, what: str) -> InputError:
        return InputError(
            f"{self.name}: its grants change from slot to slot, and {what} needs the same users in "
            "every frame; use the Receiver block or `mamimo receive` with one of "
            f"{', '.join(SERVED_BY)}, or describe the frame with users."
        )

    def require(self, *, fbmc: bool, what: str) -> None:
        raise self.refusal(what)
