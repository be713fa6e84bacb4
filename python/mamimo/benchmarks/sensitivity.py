"""The SNR that the kernels need on the main job, against the prototypes on the same samples."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..base.arrays import Index
from ..frame import Frame
from ..phy import kernels, ofdm, transport
from ..phy.samples import to_float
from ..receivers.linear import detector, smoothing
from ..receivers.table import find_receiver
from ..study.results import Curve
from . import Result, sized
from .workload import workload

FRAMES = 40
_SNRS_DB = (-10.8, -10.4, -10.0, -9.6)


def _prototype_crcs(frame: Frame, stored: Index, slot: int) -> list[bool | None]:
    grid = ofdm.demodulate(frame, to_float(stored), slot)
    values, sinr = detector.detect(grid, smoothing.estimate(frame, grid, slot))
    return [
        transport.decode(own, values[user][data], sinr[user][data]).crc
        for user, (own, data) in enumerate(zip(frame.transports, frame.is_data, strict=True))
    ]


def _error_rates(snr_db: float) -> tuple[float, float]:
    """Of the prototypes' blocks and the kernels'."""
    slow: list[bool | None] = []
    fast: list[bool | None] = []
    with workload(snr_db=snr_db, frames=sized(FRAMES, 1)) as load:
        frame = load.frame
        demodulator = kernels.demodulator(frame)
        rest = find_receiver("lmmse").chain(frame, load.antennas)
        for number, stored in enumerate(load.stored):
            slot = number % frame.period
            slow += _prototype_crcs(frame, stored, slot)
            fast += [block[1] for block in rest.run(demodulator.run(stored, slot), slot)]
    return slow.count(False) / len(slow), fast.count(False) / len(fast)


def sensitivity() -> Iterator[Result]:
    snrs_db = sized(_SNRS_DB, _SNRS_DB[::3])
    rates = np.transpose([_error_rates(snr_db) for snr_db in snrs_db])
    floor = np.full(len(snrs_db), 0.05 / FRAMES)
    slow, fast = (Curve(np.array(snrs_db), own, own, own, floor) for own in rates)
    measure = "More SNR than the prototypes for 10% block errors"
    yield Result("kernel_loss", measure, slow.gain_over(fast, 0.1), "dB", at_most=0.1)
