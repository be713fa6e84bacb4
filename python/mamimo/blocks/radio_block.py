"""What the sources and the sinks of radios share: checked settings, and a watch on the stream."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from typing import Any

from gnuradio import gr

from ..errors import InputError
from ..frame.model import MAX_ANTENNAS
from ..recordings.sigmf import SAMPLE_BYTES
from . import references
from .drivers import Driver

_STALL_SECONDS = 1.05
_TUNING_ERROR, _NOTABLE_TUNING_ERROR = 1e3, 50.0  # Hz
_RATE_ERROR = 1e-6
_GAIN_STEP = 1.0  # dB


def check_stream(antennas: int, sample_rate: float, what: str) -> None:
    if not (1 <= antennas <= MAX_ANTENNAS and 0 < sample_rate < math.inf):
        raise InputError(f"{what}: give 1 to {MAX_ANTENNAS} antennas and a sample rate above 0.")


class _Handle:
    """GNU Radio's block for a radio. Ours runs the stream, so ours takes its message edges."""

    def __init__(self, radio: Any, host: Any) -> None:
        self._radio, self.to_basic_block = radio, host.to_basic_block

    def __getattr__(self, name: str) -> Any:
        return getattr(self._radio, name)


class RadioBlock(gr.hier_block2):
    def __init__(self, driver: Driver, sample_rate: float) -> None:
        check_stream(driver.channels, sample_rate, driver.place)
        vectors = gr.io_signature(1, 1, driver.channels * SAMPLE_BYTES[driver.datatype])
        sides = vectors, gr.io_signature(0, 0, 0)
        gr.hier_block2.__init__(self, "mamimo_radio", *(sides if driver.sends else sides[::-1]))
        self._driver, self._rate, self._channels = driver, sample_rate, range(driver.channels)
        self._remarks: dict[str, str] = {}
        self._progress: tuple[Any, ...] = ()
        self._looked_at, self._still = 0.0, 0.0

    def _set_up(
        self, clock: str, time: str, port: str, subdev: str, bandwidth: float, lo_offset: float
    ) -> None:
        driver, rate = self._driver, self._rate
        driver.open(lo_offset)
        self._clocks = references.choose_references(driver, "clock", clock)
        self._times = references.choose_references(driver, "time", time)
        references.wait_for_lock(driver, self._clocks)
        if unchecked := references.boards_whose_lock_is(None, driver, self._clocks):
            self._remark(
                "reference",
                f"the radio cannot tell whether it is locked to its {self._clocks[unchecked[0]]} "
                "clock, so that is not checked; a missing reference shows as a carrier offset.",
            )
        if subdev:
            driver.set_subdevices(subdev)
        self._set_rate(rate)
        for channel in self._channels if port else ():
            driver.set_port(channel, port)
        wanted = bandwidth or rate + 2 * abs(lo_offset)
        narrowest = min(
            driver.set_bandwidth(channel, wanted, bool(bandwidth)) for channel in self._channels
        )
        if 0 < narrowest < 0.75 * wanted:
            self._remark(
                "bandwidth",
                f"the radio's analogue bandwidth is {narrowest:.4g} Hz, not {wanted:.4g}; it may "
                "cut the edges of the band.",
            )

    def _set_rate(self, rate: float) -> None:
        # Drivers take the nearest rate that they can make, and only warn.
        driver = self._driver
        # The radio's time stamps count at its own rate, however near that is.
        made = self._rate = driver.set_rate(rate)
        if abs(made / rate - 1) <= _RATE_ERROR:
            return
        # A higher rate is sure to have room for the signal.
        higher = (driver.set_rate(rate * 1.1**step) for step in range(8))
        usable = made
        with suppress(RuntimeError, ValueError):
            usable = next((own for own in higher if own > rate), made)
        text = (
            f"{driver.place}: the radio runs at {made:.10g} samples a second, not {rate:.10g}; "
            f"pass --rate {usable:.10g} --resample"
        )
        if driver.is_usrp():
            text += (
                ", or set the master clock to a multiple of the rate in the device arguments. For "
                "5G that is master_clock_rate=184.32e6 on an X310, and 122.88e6 on an N310"
            )
        raise InputError(f"{text}.")

    def _attach(self, block: Any, *before: Any) -> None:
        self._block, self.radio = block, _Handle(self._driver.radio, block)
        self.connect(*((self, *before, block) if self._driver.sends else (block, self)))

    def _remark(self, topic: str, text: str) -> None:
        if text != self._remarks.get(topic):
            gr.logger("mamimo_radio").warn(text)
        self._remarks[topic] = text

    def _tune(self, frequency: float, strict: bool) -> None:
        with self._driver.complaints():
            tuned = [self._driver.set_frequency(channel, frequency) for channel in self._channels]
        worst = max(tuned, key=lambda own: abs(own - frequency))
        text = f"the radio is tuned to {worst:.11g} Hz, not {frequency:.11g}"
        if strict and not abs(worst - frequency) <= _TUNING_ERROR:
            raise InputError(f"{self._driver.place}: {text}; use a frequency within its range.")
        if abs(worst - frequency) > _NOTABLE_TUNING_ERROR:
            self._remark("frequency", f"{text}.")

    def set_gain(self, gain: float) -> None:
        driver = self._driver
        for channel in self._channels:
            with driver.complaints():
                least, most = driver.gain_range(channel)
                span = f"its range is {least:g} to {most:g} dB"
                if driver.sends and not least <= gain <= most:
                    raise InputError(f"{driver.place}: the gain is {gain:g} dB, and {span}.")
                got = driver.set_gain(channel, min(max(gain, least), most))
            if abs(got - gain) > _GAIN_STEP:
                self._remark("gain", f"the radio's gain is {got:g} dB, not {gain:g}; {span}.")

    def stalled(self) -> bool:
        """Whether the driver has kept the block waiting for over a second. Ask often."""
        status, now = self._block.status(), time.monotonic()
        progress = status.samples, status.started
        # The time for which this process was suspended is not the driver's.
        waited = min(now - self._looked_at, 0.3)
        self._still = self._still + waited if status.waiting and progress == self._progress else 0
        self._progress, self._looked_at = progress, now
        return self._still > _STALL_SECONDS

    def error(self) -> str:
        """Why the block stopped; empty while all is well."""
        cause = self._block.error()
        if cause and "format" in cause.lower() and not self._driver.sends:
            cause += f" (it was asked for {self._driver.datatype}, and all radios have cf32)"
        return self._driver.failure(cause) if cause else ""

    def warnings(self) -> list[str]:
        """What has gone wrong without stopping the block: refused settings and stream errors."""
        found, status = list(self._remarks.values()), self._block.status()
        if status.troubles:
            found.append(
                f"the radio's driver reported {status.troubles} error"
                f"{'s' * (status.troubles > 1)}, the last being: {status.trouble.rstrip('.')}."
            )
        if self.stalled():
            return [*found, "the radio's driver does not answer; reconnect the radio."]
        try:
            with self._driver.complaints():
                unlocked = references.unlocked_boards(self._driver, self._clocks)
        except InputError as error:
            return [*found, str(error)]
        return found + [
            f"board {board} has lost its {self._clocks[board]} clock; check the 10 MHz cable."
            for board in unlocked
        ]
