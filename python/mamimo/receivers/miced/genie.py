"""MICED as its paper runs it: given the true covariances and noise power, but not the channel."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Complex
from ...errors import InputError
from ...frame import Frame
from ...native import native
from ...phy import kernels
from ...phy.kernels import Stage
from ...sim.air import Truth
from ...sim.models.multi_cell import CellsDraw, MultiCell
from ...sim.propagation import ChannelDraw
from .in_numpy import blocks
from .settings import LoopSettings, block_equalizer


def true_covariances(draw: ChannelDraw, noise: float) -> Complex:
    """What receivers.miced.covariances.Given takes."""
    assert isinstance(draw, CellsDraw)
    white = np.float32(noise) * np.eye(draw.covariances.shape[1], dtype=np.complex64)
    return np.concatenate([draw.covariances, white[None]])


def build(frame: Frame, antennas: int, settings: LoopSettings, truth: Truth) -> list[Stage]:
    if not isinstance(truth.model, MultiCell):
        raise InputError(
            f"the channel {truth.model.model} has no covariances for genie-miced; use multi-cell."
        )
    frame.require_constant("genie-miced")
    given = native.GivenCovariances(kernels.layout(frame), antennas)
    truth.watchers.append(lambda: given.set(true_covariances(truth.draw, truth.noise)))
    return [block_equalizer(frame, antennas, settings.combiner, given)]


def in_numpy(
    frame: Frame, kernels: list[Stage], settings: LoopSettings, truth: Truth
) -> list[Stage]:
    return [blocks(frame, settings.combiner, lambda: true_covariances(truth.draw, truth.noise))]
