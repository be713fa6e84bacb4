"""Finds the symbol phase of a scheduled cell whose description and log name no carrier.

The lock takes that phase for a frequency offset. The prefixes give the true offset, the DMRS
symbols' phases then leave a few carriers, and trials decide between those.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from ..base.wording import frequency_text
from ..frame.nr.frame import ScheduledFrame
from ..frame.nr.pilots import pilots
from .setup import Finding, Setup
from .symbol_phase import period_of
from .trial import Trial

_RASTER = 5e3  # of all 5G carriers
_MOST_GRANTS, _MOST_CARRIERS = 8, 12
_AGREES = 0.9  # of 1


def _agreements(trial: Trial, frame: ScheduledFrame, carriers: np.ndarray) -> np.ndarray | None:
    """[carrier]. None if no grant has two DMRS positions."""
    one, size, samples = trial.sightings[0], frame.fft_size, trial.samples
    whole = frame.frames_in(len(samples) - one.start - size)
    prefixes, pairs = 0j, []
    for grant in islice(frame.schedule.grants(one.slot, one.slot + whole), _MOST_GRANTS):
        slot, lengths = grant.slot % frame.period, frame.cyclic_prefix[grant.slot % frame.period]
        ends = (lengths + size).cumsum() - size  # of the prefixes
        bodies = one.start + frame.samples_in(grant.slot) - frame.samples_in(one.slot) + ends
        bodies = bodies - lengths.min() // 4
        if bodies[0] < lengths.min():
            continue
        places = bodies[grant.first_symbol :][: grant.symbols, None] - np.arange(lengths.min() // 4)
        prefixes += np.vdot(samples[places], samples[places + size])
        spectra = np.fft.fft(samples[bodies[:, None] + np.arange(size)], axis=1)
        shift = round(one.frequency * size)
        heard = spectra[:, (frame.bins[grant.subcarriers] + shift) % size]
        heard *= pilots(grant, slot)[0].conj()[..., None]
        pairs += [
            (np.vdot(heard[a], heard[b]), ends[b] - ends[a])
            for a, b in combinations(grant.pilot_symbols[:: grant.dmrs_length], 2)
        ]
    if not pairs:
        return None
    fraction = np.angle(prefixes) / (2 * np.pi)
    offset = (fraction + round(one.frequency * size - fraction)) / size
    products, apart = map(np.array, zip(*pairs, strict=True))
    rotations = np.exp(2j * np.pi * np.outer(carriers / frame.sample_rate - offset, apart))
    return (rotations @ products).real / (np.abs(products).sum() + 1e-30)


def with_carriers(trial: Trial) -> Iterator[Setup]:
    """The likeliest first; none if the symbols seem to have no phase."""
    frame = trial.frame
    assert isinstance(frame, ScheduledFrame)
    carriers = np.arange(0, period := period_of(frame), _RASTER)
    agreements = _agreements(trial, frame, carriers)
    if agreements is None or agreements[0] > _AGREES * agreements.max():
        return
    order = np.argsort(-agreements)[:_MOST_CARRIERS]
    for carrier in carriers[order[agreements[order] > _AGREES * agreements.max()]]:
        if other := trial.setup.described({"carrier_frequency": float(carrier)}):
            what = (
                f"{frame.name} has no carrier_frequency, but the symbols carry the phase of about "
                f"{frequency_text(carrier, 10)} plus a multiple of {frequency_text(period)} "
                "(TS 38.211 5.4)"
            )
            fix = "set carrier_frequency to the uplink's carrier"
            yield other.noting(Finding(what, "They are received so", fix))
