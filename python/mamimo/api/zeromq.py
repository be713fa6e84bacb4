"""Antenna vectors from a ZeroMQ socket.

GNU Radio's own sources hang the flowgraph on a message of the wrong size, must be told whether
there are tags, cannot end, and hide lost messages.
"""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from gnuradio import gr

from ..base.schema import choose
from ..errors import InputError
from ..frame.model import MAX_ANTENNAS
from ..native import native
from ..phy.blocks import sample_format
from ..recordings.encoding import encoding_of
from ..recordings.sigmf import SAMPLE_BYTES
from ..recordings.zeromq import Message, read_message
from .files import named_encoding

_WORK_DONE = -1
_QUEUED_MESSAGES = 64
_BUFFER_BYTES = 8 << 20


class zeromq_source(gr.sync_block):
    """Connects to a PUSH (`pattern="pull"`) or PUB (`"sub"`) socket that sends antenna vectors.

    They leave as cf32, or with `as_stored` as the receiver takes that `format`. The stream ends
    at an empty message, or after `idle` seconds without one (0: never).
    """

    def __init__(
        self,
        address: str,
        antennas: int,
        *,
        pattern: str = "pull",
        format: str = "cf32",
        idle: float = 0.0,
        as_stored: bool = False,
    ) -> None:
        try:
            import zmq
        except ImportError:
            raise InputError("ZeroMQ needs pyzmq; install python3-zmq.") from None
        pattern = choose({"pattern": pattern}, "pattern", ["pull", "sub"], address)
        if not 1 <= antennas <= MAX_ANTENNAS:
            raise InputError(f"{antennas} antennas are out of range; use 1 to {MAX_ANTENNAS}.")
        self._encoding = named_encoding(format)
        self._datatype = self._encoding.datatype if as_stored else "cf32"
        self._item = antennas * self._encoding.sample_bytes
        size = antennas * SAMPLE_BYTES[self._datatype]
        gr.sync_block.__init__(self, "mamimo_zeromq_source", None, [(np.uint8, size)])
        self.set_min_output_buffer(_BUFFER_BYTES // size)
        self._address, self._idle, self._error = address, idle, ""
        self._held = memoryview(b"")
        self._expected: int | None = None
        self._heard: float | None = None
        context: Any = zmq.Context.instance()
        self._socket = context.socket(zmq.PULL if pattern == "pull" else zmq.SUB)
        self._socket.linger, self._socket.rcvhwm = 0, _QUEUED_MESSAGES
        if pattern == "sub":
            self._socket.subscribe(b"")
        try:
            self._socket.connect(address)
        except zmq.ZMQError as error:
            raise InputError(f"{address}: {error.strerror}; write it as tcp://HOST:PORT.") from None

    def error(self) -> str:
        """Why the block stopped; empty while all is well."""
        return self._error

    def _tag(self, message: Message, item: int) -> None:
        import pmt

        count = len(message.samples) // self._item
        if message.first is not None and self._expected not in (None, message.first):
            missing = message.first - (self._expected or 0)
            gap = 0 < missing < 1 << 62
            key, value = ("samples_missing", missing) if gap else ("recording_start", True)
            self.add_item_tag(0, item, pmt.intern(key), pmt.to_pmt(value))
        self._expected = None if message.first is None else message.first + count
        for offset, seconds, fraction in message.times:
            if 0 <= offset < count:
                stamp = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
                self.add_item_tag(0, item + offset, pmt.intern("rx_time"), stamp)

    def _receive(self) -> int | None:
        """Holds the next message, or returns what `work` should."""
        self._heard = self._heard or time.monotonic()
        if not self._socket.poll(200):
            return _WORK_DONE if 0 < self._idle < time.monotonic() - self._heard else 0
        # A PUB sink with a key sends that as a first part.
        data = self._socket.recv_multipart(copy=False)[-1].buffer
        if not data:
            return _WORK_DONE
        self._heard, message = None, read_message(data, self._item)
        self._tag(message, self.nitems_written(0))
        self._held = message.samples
        return None

    def work(self, _: Any, outputs: Any) -> int:
        made = _WORK_DONE if self._socket.closed else self._fill(outputs)
        if made == _WORK_DONE:
            # A PUSH socket would go on dealing messages to this one, and the next reader lose them.
            self._socket.close()
        return made

    def _fill(self, outputs: Any) -> int:
        try:
            while not self._held:
                if (result := self._receive()) is not None:
                    return result
        except ValueError as error:
            self._error = f"{self._address}: {error}; check the format and the antennas."
            gr.logger(self.alias()).error(self._error)
            return _WORK_DONE
        count = min(len(outputs[0]), len(self._held) // self._item)
        stored = np.frombuffer(self._held, np.uint8, count * self._item)
        self._held = self._held[count * self._item :]
        if self._encoding != encoding_of(self._datatype):
            stored = native.decode_samples(stored, self._encoding, sample_format(self._datatype))
        outputs[0][:count] = stored.reshape(count, -1)
        return count
