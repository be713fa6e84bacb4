"""Antenna vectors from ZeroMQ sockets.

GNU Radio's own sources hang the flowgraph on a message of the wrong size, must be told whether
there are tags, cannot end, and hide lost messages.
"""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from gnuradio import gr

from ..base.schema import choose
from ..native import native
from ..phy.blocks import sample_format
from ..recordings.encoding import encoding_of
from ..recordings.sigmf import SAMPLE_BYTES
from ..recordings.zeromq import Message, read_message
from .files import named_encoding
from .zeromq_sockets import WORK_DONE, open_sockets

_BUFFER_BYTES = 8 << 20
_PAUSE_SECONDS = 0.5  # of silence, after which the samples no longer keep the time
_FIRST_UNIX_TIME = 1e9  # a clock that was never set shows less
_REQUEST = b"\xff"  # srsRAN's transmitters answer any one byte


class zeromq_source(gr.sync_block):
    """Connects to a PUSH (`pattern="pull"`) or PUB (`"sub"`) socket that sends antenna vectors.

    With `"req"`, `address` has a REP socket for each antenna, with commas between, as srsRAN's
    virtual radios have them.

    Samples leave as cf32, or with `as_stored` as the receiver takes that `format`. The stream ends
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
        pattern = choose({"pattern": pattern}, "pattern", ["pull", "sub", "req"], address)
        self._encoding = named_encoding(format)
        self._sockets, self._asks = open_sockets(address, pattern, antennas), pattern == "req"
        self._datatype = self._encoding.datatype if as_stored else "cf32"
        # What one socket sends for each sample.
        self._item = antennas // len(self._sockets) * self._encoding.sample_bytes
        size = antennas * SAMPLE_BYTES[self._datatype]
        gr.sync_block.__init__(self, "mamimo_zeromq_source", None, [(np.uint8, size)])
        self.set_min_output_buffer(_BUFFER_BYTES // size)
        self._address, self._idle, self._error = address, idle, ""
        self._held = [memoryview(b"")] * len(self._sockets)
        self._expected: int | None = None
        self._heard: float | None = None
        self._asked = self._stamped = False

    def error(self) -> str:
        """Why the block stopped; empty while all is well."""
        return self._error

    def _tag(self, message: Message, item: int, paused: bool) -> None:
        import pmt

        count, breaks = len(message.samples) // self._item, list(message.breaks)
        if message.first is not None and self._expected not in (None, message.first):
            breaks.append((0, message.first - (self._expected or 0)))
        self._expected = None if message.first is None else message.first + count
        for offset, missing in breaks:
            gap = missing is not None and 0 <= missing < 1 << 62
            key, value = ("samples_missing", missing) if gap else ("recording_start", True)
            if 0 <= offset < count:
                self.add_item_tag(0, item + offset, pmt.intern(key), pmt.to_pmt(value))
        self._stamped |= any(seconds > _FIRST_UNIX_TIME for _, seconds, _ in message.times)
        if not self._stamped and (item == 0 or paused or any(n is None for _, n in breaks)):
            self.add_item_tag(0, item, pmt.intern("unix_time"), pmt.from_double(time.time()))
        for offset, seconds, fraction in message.times:
            if 0 <= offset < count:
                stamp = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
                self.add_item_tag(0, item + offset, pmt.intern("rx_time"), stamp)

    def _receive(self, index: int) -> int | None:
        """Holds that socket's next message, or returns what `work` should."""
        socket, self._heard = self._sockets[index], self._heard or time.monotonic()
        if not socket.poll(200):
            return WORK_DONE if 0 < self._idle < time.monotonic() - self._heard else 0
        # A PUB sink with a key sends that as a first part.
        data = socket.recv_multipart(copy=False)[-1].buffer
        if not data:
            return WORK_DONE
        if self._asks:
            socket.send(_REQUEST)
        paused = time.monotonic() - self._heard > _PAUSE_SECONDS
        self._heard, message = None, read_message(data, self._item)
        if index == 0:
            self._tag(message, self.nitems_written(0), paused)
        self._held[index] = message.samples
        return None

    def work(self, _: Any, outputs: Any) -> int:
        made = WORK_DONE if self._sockets[0].closed else self._fill(outputs)
        # A PUSH socket would go on dealing messages to this one, and the next reader lose them.
        for socket in self._sockets if made == WORK_DONE else ():
            socket.close()
        return made

    def _fill(self, outputs: Any) -> int:
        # Every socket always has a request out, in whatever order the sender serves them.
        for socket in self._sockets if self._asks and not self._asked else ():
            socket.send(_REQUEST)
        self._asked = True
        try:
            for index in range(len(self._sockets)):
                while not self._held[index]:
                    if (result := self._receive(index)) is not None:
                        return result
        except ValueError as error:
            self._error = f"{self._address}: {error}; check the format and the antennas."
            gr.logger(self.alias()).error(self._error)
            return WORK_DONE
        count = min(len(outputs[0]), min(map(len, self._held)) // self._item)
        parts = [np.frombuffer(held, f"V{self._item}", count) for held in self._held]
        stored = (np.stack(parts, axis=1) if parts[1:] else parts[0]).view(np.uint8)
        self._held = [held[count * self._item :] for held in self._held]
        if self._encoding != encoding_of(self._datatype):
            stored = native.decode_samples(stored, self._encoding, sample_format(self._datatype))
        outputs[0][:count] = stored.reshape(count, -1)
        return count
