"""The Receiver's port for the grants of a live schedule."""

from __future__ import annotations

from typing import Any

import pmt
from gnuradio import gr

from ..base.textfiles import parse_json
from ..errors import InputError
from ..frame import Frame
from ..frame.nr.frame import ScheduledFrame
from ..frame.nr.grant import read_request
from ..phy import kernels


class _GrantPort(gr.basic_block):
    """Checks the grants of a live schedule as a file's are checked, and hands them on."""

    def __init__(self, frame: ScheduledFrame) -> None:
        gr.basic_block.__init__(self, "mamimo_grant_port", None, None)
        self._schedule, self._native = frame.schedule, kernels.schedule(frame)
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

    def late(self) -> int:
        return int(self._native.dropped())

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


def grant_port(frame: Frame) -> _GrantPort | None:
    """None unless the frame's schedule is live."""
    return _GrantPort(frame) if isinstance(frame, ScheduledFrame) and frame.schedule.live else None


def port_status(port: _GrantPort | None) -> dict[str, Any]:
    return {
        "grants_late": port.late() if port else 0,
        "grants_refused": port.refused if port else 0,
        "first_refusal": port.first_refusal if port else "",
    }
