"""Turns what `mamimo receive` is given into a source of antenna vectors."""

from __future__ import annotations

import os
import re
import stat
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError
from ..frame import Frame
from ..phy.blocks import StreamBlock
from ..recordings.encoding import Encoding, encoding_of
from ..recordings.layout import Layout
from ..recordings.model import Recording
from ..recordings.opening import PathLike, open_files
from .files import pipe_source, play
from .radio_settings import radio_settings
from .waiting import setting_up
from .zeromq_sockets import split_addresses

_LIVE = re.compile(r"(uhd|soapy|zmq-pull|zmq-sub|zmq-req)(?::(.*))?", re.IGNORECASE | re.DOTALL)
IDLE_SECONDS = 10.0


@dataclass(frozen=True)
class Capture:
    """What the samples do not say of themselves."""

    encoding: Encoding | None = None
    antennas: int | None = None
    sample_rate: float | None = None
    frequency: float | None = None
    radio: Mapping[str, Any] = field(default_factory=dict)
    idle: float = IDLE_SECONDS  # without samples, after which a radio or a socket has ended
    layout: Layout = field(default_factory=Layout)


@dataclass(frozen=True)
class Source:
    name: str
    antennas: int
    datatype: str
    sample_rate: float | None
    # (frame, times to play, monitor or None) to the block. Only recordings take the last two.
    block: Callable[[Frame, int, Any], StreamBlock]
    recording: Recording | None = None
    is_radio: bool = False
    is_live: bool = False  # it cannot be played again


def _radio(name: str, kind: str, device: str, antennas: int, given: Capture) -> Source:
    from .radios import soapy_source, uhd_source

    settings = radio_settings(kind, given.radio)
    # Nearly every radio delivers 16 bits, and the receiver is fastest on them.
    encoding = given.encoding or encoding_of("ci16")
    if encoding != encoding_of(encoding.datatype):
        raise InputError(f"{name}: a radio delivers no such --format; use ci16, cf32 or ci8.")

    def block(frame: Frame, *_: Any) -> StreamBlock:
        frequency = given.frequency or frame.description.get("carrier_frequency")
        if not frequency:
            raise InputError(f"{name}: the radio needs a frequency; pass --frequency HZ.")
        make = uhd_source if kind == "uhd" else soapy_source
        rate, datatype = frame.sample_rate, encoding.datatype
        with setting_up(name):
            return make(device, antennas, rate, frequency, datatype=datatype, **settings)

    return Source(
        name, antennas, encoding.datatype, given.sample_rate, block, is_radio=True, is_live=True
    )


def _socket(name: str, pattern: str, address: str, antennas: int, given: Capture) -> Source:
    from .zeromq import zeromq_source

    encoding = given.encoding or encoding_of("cf32")

    def block(*_: Any) -> StreamBlock:
        return zeromq_source(
            address,
            antennas,
            pattern=pattern,
            format=encoding.name,
            idle=given.idle,
            as_stored=True,
        )

    return Source(name, antennas, encoding.datatype, given.sample_rate, block, is_live=True)


def _pipe(path: str, given: Capture) -> Source:
    name = "standard input" if path == "-" else path
    encoding, antennas = given.encoding, given.antennas
    if not (encoding and antennas):
        raise InputError(
            f"{name}: a pipe does not say what it holds; pass --format and --antennas."
        )
    if path == "-" and (sys.__stdin__ is None or os.isatty(0)):
        raise InputError("standard input is no pipe or file; send the samples into it.")

    def block(*_: Any) -> StreamBlock:
        return pipe_source(path, encoding, antennas, encoding.datatype)

    live = path != "-" or not stat.S_ISREG(os.fstat(0).st_mode)
    return Source(name, antennas, encoding.datatype, given.sample_rate, block, is_live=live)


def open_source(names: PathLike | Sequence[PathLike], given: Capture) -> Source:
    """No radio or socket is touched until the source's `block` is made."""
    paths = [os.fspath(p) for p in ([names] if isinstance(names, (str, os.PathLike)) else names)]
    only = paths[0] if len(paths) == 1 else ""
    live = None if os.path.exists(only) else _LIVE.fullmatch(only)
    kind = live[1].lower() if live else ""
    if given.radio and kind not in ("uhd", "soapy"):
        raise InputError(f"{paths[0]} is no radio; leave --radio out.")
    is_pipe = only == "-" or (os.path.exists(only) and stat.S_ISFIFO(os.stat(only).st_mode))
    if (live or is_pipe) and str(given.layout):
        raise InputError(f"{only}: {given.layout} serves only files; save the stream to one first.")
    if live:
        sockets = len(split_addresses(live[2] or "")) if kind == "zmq-req" else 0
        if not (antennas := given.antennas or sockets):
            raise InputError(f"{only}: the number of antennas is not known; pass --antennas M.")
        make = _socket if kind.startswith("zmq") else _radio
        return make(only, kind.removeprefix("zmq-"), live[2] or "", antennas, given)
    if re.match(r"(tcp|ipc)://", only):
        raise InputError(
            f"{only}: say which socket it is; write zmq-pull:{only}, or zmq-sub: or zmq-req:."
        )
    if is_pipe:
        return _pipe(only, given)
    recording = open_files(paths, given.encoding, given.antennas, given.sample_rate, given.layout)
    return recorded(paths[0], recording)


def recorded(name: str, recording: Recording) -> Source:
    def block(_: Frame, repeat: int, monitor: Any) -> StreamBlock:
        return play(recording, recording.datatype, repeat, monitor, mapped=True)

    layout = recording.antennas, recording.datatype, recording.sample_rate
    return Source(name, *layout, block, recording)
