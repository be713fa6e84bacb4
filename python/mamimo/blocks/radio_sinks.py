"""Radios that transmit: one user on each channel."""

from __future__ import annotations

import math
from typing import Any

from ..errors import InputError
from ..frame import Frame, load_frame
from ..frame.description import FrameSource
from ..native import native
from .drivers import SECOND, Driver, Soapy, Uhd
from .front_end import resampler_to
from .radio_block import RadioBlock
from .references import cycle_of, first_start, is_shared, set_common_time

_LONGEST_START = 15.0  # seconds; some drivers calibrate while their stream starts
_DOUBTFUL_EDGE = 0.3  # seconds from a whole second of the host's clock


class _Timetable:
    """The start of a timed transmission, which the block asks for as its stream opens."""

    def __init__(self, driver: Driver, frame: Frame, second: int | None) -> None:
        self._driver, self._frame, self._second = driver, frame, second
        self.start: int | None = None

    def begin(self) -> tuple[int, float]:
        self.start = first_start(self._frame, self._driver.now(), self._second)
        self._driver.prepare_start(self.start)
        return self.start // SECOND, self.start % SECOND / SECOND

    def elapsed(self) -> float:
        return (self._driver.now() - (self.start or 0)) / SECOND


class _Sink(RadioBlock):
    _kind: type[Driver]

    def __init__(
        self,
        device: str,
        frame: FrameSource,
        channels: int,
        frequency: float,
        *,
        gain: float | None = None,
        clock: str = "",
        time: str = "",
        port: str = "",
        subdev: str = "",
        bandwidth: float = 0.0,
        lo_offset: float = 0.0,
        start: int | None = None,
        sample_rate: float = 0.0,
    ) -> None:
        frame, driver = load_frame(frame), self._kind(device, channels, "cf32", sends=True)
        if not 0 < frequency < math.inf:
            raise InputError(f"{driver.place}: give the frequency on which you may transmit.")
        super().__init__(driver, sample_rate or frame.sample_rate)
        resampler = resampler_to(self._rate, frame, channels)
        self._timetable: _Timetable | None = None
        with driver.complaints():
            self._set_up(clock, time, port, subdev, bandwidth, lo_offset)
            self.set_gain(driver.gain_range(0)[0] if gain is None else gain)
            self.set_frequency(frequency)
            if time or driver.boards > 1:
                self._keep_time(frame, start)
            elif start is not None:
                raise InputError(f"{driver.place}: a start time needs a PPS; set time=external.")
            table = self._timetable
            timing = table and native.Timing(table.begin, table.elapsed)
            self._attach(
                native.radio_sink(driver.stream(), driver.radio, channels, self._rate, timing),
                *resampler,
            )

    def _keep_time(self, frame: Frame, start: int | None) -> None:
        driver = self._driver
        if not driver.has_pps():
            raise InputError(f"{driver.place}: this driver cannot start on a PPS; leave time out.")
        miss = set_common_time(driver, self._times[0])
        if miss > _DOUBTFUL_EDGE and 1 % cycle_of(frame):
            self._remark(
                "second",
                f"the PPS edge is {miss:.2f} s from a whole second of this host's clock, so other "
                "users may count a different second; set the hosts' clocks by NTP from that PPS.",
            )
        if is_shared(self._times[0]) and not is_shared(self._clocks[0]):
            self._remark(
                "clock",
                "the radio shares its time but not its clock, so it will drift out of step with "
                "the other users; set clock too.",
            )
        if start is not None and start * SECOND <= driver.now():
            raise InputError(
                f"{driver.place}: the start, {start}, has passed, for it is now "
                f"{driver.now() // SECOND}; give a later one."
            )
        self._timetable = _Timetable(driver, frame, start)

    def set_frequency(self, frequency: float) -> None:
        self._tune(frequency, strict=True)

    def status(self) -> dict[str, Any]:
        """The `samples` sent, the `underflows`, and the Unix time of a timed `start`."""
        now, start = self._block.status(), self._timetable and self._timetable.start
        return {"samples": now.samples, "underflows": now.lapses, "start": start and start / SECOND}

    def error(self) -> str:
        """Why the block stopped; empty while all is well."""
        hung = self.stalled() and (self._block.status().started or self._still > _LONGEST_START)
        cause = "the radio takes no more samples, and may still be on the air" if hung else ""
        return super().error() or (cause and self._driver.failure(cause))

    def news(self) -> list[str]:
        """What someone who is waiting for the run should know now."""
        now = self._block.status()
        if self.stalled() and not now.started:
            return [f"warning: {self._driver.place} has not started its stream after a second."]
        return ["warning: the radio has begun to underflow."] if now.lapses else []

    def warnings(self) -> list[str]:
        """What has gone wrong without stopping the block: refused settings and underflows."""
        now, found = self._block.status(), super().warnings()
        if now.lapses:
            found.append(
                f"the radio ran out of samples {now.lapses} time{'s' * (now.lapses > 1)}, and the "
                "frames of those moments are lost; use a lower sample rate or a quieter host."
            )
        return found


class uhd_sink(_Sink):
    """Transmits cf32 vectors of `channels` users, at the frame's sample rate, from USRPs.

    This needs a licence for `frequency` (Hz), or a cable. `gain` is in dB, and by default the
    radio's lowest. With a `sample_rate` (Hz) the radio runs at that, and the samples are resampled
    to it. The other settings are those of `uhd_source`.

    With `time`, such as `external` or `gpsdo`, the radio's clock is set to Unix time at a PPS edge,
    and the first sample leaves at a start of slot 0 as counted from the epoch: the first from the
    second `start` on, or from the next. Users on separate radios are then in step.
    """

    _kind = Uhd


class soapy_sink(_Sink):
    """As `uhd_sink`, for a SoapySDR device such as `driver=lime`."""

    _kind = Soapy
