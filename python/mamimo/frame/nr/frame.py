"""The frame of a 5G carrier whose grants change from slot to slot."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np

from ...base.arrays import Real
from ...errors import InputError
from ..model import Frame, Sender
from .logs.cell import Assumption
from .schedule import Schedule

LIVE_LANES = 32


@dataclass(frozen=True, eq=False, repr=False)
class ScheduledFrame(Frame):
    """Its pilots and transport blocks are those of the schedule, so its own arrays are empty.

    `users` counts the streams that the transmitter gives and the channel takes: one for each
    layer of each RNTI, in the order of `schedule.users`. A live schedule has LIVE_LANES, which each
    slot's layers take in their order.
    """

    carrier: Frame  # the same timing and band, with no users
    schedule: Schedule
    assumed: tuple[Assumption, ...] = ()  # what the description left to the log
    scheduled: ClassVar[bool] = True

    @staticmethod
    def on(carrier: Frame, schedule: Schedule) -> ScheduledFrame:
        own: dict[str, Any] = {f.name: getattr(carrier, f.name) for f in fields(carrier)}
        lanes = LIVE_LANES if schedule.live else sum(user.layers for user in schedule.users)
        shape = lanes, carrier.symbols, carrier.subcarriers
        own["pilots"] = np.broadcast_to(np.complex64(0), shape)
        own["data_gain"] = np.broadcast_to(np.float32(0), shape)
        return ScheduledFrame(**own, carrier=carrier, schedule=schedule)

    def with_window(self, advance: int) -> Frame:
        return replace(self, window_advance=advance, carrier=self.carrier.with_window(advance))

    def __repr__(self) -> str:
        own = self.schedule
        grants = "live grants" if own.live else f"{own.count} grants to {len(own.users)} RNTIs"
        return f"<Frame {self.name}: {self.waveform}, {grants}, {self.subcarriers} subcarriers>"

    @property
    def default_receiver(self) -> str:
        return "lmmse"

    @property
    def senders(self) -> list[Sender]:
        return self.schedule.users

    @property
    def cycle(self) -> int:
        return self.schedule.period

    @property
    def last(self) -> int:
        return 0 if self.schedule.period else self.schedule.end

    @property
    def sent_powers(self) -> Real:
        """That of one layer on the widest grant."""
        return np.full(self.users, 12 * self.schedule.widest / self.fft_size)

    @property
    def most_layers(self) -> int:
        return self.schedule.most_layers

    def require_constant(self, what: str) -> None:
        raise InputError(
            f"{self.name}: its grants change from slot to slot, and {what} needs the same users "
            "and pilots in every frame; use lmmse, wdrced or miced with their usual settings."
        )
