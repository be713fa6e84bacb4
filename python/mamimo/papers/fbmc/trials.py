"""Measurements that a study file cannot ask for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Real
from ...frame import Frame, load_frame
from ...native import native
from ...phy import kernels
from ...receivers.table import find_receiver
from ...sim.air import Air
from ...sim.channel import ChannelModel
from ...sim.models.tapped import TappedDelayLine
from ...sim.propagation import ChannelDraw

FOLDER = Path(__file__).parent
PAPER_CHANNEL: dict[str, Any] = {"delay_spread": 100e-9, "whole_samples": True}


def paper_frame(waveform: str, **changes: Any) -> Frame:
    return load_frame(load_frame(FOLDER / f"{waveform}.frame.yaml").description | changes)


class Misaligned(TappedDelayLine):
    """The first user is on time, the last is `lateness` samples late, and the rest lie between."""

    lateness: int = 0

    def paths(
        self, frame: Frame, antennas: int, rng: np.random.Generator, tones: int
    ) -> ChannelDraw:
        draw = super().paths(frame, antennas, rng, tones)
        late = np.linspace(0, self.lateness, frame.users).round()
        return replace(draw, delays=draw.delays + late[:, None])


@dataclass(frozen=True)
class Experiment:
    description: dict[str, Any]
    model: ChannelModel
    antennas: int
    snrs_db: Sequence[float]
    receivers: Sequence[tuple[str, Mapping[str, Any]]]  # names and settings
    frames: int


@dataclass(frozen=True)
class Scores:
    """Each is [snr, receiver, frame, user]."""

    error: Real  # the mean squared error of the symbols
    distortion: Real  # the same once their gain is put right, as studies measure it
    channel_error: Real  # at one antenna and subcarrier


def measure(trial: Experiment) -> Scores:
    frame = load_frame(trial.description)
    air, layout = Air(frame, trial.antennas, trial.model, 1), kernels.layout(frame)
    chains = [find_receiver(*r).stages(frame, trial.antennas, air.truth) for r in trial.receivers]
    shape = (len(trial.snrs_db), len(chains), trial.frames, frame.users)
    sums, channel_error = np.zeros((*shape, 4)), np.zeros(shape)
    estimate = symbols = None
    for number in range(trial.frames):
        air.start(number)
        for point, snr_db in enumerate(trial.snrs_db):
            grid = air.grid(snr_db)
            for index, (estimator, detector) in enumerate(chains):
                estimate = estimator.run(grid, 0, estimate)
                symbols = detector.run(grid, estimate, symbols)
                sums[point, index, number] = native.score_symbols(
                    air.allocation, air.truth.sent, symbols
                )
                misses = native.score_channel(layout, estimate, air.truth.estimate)
                channel_error[point, index, number] = np.array(misses)[:, 0]
    power, along, across, error = np.moveaxis(sums, -1, 0)
    distortion = (error * power - along**2 - across**2) / ((power + along) ** 2 + across**2 + 1e-30)
    return Scores(error / power, distortion, channel_error)


def pooled_db(errors: Real) -> Real:
    """[..., frame, user] to the SINR of their mean."""
    return -10 * np.log10(errors.mean(axis=(-2, -1)))
