"""Finds out whether 5G symbols carry the phase of TS 38.211 5.4, and for which carrier.

Symbol l is rotated by exp(-2 pi j f0 t_l), with t_l the end of its prefix. Those times are whole
multiples of 1 / (128 subcarrier spacings), so carriers that far apart give the same phases.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..base.arrays import Real
from ..base.wording import frequency_text
from ..frame import Frame
from ..receivers.table import find_receiver
from .setup import Finding, Setup
from .trial import Trial

_RASTER = 5e3  # of all 5G carriers
_MOST_VALUES = 1 << 24  # of all the grids that one search receives


def period_of(frame: Frame) -> float:
    return 128 * frame.subcarrier_spacing


def _with_carrier(setup: Setup, carrier: float | None, finding: Finding) -> Iterator[Setup]:
    other = setup.described({"carrier_frequency": carrier})
    if other and not np.allclose(other.frame.symbol_phase, setup.frame.symbol_phase, atol=0.02):
        yield other.noting(finding)


def _finding(frame: Frame, whose: str, fix: str) -> Finding:
    given = frame.description.get("carrier_frequency")
    said = f"gives carrier_frequency as {frequency_text(given, 10)}" if given else ""
    what = f"{frame.name} {said or 'has no carrier_frequency'}, but the symbols carry the phase of"
    return Finding(f"{what} {whose} (TS 38.211 5.4)", "They are received so", fix)


def by_metadata(setup: Setup, frequency: float | None) -> Iterator[Setup]:
    """With the phase of the capture's own frequency, and with none."""
    if frequency:
        carrier = frequency + setup.tuning.offset
        whose = f"a carrier at {frequency_text(carrier, 10)}"
        fix = f"write carrier_frequency: {carrier:.0f}"
        yield from _with_carrier(setup, carrier, _finding(setup.frame, whose, fix))
    yield from _with_carrier(setup, None, _finding(setup.frame, "no carrier", "remove that key"))


def _agreements(trial: Trial, grid: np.ndarray, rotations: np.ndarray) -> Real:
    """[carrier]: how well it explains the phase between DMRS symbols; 1 at best."""
    pilots = trial.frame.pilots_in(trial.clearest.slot)
    piloted = np.flatnonzero(pilots.any(axis=(0, 2)))
    total, scale = np.zeros(len(rotations)), 0.0
    for first, second in ((a, b) for a in piloted for b in piloted if b > a + 1):
        weights = (pilots[:, first] * pilots[:, second].conj()).sum(axis=0)
        product = np.einsum("k,km,km->", weights, grid[first].conj(), grid[second])
        total += (product * rotations[:, first].conj() * rotations[:, second]).real
        scale += abs(product)
    return total / scale if scale else total + 1


def by_search(trial: Trial, frequency: float | None) -> Iterator[Setup]:
    """With the carrier at which most blocks of one frame pass, if any do."""
    frame, one = trial.frame, trial.clearest
    grid = trial.grid(one._replace(frequency=one.prefix_frequency))
    grid = grid * frame.symbol_phase[one.slot][:, None, None].astype(np.complex64)
    ends = (frame.cyclic_prefix[one.slot] + frame.fft_size).cumsum() - frame.fft_size
    carriers = np.arange(0, period_of(frame), _RASTER)
    rotations = np.exp(2j * np.pi * np.outer(carriers, ends) / frame.sample_rate)
    agreements = _agreements(trial, grid, rotations)
    order = np.argsort(-agreements.round(3), kind="stable")[: max(8, _MOST_VALUES // grid.size)]
    receiver = find_receiver("lmmse", {"ldpc_iterations": 6}).chain(frame, grid.shape[2])
    best, found = (0, 0.0), 0.0
    for index in order[agreements[order] > 0.85]:
        blocks = receiver.run(grid * rotations[index, :, None, None].astype(np.complex64), one.slot)
        merit = sum(bool(crc) for _, crc, _ in blocks), sum(sinr for *_, sinr in blocks)
        best, found = max((best, found), (merit, float(carriers[index])))
    if best[0] and found:
        period = period_of(frame)
        near = (frequency or 0) + trial.setup.tuning.offset * bool(frequency)
        found += period * max(0, round((near - found) / period))
        whose = f"about {frequency_text(found, 10)} plus a multiple of {frequency_text(period)}"
        fix = "set carrier_frequency to the transmitters' carrier"
        yield from _with_carrier(trial.setup, found, _finding(frame, whose, fix))
