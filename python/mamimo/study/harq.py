"""A schedule in a study: its new transport blocks, and their retransmissions in a closed loop.

One of the study's frames is one slot of the schedule, with all that it takes to deliver its blocks.
The schedule's own retransmissions are left out, since the receiver decides which are needed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from pydantic import BeforeValidator, Field

from ..base.schema import Section, Whole, listed
from ..errors import InputError
from ..frame.nr.frame import ScheduledFrame
from ..frame.nr.grant import Grant
from ..phy import kernels

_MOST_SLOTS = 10_000  # of a schedule's, from its start


class Harq(Section):
    # The redundancy version of each transmission; a block is given up after the last.
    versions: Annotated[list[Annotated[Whole, Field(ge=0, le=3)]], BeforeValidator(listed)] = Field(
        [0, 2, 3, 1], min_length=1, max_length=32
    )
    delay: Whole = Field(8, ge=1, le=1000)  # slots from one transmission of a block to the next


class Loop:
    def __init__(self, frame: ScheduledFrame, harq: Harq) -> None:
        self.frame, self.harq = frame, harq
        slots: dict[int, list[Grant]] = {}
        for grant in frame.schedule.grants():
            if grant.new_data and len(slots) <= _MOST_SLOTS:
                slots.setdefault(grant.slot, []).append(grant)
        self.slots = list(slots.values())[:_MOST_SLOTS]
        if not self.slots:
            raise InputError(
                "frame: its schedule has no new transport block; name a file of grants."
            )
        start = 0 if frame.cycle else self.slots[0][0].slot
        self.length = (frame.cycle or self.slots[-1][0].slot + 1) - start  # with the idle slots

    def allocation(
        self, number: int, attempt: int, failed: Sequence[int] = ()
    ) -> kernels.Allocation:
        """That of the study's frame `number`. In later attempts, the blocks that have not `failed`
        give way to new ones, so that the others meet the same interference."""
        first = self.slots[number % len(self.slots)]
        slot, grants = first[0].slot + attempt * self.harq.delay, []
        for index, grant in enumerate(first):
            again = index in failed
            rv = self.harq.versions[attempt if again else 0]
            start = replace(grant.transport, rv=rv).buffer_start
            block = 0 if again else attempt
            grants.append(
                grant._replace(
                    slot=slot,
                    harq=index,
                    rv=rv,
                    buffer_start=start,
                    new_data=int(not again),
                    block=block,
                )
            )
        return kernels.allocation(self.frame, slot, grants)
