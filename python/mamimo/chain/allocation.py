"""A frame's bands as frames of their own, for NumPy stages and prototypes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..frame import Frame
from ..frame.nr.frame import ScheduledFrame
from ..frame.transport import Transport
from ..phy import kernels


class Band(NamedTuple):
    """A rectangle of the grid, and the layers on it. See lib/kernels/stages/allocation.h."""

    frame: Frame  # with those layers as its users, and nothing but the rectangle
    slot: int  # in that frame
    symbols: slice
    subcarriers: slice
    region: int
    layers: list[int]  # [user]: its index in the allocation
    clusters: list[list[list[int]]]  # [user][cluster]: the symbols of its pilots, within the band
    spans: list[tuple[int, int]]  # [user]: the symbols that it sends in; empty if all always do

    @property
    def area(self) -> tuple[slice, slice]:
        """Its index in a grid."""
        return self.symbols, self.subcarriers


def band_frame(frame: Frame, band: Any) -> Frame:
    """Of a native band. Without a schedule, that is the frame itself."""
    if not isinstance(frame, ScheduledFrame):
        return frame
    pilots, gains, bits = band.arrays()
    places = np.count_nonzero(gains, axis=(1, 2)).tolist()
    symbols = np.s_[:, band.first_symbol : band.first_symbol + pilots.shape[1]]
    return replace(
        frame.carrier,
        cyclic_prefix=frame.cyclic_prefix[symbols],
        symbol_phase=frame.symbol_phase[symbols],
        pilots=pilots,
        pilot_scrambling=np.broadcast_to(np.complex64(1), (frame.period, *pilots.shape[1:])),
        data_gain=gains,
        transports=tuple(
            Transport(n, each, n * each) for n, each in zip(places, bits, strict=True)
        ),
    )


def bands_of(frame: Frame, given: list[Any]) -> list[Band]:
    """`given`: an allocation's bands or assignments."""
    bands = []
    for band in given:
        own = band_frame(frame, band)
        symbols = slice(band.first_symbol, band.first_symbol + own.symbols)
        subcarriers = slice(band.first, band.first + own.subcarriers)
        rest = band.region, band.layers, band.clusters, band.spans
        bands.append(Band(own, band.slot, symbols, subcarriers, *rest))
    return bands


def typical_frame(frame: Frame) -> Frame:
    """A frame whose users never change: this one, or the first grant of its schedule."""
    if not isinstance(frame, ScheduledFrame):
        return frame
    first = next(frame.schedule.grants())
    return band_frame(frame, kernels.allocation(frame, first.slot).assignments[0])
