"""The prototypes of MICED's two equalizers as stages."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...base.arrayfiles import StoredArray
from ...base.arrays import Complex
from ...chain import python_stages
from ...frame import Frame
from ...native import native
from ...phy.kernels import Stage
from ...phy.stages import Estimate
from .band import WidebandEqualizer
from .coherence import BlockEqualizer
from .settings import MicedSettings, read_covariances


def _wideband_estimate(own: WidebandEqualizer) -> Estimate:
    """A refined one is in units of each antenna's noise."""
    found, first = own.estimate, own.first
    if found.terms is first.terms:
        return found
    terms = found.terms / np.where(own.whitening > 0, own.whitening, np.inf)
    return Estimate(terms, found.time_weights, found.error * first.noise, *first[3:])


def blocks(frame: Frame, combiner: str, covariances: Callable[[], Complex | None]) -> Stage:
    def shown(own: BlockEqualizer) -> Estimate:
        terms, still = own.channel.swapaxes(0, 1)[None], np.ones((frame.users, frame.symbols))
        return Estimate(terms, still[..., None], 0 * still, 0.0, np.ones(terms.shape[3]))

    return python_stages.aided_equalizer(
        frame, lambda _: BlockEqualizer(frame, combiner, covariances()), shown, False
    )


def build(frame: Frame, kernels: list[Stage], settings: MicedSettings) -> list[Stage]:
    if native.takes_priors(kernels[0]):
        return [
            python_stages.aided_equalizer(
                frame,
                lambda index: WidebandEqualizer(frame, settings.span, index),
                _wideband_estimate,
                True,
            )
        ]
    given = None
    if settings.covariances is not None:
        path = Path(settings.covariances)
        given = read_covariances(path, frame.users, StoredArray(path, None).shape[-1])
    return [blocks(frame, settings.combiner, lambda: given)]
