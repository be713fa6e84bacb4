"""The parts of the Receiver and the synchroniser that serve a schedule."""

from __future__ import annotations

from typing import Any

import pmt
from gnuradio import gr

from ..base.textfiles import parse_json
from ..chain.findings import Findings
from ..chain.kind import Receiver
from ..errors import InputError
from ..frame.nr.frame import ScheduledFrame
from ..frame.nr.grant import read_request
from ..native import native
from ..phy import kernels
from ..phy.schedules import native_schedule, tables
from ..receivers.scheduled.stages import slot_receiver
from ..receivers.table import find_receiver

SEARCHED_SHIFTS = 3.5  # subcarriers either way; see kMostShift in dmrs_meter.h


class ScheduleFollower:
    """What `sync.Follower` needs to follow a schedule."""

    def __init__(self, frame: ScheduledFrame, antennas: int, search: bool, monitor: Any) -> None:
        self.range = SEARCHED_SHIFTS * frame.subcarrier_spacing * search
        self._doubts = native.ScheduleDoubts()
        judge = slot_receiver(frame, antennas, find_receiver("lmmse")) if search else None
        self.native = native.schedule_follower(
            native_schedule(frame), tables(), kernels.demodulator(frame), judge, antennas,
            frame.least_offset_share, self._doubts, monitor, frame.sample_rate,
        )  # fmt: skip

    def status(self) -> dict[str, Any]:
        corrected = self._doubts.corrected_at()
        return {
            "other_places": self._doubts.rivals(),
            "corrected_at_slot": None if corrected < 0 else corrected,
        }


class _GrantPort(gr.basic_block):
    """Checks the grants of a live schedule as a file's are checked, and hands them on."""

    def __init__(self, frame: ScheduledFrame) -> None:
        gr.basic_block.__init__(self, "mamimo_grant_port", None, None)
        self._schedule, self._native = frame.schedule, native_schedule(frame)
        self._count, self.refused, self.first_refusal = 0, 0, ""
        self.message_port_register_in(pmt.intern("grants"))
        self.set_msg_handler(pmt.intern("grants"), self.take)

    @staticmethod
    def _keys(message: Any, place: str) -> list[dict[str, Any]]:
        """Of a dict, of lines of JSON as a symbol, or of such lines as the bytes of a PDU."""
        if pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message)):
            given: Any = bytes(pmt.u8vector_elements(pmt.cdr(message))).decode(errors="replace")
        else:
            given = pmt.to_python(message)
        if isinstance(given, str):
            return [parse_json(line, place) for line in given.splitlines() if line.strip()]
        if not isinstance(given, dict):
            raise InputError(f"{place} is no grant; send a dict of its keys, or them as JSON.")
        return [given]

    def _admit(self, keys: dict[str, Any], place: str) -> None:
        if set(keys) == {"slot"} and type(keys["slot"]) is int and 0 <= keys["slot"] < 1 << 31:
            self._native.complete_before(keys["slot"] + 1)
        else:
            self._native.add(self._schedule.admit(read_request(keys, self._schedule.cell), place))

    def _refuse(self, text: str) -> None:
        if not self.refused:
            self.first_refusal = text
            gr.log.warn(text)
        self.refused += 1

    def take(self, message: Any) -> None:
        self._count += 1
        place = f"grant message {self._count}"
        try:
            grants = self._keys(message, place)
        except (ValueError, TypeError, RuntimeError) as error:
            self._refuse(str(error))
            return
        for keys in grants:
            try:
                self._admit(keys, place)
            except ValueError as error:
                self._refuse(f"{place}: {error}.")


class SlotReception:
    """The Receiver's blocks for a schedule."""

    def __init__(
        self,
        frame: ScheduledFrame,
        antennas: int,
        chosen: Receiver,
        threads: int,
        fused: bool,
        findings: Findings,
    ) -> None:
        if not fused:
            raise frame.refusal("a chain of separate blocks")
        pipelines = [
            (kernels.demodulator(frame), slot_receiver(frame, antennas, chosen, findings))
            for _ in range(threads)
        ]
        self._frame, self._antennas = frame, antennas
        self._work = native.ScheduledWork(native_schedule(frame), pipelines)
        self.port = _GrantPort(frame) if frame.schedule.live else None

    def block(self, samples: Any, follower: Any) -> Any:
        return native.scheduled_receiver(self._work, self._antennas, samples, follower)

    def status(self) -> dict[str, Any]:
        port = self.port
        return self._frame.schedule.describe() | {
            "slots": self._work.slots(),
            "grants_received": self._work.grants(),
            "grants_late": native_schedule(self._frame).dropped() if port else 0,
            "grants_refused": port.refused if port else 0,
            "first_refusal": port.first_refusal if port else "",
        }
