"""gr-uhd's and gr-soapy's blocks behind one set of names. Times are in nanoseconds."""

from __future__ import annotations

import importlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..errors import InputError
from ..native import native
from ..phy.blocks import sample_format

SECOND = 10**9
_HOST_FORMATS = {"cf32": "fc32", "ci16": "sc16", "ci8": "sc8"}
# The rates that these drivers of SoapySDR take, whatever they list. Others are held to their lists,
# since many read back a rate that their radio does not make.
_UNLISTED_RATES = {"HackRF": (1e6, 20e6), "PlutoSDR": (65105, 61.44e6), "b200": (0, 61.44e6)}


class Driver(ABC):
    """Each setter returns what the radio reports afterwards."""

    kind: str
    finder: str  # the command that lists such radios
    radio: Any  # GNU Radio's block
    boards = 1

    def __init__(self, device: str, channels: int, datatype: str, sends: bool) -> None:
        self.device, self.channels, self.datatype, self.sends = device, channels, datatype, sends
        self.place = f"{self.kind}:{device}"
        try:
            self.module = importlib.import_module(f"gnuradio.{self.kind}")
        except ImportError:
            raise InputError(
                f"this GNU Radio lacks gr-{self.kind}; install one that has it."
            ) from None

    def failure(self, cause: object) -> str:
        words = " ".join(str(cause).split()).rstrip(".")
        return f"{self.place}: {words}; check the radio with `{self.finder}`."

    @contextmanager
    def complaints(self) -> Iterator[None]:
        """Turns the driver's exceptions into InputErrors."""
        try:
            yield
        except InputError:
            raise
        except (RuntimeError, ValueError, LookupError) as error:
            raise InputError(self.failure(error)) from None

    def set_subdevices(self, subdev: str) -> None:
        raise InputError(f"{self.place}: only UHD has subdevices; leave subdev out.")

    def has_pps(self) -> bool:
        """Whether the driver can read and set the time at a PPS edge."""
        return True

    def is_usrp(self) -> bool:
        return True

    def prepare_start(self, time: int) -> None:  # noqa: B027
        """Tells the driver, before its stream opens, when a transmission will begin."""

    @abstractmethod
    def open(self, lo_offset: float) -> None: ...
    @abstractmethod
    def settle_clock(self) -> None:
        """A B210 chooses its master clock anew for a stream of two channels, which scales its time.

        This lets it choose now, so that a time set afterwards holds.
        """

    @abstractmethod
    def stream(self) -> Any: ...
    @abstractmethod
    def reference(self, kind: str, board: int, name: str = "") -> str:
        """The source of `clock` or `time`, after setting it to `name` if there is one."""

    @abstractmethod
    def sensor(self, name: str, board: int) -> str | None: ...
    @abstractmethod
    def set_rate(self, rate: float) -> float: ...
    @abstractmethod
    def set_port(self, channel: int, port: str) -> None: ...
    @abstractmethod
    def set_frequency(self, channel: int, frequency: float) -> float: ...
    @abstractmethod
    def gain_range(self, channel: int) -> tuple[float, float]: ...
    @abstractmethod
    def set_gain(self, channel: int, gain: float) -> float: ...
    @abstractmethod
    def set_bandwidth(self, channel: int, width: float, exact: bool) -> float:
        """At least so wide, unless `exact`. Returns 0 if the radio has no filter to set."""

    @abstractmethod
    def now(self) -> int: ...
    @abstractmethod
    def last_pps(self, board: int) -> int: ...
    @abstractmethod
    def set_next_pps(self, second: int) -> None: ...


def _nanoseconds(time: Any) -> int:
    return int(time.get_full_secs() * SECOND + round(time.get_frac_secs() * SECOND))


class Uhd(Driver):
    kind, finder = "uhd", "uhd_find_devices"

    def open(self, lo_offset: float) -> None:
        uhd, self._lo_offset = self.module, lo_offset
        self._layout = uhd.stream_args(
            cpu_format=_HOST_FORMATS[self.datatype], channels=list(range(self.channels))
        )
        if self.sends:
            self.radio = uhd.usrp_sink(self.device, self._layout, "")
        else:
            self.radio = uhd.usrp_source(self.device, self._layout)
        self.boards = self.radio.get_num_mboards()

    def settle_clock(self) -> None:
        if self.channels != 2 or self.boards > 1 or "master_clock_rate" in self.device:
            return
        # gr-uhd makes its streamer in start(). A sink sends nothing until it has samples. A source
        # would begin to stream, so a second one on the same device, which does not, stands in.
        maker = (
            self.radio if self.sends else self.module.usrp_source(self.device, self._layout, False)
        )
        maker.start()

    def stream(self) -> Any:
        return native.hosted_stream(self.radio, self.channels, self.sends)

    def set_subdevices(self, subdev: str) -> None:
        for board in range(self.boards):
            self.radio.set_subdev_spec(subdev, board)

    def reference(self, kind: str, board: int, name: str = "") -> str:
        if name:
            getattr(self.radio, f"set_{kind}_source")(name, board)
        return str(getattr(self.radio, f"get_{kind}_source")(board))

    def sensor(self, name: str, board: int) -> str | None:
        if name not in self.radio.get_mboard_sensor_names(board):
            return None
        value = self.radio.get_mboard_sensor(name, board)
        return str(value.to_bool() if name.endswith("locked") else value.to_int()).lower()

    def set_rate(self, rate: float) -> float:
        self.radio.set_samp_rate(rate)
        return float(self.radio.get_samp_rate())

    def set_port(self, channel: int, port: str) -> None:
        self.radio.set_antenna(port, channel)

    def set_frequency(self, channel: int, frequency: float) -> float:
        offset = self._lo_offset
        request = self.module.tune_request(frequency, offset) if offset else frequency
        self.radio.set_center_freq(request, channel)
        return float(self.radio.get_center_freq(channel))

    def gain_range(self, channel: int) -> tuple[float, float]:
        span = self.radio.get_gain_range(channel)
        return span.start(), span.stop()

    def set_gain(self, channel: int, gain: float) -> float:
        self.radio.set_gain(gain, channel)
        return float(self.radio.get_gain(channel))

    def set_bandwidth(self, channel: int, width: float, exact: bool) -> float:
        span = self.radio.get_bandwidth_range(channel)
        if span.stop() > span.start():
            self.radio.set_bandwidth(min(max(width, span.start()), span.stop()), channel)
        return float(self.radio.get_bandwidth(channel))

    def now(self) -> int:
        return _nanoseconds(self.radio.get_time_now())

    def last_pps(self, board: int) -> int:
        return _nanoseconds(self.radio.get_time_last_pps(board))

    def set_next_pps(self, second: int) -> None:
        self.radio.set_time_next_pps(self.module.time_spec(second, 0.0))

    def prepare_start(self, time: int) -> None:
        self.radio.set_start_time(self.module.time_spec(time // SECOND, time % SECOND / SECOND))


class Soapy(Driver):
    kind, finder = "soapy", "SoapySDRUtil --find"

    def open(self, lo_offset: float) -> None:
        make = self.module.sink if self.sends else self.module.source
        layout = self.device, _HOST_FORMATS[self.datatype], self.channels, "", ""
        self._lo_offset, self._tunes_by_parts = lo_offset, False
        self._device = native.SoapyDevice(self.module.soapy_python.__file__, self.device)
        self.radio = make(*layout, [""], [""])
        if lo_offset and "BB" not in self.radio.list_frequencies(0):
            instead = (
                "" if self.sends else ", or move --frequency and give the way back as --offset"
            )
            raise InputError(
                f"{self.place}: this radio has no digital mixer; leave lo_offset out{instead}."
            )
        if lo_offset and any(own.key == "OFFSET" for own in self.radio.get_frequency_args_info(0)):
            # So that commands to GNU Radio's block keep the offset too.
            self.radio = make(*layout, [f"OFFSET={lo_offset}"], [""])
        for channel in range(self.channels):
            # An automatic gain would change the channel within a frame.
            if self.radio.has_gain_mode(channel):
                self.radio.set_gain_mode(channel, False)

    def settle_clock(self) -> None:
        if self.channels > 1:
            self._device.prepare(self.channels, self.sends, sample_format(self.datatype))

    def stream(self) -> Any:
        return self._device.stream(self.channels, self.sends, sample_format(self.datatype))

    def reference(self, kind: str, board: int, name: str = "") -> str:
        names = getattr(self.radio, f"list_{kind}_sources")()
        if name and name not in names:
            advice = f"use {' or '.join(names)}" if names else f"leave {kind} out"
            raise InputError(f"{self.place}: this driver has no {kind} source {name}; {advice}.")
        if name:
            getattr(self.radio, f"set_{kind}_source")(name)
        return str(getattr(self.radio, f"get_{kind}_source")())

    def sensor(self, name: str, board: int) -> str | None:
        # The Python binding of gr-soapy 3.10.5 returns a sensor's default, and never reads it.
        return self._device.read_sensor(name) if name in self.radio.list_sensors() else None

    def set_rate(self, rate: float) -> float:
        spans = self.radio.get_sample_rate_range(0)
        listed = [min(max(rate, span.minimum()), span.maximum()) for span in spans]
        nearest = min(listed, key=lambda own: abs(own - rate), default=rate)
        least, most = _UNLISTED_RATES.get(self._device.driver(), (nearest, nearest))
        for channel in range(self.channels):
            self._device.set_rate(self.sends, channel, min(max(rate, least), most))
        rates = [float(self.radio.get_sample_rate(channel)) for channel in range(self.channels)]
        return max(rates, key=lambda got: abs(got - rate))

    def set_port(self, channel: int, port: str) -> None:
        self.radio.set_antenna(channel, port)

    def set_frequency(self, channel: int, frequency: float) -> float:
        radio, offset = self.radio, self._lo_offset
        if not offset:
            radio.set_frequency(channel, frequency)
        elif not self._tunes_by_parts:
            self._device.tune(self.sends, channel, frequency, offset)
            # The LimeSDR's driver lists the offset, and drops it.
            moved = radio.get_frequency(channel, "RF") - radio.get_frequency(channel)
            self._tunes_by_parts = abs(moved) < abs(offset) / 2
        if not self._tunes_by_parts:
            return float(radio.get_frequency(channel))
        radio.set_frequency(channel, "RF", frequency + offset)
        oscillator = radio.get_frequency(channel, "RF")
        radio.set_frequency(channel, "BB", frequency - oscillator)
        return float(oscillator + radio.get_frequency(channel, "BB"))

    def gain_range(self, channel: int) -> tuple[float, float]:
        span = self.radio.get_gain_range(channel)
        return span.minimum(), span.maximum()

    def set_gain(self, channel: int, gain: float) -> float:
        self.radio.set_gain(channel, gain)
        return float(self.radio.get_gain(channel))

    def set_bandwidth(self, channel: int, width: float, exact: bool) -> float:
        spans = self.radio.get_bandwidth_range(channel)
        if not spans:
            return 0.0
        enough = [max(width, span.minimum()) for span in spans if span.maximum() >= width]
        listed = min(enough, default=max(span.maximum() for span in spans))
        self.radio.set_bandwidth(channel, listed)
        # The Pluto's driver lists only some of the widths that it takes.
        if listed != width and (exact or not enough):
            with suppress(RuntimeError, ValueError):
                self.radio.set_bandwidth(channel, width)
        return float(self.radio.get_bandwidth(channel))

    def now(self) -> int:
        return int(self.radio.get_hardware_time(""))

    def is_usrp(self) -> bool:
        return self._device.driver() in ("b200", "e3xx", "n3xx", "x300", "x4xx")

    def has_pps(self) -> bool:
        return bool(self.radio.has_hardware_time("PPS"))

    def last_pps(self, board: int) -> int:
        return int(self.radio.get_hardware_time("PPS"))

    def set_next_pps(self, second: int) -> None:
        self.radio.set_hardware_time(second * SECOND, "PPS")
