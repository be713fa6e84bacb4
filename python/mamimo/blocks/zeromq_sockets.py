"""Opens the sockets of the ZeroMQ source and sink."""

from __future__ import annotations

from typing import Any

from ..errors import InputError
from ..frame.model import MAX_ANTENNAS

WORK_DONE = -1
_QUEUED_MESSAGES = 64


def split_addresses(text: str) -> list[str]:
    return [address.strip() for address in text.split(",") if address.strip()]


def import_zmq() -> Any:
    try:
        import zmq
    except ImportError:
        raise InputError("ZeroMQ needs pyzmq; install python3-zmq.") from None
    return zmq


def open_sockets(address: str, pattern: str, channels: int, context: Any = None) -> list[Any]:
    """Those that send bind, and the others connect. REQ and REP have one for each channel."""
    zmq, sockets = import_zmq(), []
    if not 1 <= channels <= MAX_ANTENNAS:
        raise InputError(f"{channels} antennas are out of range; use 1 to {MAX_ANTENNAS}.")
    addresses = split_addresses(address) if pattern in ("req", "rep") else [address]
    if pattern in ("req", "rep") and not len(set(addresses)) == len(addresses) == channels:
        raise InputError(
            f"{address}: {pattern.upper()} has one socket for each channel; give {channels} "
            "different addresses, with commas between."
        )
    for own in addresses:
        socket = (context or zmq.Context.instance()).socket(getattr(zmq, pattern.upper()))
        sockets.append(socket)
        socket.linger, socket.rcvhwm = 0, _QUEUED_MESSAGES
        if pattern == "push":
            socket.sndhwm = _QUEUED_MESSAGES
        if pattern == "sub":
            socket.subscribe(b"")
        try:
            (socket.bind if pattern in ("push", "pub", "rep") else socket.connect)(own)
        except zmq.ZMQError as error:
            for opened in sockets:
                opened.close()
            fix = (
                "use a free port"
                if error.errno == zmq.EADDRINUSE
                else "write it as tcp://HOST:PORT"
            )
            raise InputError(f"{own}: {error.strerror}; {fix}.") from None
    return sockets
