"""Radios with a port for each antenna, as sources of antenna vectors."""

from __future__ import annotations

from typing import Any

from ..native import native
from ..phy.blocks import StreamBlock, sample_format
from .drivers import Driver, Soapy, Uhd
from .radio_block import RadioBlock, check_stream
from .references import set_common_time


def interleaver(antennas: int, sample_rate: float, *, datatype: str = "cf32") -> StreamBlock:
    """A stream for each antenna to antenna vectors. A gap on one input becomes a gap on all.

    `sample_rate` (Hz) turns the `rx_time` tags of the inputs into counts of lost samples.
    """
    check_stream(antennas, sample_rate, "interleaver")
    return native.interleaver(antennas, sample_format(datatype), sample_rate)


class _Source(RadioBlock):
    def __init__(
        self, driver: Driver, sample_rate: float, frequency: float, gain: float, **settings: Any
    ) -> None:
        super().__init__(driver, sample_rate)
        with driver.complaints():
            self._set_up(**settings)
            self._tune(frequency, strict=True)
            self.set_gain(gain)
            # UHD aligns channels by their time stamps, so all boards need the same time.
            if (settings["time"] or driver.boards > 1) and driver.has_pps():
                set_common_time(driver, self._times[0])
            layout = driver.channels, sample_format(driver.datatype), self._rate
            self._attach(native.radio_source(driver.stream(), driver.radio, *layout))
        if {"driver=mamimo", "paced=0"} <= set(driver.device.replace(" ", "").split(",")):
            self._block.run_unpaced()

    def set_frequency(self, frequency: float) -> None:
        self._tune(frequency, strict=False)

    def stop_after(self, samples: int) -> None:
        """Ends the stream after so many samples, with no block in between to copy them."""
        self._block.stop_after(samples)

    def status(self) -> dict[str, Any]:
        """The `samples` so far, `overflows`, `samples_lost`, and the radio's `start` time."""
        now = self._block.status()
        return {
            "samples": now.samples,
            "overflows": now.lapses,
            "samples_lost": now.samples_lost,
            "start": now.start if now.stamped else None,
        }

    def news(self) -> list[str]:
        """What someone who is waiting for the run should know now."""
        if self.stalled():
            began = self._block.status().samples
            self._remark(
                "silence",
                "the radio stopped sending samples for over a second; check its cable."
                if began
                else "the radio took over a second to send its first samples.",
            )
            return [f"warning: {self._driver.place} has sent no samples for over a second."]
        return []

    def warnings(self) -> list[str]:
        """What has gone wrong without stopping the block: refused settings and stream errors."""
        now, found = self._block.status(), super().warnings()
        if now.lapses:
            found.append(
                f"the radio overflowed {now.lapses} time{'s' * (now.lapses > 1)}"
                f"{'' if now.stamped else ', and has no clock to tell how much was lost'}; use a "
                "lower sample rate or fewer antennas if the host cannot keep up."
            )
        return found


class uhd_source(_Source):
    """The first `antennas` channels of the USRPs that `device` names, as antenna vectors.

    `sample_rate` and `frequency` are in Hz, and `gain` is in dB. `clock` and `time` name the
    references, such as `external`: one name for all boards, or one for each with commas between.
    `port` is the connector and `subdev` the subdevice specification. `lo_offset` (Hz) moves the
    oscillator's leakage from the centre, and `bandwidth` (Hz) is that of the analogue filter; by
    default it spans the sampled band. `radio` has the methods of GNU Radio's own block.
    """

    def __init__(
        self,
        device: str,
        antennas: int,
        sample_rate: float,
        frequency: float,
        *,
        gain: float = 0.0,
        clock: str = "",
        time: str = "",
        port: str = "",
        subdev: str = "",
        datatype: str = "cf32",
        bandwidth: float = 0.0,
        lo_offset: float = 0.0,
    ) -> None:
        driver = Uhd(device, antennas, sample_format(datatype).name, sends=False)
        super().__init__(
            driver, sample_rate, frequency, gain, clock=clock, time=time, port=port, subdev=subdev,
            bandwidth=bandwidth, lo_offset=lo_offset,
        )  # fmt: skip


class soapy_source(_Source):
    """As `uhd_source`, for a SoapySDR device such as `driver=lime`."""

    def __init__(
        self,
        device: str,
        antennas: int,
        sample_rate: float,
        frequency: float,
        *,
        gain: float = 0.0,
        clock: str = "",
        time: str = "",
        port: str = "",
        datatype: str = "cf32",
        bandwidth: float = 0.0,
        lo_offset: float = 0.0,
    ) -> None:
        driver = Soapy(device, antennas, sample_format(datatype).name, sends=False)
        super().__init__(
            driver, sample_rate, frequency, gain, clock=clock, time=time, port=port, subdev="",
            bandwidth=bandwidth, lo_offset=lo_offset,
        )  # fmt: skip
