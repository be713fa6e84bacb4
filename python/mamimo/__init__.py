"""A massive MIMO uplink receiver for GNU Radio.

`__all__` lists the public names. Modules below this one may change between releases.

Wherever a `frame` is taken, that is a Frame, the path of a description, or a mapping of its keys.
A stream item is a vector with one sample of each of the `antennas`; its `datatype` is `cf32`,
`ci16` or `ci8`. Bad input raises InputError.
"""

# ruff: noqa: F405
from __future__ import annotations

import sys
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

# A CMake installation keeps here what the system's Python lacks, so that GRC finds it too.
if Path(__file__).with_name("_requirements").is_dir():
    sys.path.insert(0, str(Path(__file__).with_name("_requirements")))

from .errors import InputError
from .frame import Frame, load_frame

__version__ = "0.1.0"
__all__ = [
    "Frame",
    "InputError",
    "bit_error_meter",
    "block_log",
    "channel",
    "channel_probe",
    "check_block",
    "dashboard",
    "decode",
    "decode_llrs",
    "decoder",
    "demodulate",
    "detector",
    "em_sp",
    "equalize",
    "estimate",
    "example",
    "fbmc_demodulator",
    "file_source",
    "front_end",
    "fse",
    "interference_rejector",
    "interleaver",
    "link_probe",
    "load_frame",
    "miced",
    "mvu_estimator",
    "ofdm_demodulator",
    "packet_decoder",
    "pilot_estimator",
    "propagate",
    "random_payloads",
    "receive",
    "receive_arrays",
    "receive_recording",
    "receiver",
    "sigmf_sink",
    "sigmf_source",
    "simulate",
    "simulate_arrays",
    "sliding",
    "soapy_sink",
    "soapy_source",
    "sweep",
    "symbol_probe",
    "synchronizer",
    "transmit",
    "transmitter",
    "try_setter",
    "uhd_sink",
    "uhd_source",
    "wdrced",
    "zeromq_sink",
    "zeromq_source",
]

if TYPE_CHECKING:
    from ._public import *  # noqa: F403
else:
    # Loading these late keeps start-up quick, and lets `doctor` run without the compiled module.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module("._public", __name__), name)

    def __dir__() -> list[str]:
        return __all__
