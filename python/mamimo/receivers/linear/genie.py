"""The bound for studies: a linear detector that is given the true channel and noise power."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import BeforeValidator

from ...base.schema import one_of
from ...chain.kind import Settings
from ...frame import Frame
from ...native import native
from ...phy import kernels
from ...phy.kernels import Stage
from ...sim.air import Truth
from . import stages as linear
from .detector import METHODS

_LEAST_NOISE = 1e-6  # float32 cannot follow a level more than 60 dB under the signal


def true_channel(frame: Frame, truth: Truth) -> Stage:
    """An estimator that knows. The interferers' mean power counts as noise."""

    def tell(band: Any, grid: object) -> object:
        known = truth.estimate
        if len(truth.draw.delays) > frame.users or truth.noise < _LEAST_NOISE:
            powers = truth.draw.powers.mean(axis=1)
            noise = max(truth.noise + powers[frame.users :].sum(), _LEAST_NOISE * powers.min())
            known = native.Estimate(*kernels.estimate_arrays(frame, known)._replace(noise=noise))
        return band.part_of(kernels.layout(frame), known)

    return native.PythonEstimator(kernels.layout(frame), tell, frame.symbols, False)


class GenieSettings(Settings):
    detector: Annotated[str, BeforeValidator(one_of(*METHODS))] = "lmmse"


def build(frame: Frame, antennas: int, settings: GenieSettings, truth: Truth) -> list[Stage]:
    return [true_channel(frame, truth), linear.detector(frame, antennas, settings.detector)]
