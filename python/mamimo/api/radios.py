"""Radios with a port for each antenna, through GNU Radio's UHD and Soapy sources."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from gnuradio import gr

from ..errors import InputError
from ..frame.model import MAX_ANTENNAS
from ..native import native
from ..phy.blocks import StreamBlock, sample_format
from ..recordings.sigmf import SAMPLE_BYTES

_HOST_FORMATS = {"cf32": "fc32", "ci16": "sc16", "ci8": "sc8"}
_CUSHION = 0.02  # seconds of samples that each port holds while the receiver is busy


def _check(antennas: int, sample_rate: float, what: str) -> None:
    if not (1 <= antennas <= MAX_ANTENNAS and 0 < sample_rate < math.inf):
        raise InputError(f"{what}: give 1 to {MAX_ANTENNAS} antennas and a sample rate above 0.")


def interleaver(antennas: int, sample_rate: float, *, datatype: str = "cf32") -> StreamBlock:
    """A stream for each antenna to antenna vectors. A gap on one input becomes a gap on all.

    `sample_rate` (Hz) turns the `rx_time` tags of the inputs into counts of lost samples.
    """
    _check(antennas, sample_rate, "interleaver")
    return native.interleaver(antennas, sample_format(datatype), sample_rate)


@contextmanager
def _driver(name: str, device: str) -> Iterator[Any]:
    """GNU Radio's module for a kind of radio, whose complaints become InputErrors."""
    try:
        module = importlib.import_module(f"gnuradio.{name}")
    except ImportError:
        raise InputError(f"this GNU Radio lacks gr-{name}; install one that has it.") from None
    try:
        yield module
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError) as error:
        tool = "uhd_find_devices" if name == "uhd" else "SoapySDRUtil --find"
        cause = " ".join(str(error).split())
        raise InputError(f"{name}:{device}: {cause}; check the radio with `{tool}`.") from None


class _Radio(gr.hier_block2):
    def __init__(self, antennas: int, sample_rate: float, datatype: str) -> None:
        self._interleaver = interleaver(antennas, sample_rate, datatype=datatype)
        self._channels, self._rate = range(antennas), sample_rate
        self._datatype = sample_format(datatype).name
        vectors = gr.io_signature(1, 1, antennas * SAMPLE_BYTES[self._datatype])
        gr.hier_block2.__init__(self, "mamimo_radio", gr.io_signature(0, 0, 0), vectors)

    def _attach(self, radio: Any, rate: float, place: str) -> None:
        # Drivers take the nearest rate that they can make, and only warn.
        if abs(rate / self._rate - 1) > 1e-6:
            raise InputError(
                f"{place}: the radio runs at {rate:.10g} samples a second, not {self._rate:.10g}; "
                "set its master clock to a multiple of that in the device arguments."
            )
        self.radio = radio
        radio.set_min_output_buffer(
            int(min(_CUSHION * rate, (1 << 25) / len(self._channels))) + 8192
        )
        for channel in self._channels:
            self.connect((radio, channel), (self._interleaver, channel))
        self.connect(self._interleaver, self)

    def _each(self, setter: Callable[[int], Any]) -> None:
        for channel in self._channels:
            setter(channel)

    def error(self) -> str:
        """Why the block stopped; empty while all is well."""
        return str(self._interleaver.error())


class uhd_source(_Radio):
    """The first `antennas` channels of the USRPs that `device` names, as antenna vectors.

    `sample_rate` and `frequency` are in Hz, and `gain` is in dB.
    `clock` and `time` name the references of all boards, such as `external`. `port` is the
    connector and `subdev` the subdevice specification. `radio` is GNU Radio's own block.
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
    ) -> None:
        super().__init__(antennas, sample_rate, datatype)
        with _driver("uhd", device) as uhd:
            channels, host = list(self._channels), _HOST_FORMATS[self._datatype]
            radio = uhd.usrp_source(device, uhd.stream_args(cpu_format=host, channels=channels))
            for board in range(radio.get_num_mboards()):
                if clock:
                    radio.set_clock_source(clock, board)
                if time:
                    radio.set_time_source(time, board)
                if subdev:
                    radio.set_subdev_spec(subdev, board)
            radio.set_samp_rate(sample_rate)
            # UHD aligns channels by their time stamps, so all boards need the same time.
            if time or radio.get_num_mboards() > 1:
                radio.set_time_unknown_pps(uhd.time_spec(0))
            self._attach(radio, radio.get_samp_rate(), f"uhd:{device}")
            if port:
                self._each(lambda channel: radio.set_antenna(port, channel))
            self.set_frequency(frequency)
            self.set_gain(gain)

    def set_frequency(self, frequency: float) -> None:
        self._each(lambda channel: self.radio.set_center_freq(frequency, channel))

    def set_gain(self, gain: float) -> None:
        self._each(lambda channel: self.radio.set_gain(gain, channel))


class soapy_source(_Radio):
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
    ) -> None:
        super().__init__(antennas, sample_rate, datatype)
        with _driver("soapy", device) as soapy:
            radio = soapy.source(
                device, _HOST_FORMATS[self._datatype], antennas, "", "", [""], [""]
            )
            if clock:
                radio.set_clock_source(clock)
            if time:
                radio.set_time_source(time)
            self._each(lambda channel: radio.set_sample_rate(channel, sample_rate))
            self._attach(radio, radio.get_sample_rate(0), f"soapy:{device}")
            if port:
                self._each(lambda channel: radio.set_antenna(channel, port))
            # An automatic gain would change the channel within a frame.
            self._each(lambda channel: radio.set_gain_mode(channel, False))
            # Tuning also asks for the first rx_time tag, from which gaps are measured.
            self.set_frequency(frequency)
            self.set_gain(gain)

    def set_frequency(self, frequency: float) -> None:
        self._each(lambda channel: self.radio.set_frequency(channel, frequency))

    def set_gain(self, gain: float) -> None:
        self._each(lambda channel: self.radio.set_gain(channel, gain))
