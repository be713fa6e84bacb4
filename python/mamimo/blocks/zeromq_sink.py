"""Vectors of users or antennas to ZeroMQ sockets."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from gnuradio import gr

from ..base.schema import choose
from ..phy.blocks import sample_format
from ..phy.samples import from_float
from .zeromq_sockets import import_zmq, open_sockets

_MOST_SAMPLES = 30720  # in a message
_PARTING_MS = 1000


class zeromq_sink(gr.sync_block):
    """Binds a PUSH (`pattern="push"`) or PUB (`"pub"`) socket, and sends cf32 vectors in `format`.

    With `"rep"`, `address` has one socket for each of the `channels`, with commas between, and each
    answers any request with its channel's next samples. An empty message marks the end.
    """

    def __init__(
        self, address: str, channels: int, *, pattern: str = "push", format: str = "cf32"
    ) -> None:
        self._pattern = choose({"pattern": pattern}, "pattern", ["push", "pub", "rep"], address)
        self._datatype, self._zmq = sample_format(format).name, import_zmq()
        self._context = self._zmq.Context()
        self._sockets = open_sockets(address, self._pattern, channels, self._context)
        gr.sync_block.__init__(self, "mamimo_zeromq_sink", [(np.complex64, (channels,))], None)
        self._ahead = [0] * len(self._sockets)  # samples sent that are not consumed yet
        self._event = self._zmq.POLLIN if self._pattern == "rep" else self._zmq.POLLOUT

    def error(self) -> str:
        """Why the block stopped; empty while all is well."""
        return ""

    def _send(self, socket: Any, data: Any) -> None:
        if self._pattern == "rep":
            socket.recv_multipart()
        socket.send(data)

    def work(self, inputs: Any, _: Any) -> int:
        vectors = inputs[0].reshape(len(inputs[0]), -1)
        behind = [i for i, ahead in enumerate(self._ahead) if ahead < len(vectors)]
        poller = self._zmq.Poller()
        for i in behind:
            poller.register(self._sockets[i], self._event)
        for socket, _event in poller.poll(100):
            i = self._sockets.index(socket)
            piece = vectors[self._ahead[i] : self._ahead[i] + _MOST_SAMPLES]
            own = np.ascontiguousarray(piece[:, i] if self._pattern == "rep" else piece)
            self._send(socket, from_float(own, self._datatype).tobytes())
            self._ahead[i] += len(piece)
        done = min(self._ahead)
        self._ahead = [ahead - done for ahead in self._ahead]
        return done

    def close(self, *, at_end: bool = True) -> None:
        """Call this after the run. `at_end` marks the end, and waits until all has been taken."""
        for socket in self._sockets:
            if at_end and socket.poll(_PARTING_MS, self._event):
                with suppress(self._zmq.ZMQError):
                    self._send(socket, b"")
            socket.close(linger=-1 if at_end and self._pattern == "push" else _PARTING_MS * at_end)
        self._context.term()
