"""Turns what `mamimo transmit` is given into a sink for vectors of users."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..base.inputs import check_outputs
from ..blocks.files import sigmf_sink
from ..blocks.front_end import resampler_to
from ..blocks.radio_settings import radio_settings
from ..blocks.waiting import setting_up
from ..errors import InputError
from ..frame import Frame
from ..native import native
from ..phy.blocks import sample_format
from ..recordings.sigmf import DATA, META, SAMPLE_BYTES, stem_of
from .simulation import recording_files, write_description

_LIVE = re.compile(r"(uhd|soapy|zmq-push|zmq-pub|zmq-rep)(?::(.*))?", re.IGNORECASE | re.DOTALL)


@dataclass(frozen=True)
class Sink:
    """Nothing is opened until `blocks` is called."""

    name: str
    datatype: str | None = None
    frequency: float | None = None
    radio: Mapping[str, Any] = field(default_factory=dict)
    start: int | None = None  # Unix time

    @property
    def kind(self) -> str:
        if live := _LIVE.fullmatch(self.name):
            return live[1].lower()
        if self.name == "-" or self.name.endswith((META, DATA)):
            return "stdout" if self.name == "-" else "sigmf"
        raise InputError(
            f"{self.name}: that is no sink; use STEM{META}, - (standard output), uhd:ARGS, "
            "soapy:ARGS, zmq-push:ADDRESS, zmq-pub:ADDRESS or zmq-rep:ADDRESS."
        )

    @property
    def is_radio(self) -> bool:
        return self.kind in ("uhd", "soapy")

    @property
    def keeps_time(self) -> bool:
        """Whether it takes samples at their own rate, whoever listens."""
        return self.is_radio or self.kind == "zmq-pub"

    def check(self) -> None:
        if self.is_radio and not self.frequency:
            raise InputError(
                f"{self.name}: a radio transmits only on a frequency that you give it; pass "
                "--frequency HZ, for which you need a licence or a cable."
            )
        if self.is_radio and self.datatype not in (None, "cf32"):
            raise InputError(f"{self.name}: a radio is always given cf32; leave --format out.")
        if not self.is_radio and (self.radio or self.start is not None):
            raise InputError(f"{self.name} is no radio; leave --radio and --start out.")
        if self.kind == "stdout" and os.isatty(1):
            raise InputError("standard output is a terminal; send the samples into a pipe or file.")

    def blocks(self, frame: Frame, channels: int, frames: int, rate: float) -> list[Any]:
        """In a chain, with the sink last, at `rate`. At least so many `frames` will come."""
        kind, datatype, target = self.kind, self.datatype or "cf32", self.name.partition(":")[2]
        if self.is_radio:
            from ..blocks.radio_sinks import soapy_sink, uhd_sink

            make = uhd_sink if kind == "uhd" else soapy_sink
            settings: dict[str, Any] = radio_settings(kind, self.radio)
            settings |= {"start": self.start, "sample_rate": rate}
            with setting_up(self.name):
                return [make(target, frame, channels, self.frequency or 0, **settings)]
        chain = resampler_to(rate, frame, channels)
        if kind == "stdout":
            return [
                *chain,
                native.pipe_sink(1, "standard output", channels, sample_format(datatype)),
            ]
        if kind == "sigmf":
            return [*chain, self._recording(frame, channels, frames, datatype, rate)]
        from gnuradio.blocks import throttle

        from ..blocks.zeromq_sink import zeromq_sink

        if self.keeps_time:
            chain.append(throttle(8 * channels, rate))
        pattern = kind.removeprefix("zmq-")
        return [*chain, zeromq_sink(target, channels, pattern=pattern, format=datatype)]

    def _recording(
        self, frame: Frame, channels: int, frames: int, datatype: str, rate: float
    ) -> Any:
        stem = stem_of(self.name)
        check_outputs(recording_files(frame, stem))
        stem.parent.mkdir(parents=True, exist_ok=True)
        size = (
            frame.samples_in(frames) * rate / frame.sample_rate * channels * SAMPLE_BYTES[datatype]
        )
        if size > shutil.disk_usage(stem.parent).free:
            raise InputError(f"{stem}: the disk has no room for {size / 1e9:.3g} GB; send less.")
        write_description(frame, stem)
        frequency = self.frequency or frame.description.get("carrier_frequency")
        return sigmf_sink(stem, channels, rate, datatype=datatype, frequency=frequency)
