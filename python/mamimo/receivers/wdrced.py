"""WDRCED, the recursive joint estimator and detector, and the baselines of its paper."""

from __future__ import annotations

from functools import partial
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from .. import kernels, python_stages
from ..arrays import Complex
from ..errors import InputError
from ..frame import Frame
from ..frame.wdrced_plan import band_passes, subcarrier_plan
from ..frame.wideband_plan import wideband_plan
from ..kernels import Stage
from ..native import native
from ..prototypes import semi_blind
from ..prototypes.stages import Estimate
from ..prototypes.wdrced import Variant, hermitian
from ..schema import Number, one_of
from ..sim.air import Truth
from . import ReceiverKind, Settings

# With fewer symbols for each user than this, a subcarrier alone has little to learn from.
_LONG_FRAME = 8


def _require_subcarrier_pilots(frame: Frame, antennas: int, what: str) -> None:
    subcarrier_plan(frame)
    if antennas <= frame.users:
        raise InputError(
            f"{frame.name}: {what} learns the noise from the antennas beyond the {frame.users} "
            f"users, and there are {antennas}; use more antennas, or wdrced with scope=band."
        )


class WdrcedSettings(Settings):
    scope: Annotated[str, BeforeValidator(one_of("auto", "subcarrier", "band"))] = "auto"
    forgetting: Number | None = Field(None, ge=0.1, le=1)
    weighted: bool = True
    diagonal: bool = True
    two_stage: bool = True

    def _on_band(self, frame: Frame, antennas: int) -> bool:
        if self.scope != "auto":
            return self.scope == "band"
        try:
            _require_subcarrier_pilots(frame, antennas, "wdrced")
        except InputError:
            return True
        return frame.symbols < _LONG_FRAME * frame.users

    def make(self, frame: Frame, antennas: int) -> Stage:
        variant = Variant(self.weighted, self.diagonal, self.two_stage, self.forgetting or 1.0)
        if not self._on_band(frame, antennas):
            _require_subcarrier_pilots(frame, antennas, "wdrced")
            return native.wdrced(kernels.layout(frame), subcarrier_plan(frame).inverse, *variant)
        if not all(variant[:3]):
            raise InputError(
                "receiver wdrced: weighted, diagonal and two_stage are switches of the recursion "
                "on each subcarrier; leave them out, or set scope=subcarrier."
            )
        passes = [run.tolist() for run in band_passes(frame)]
        return native.wdrced_band(
            kernels.smoothing(frame), wideband_plan(frame), passes, self.forgetting
        )


class SemiBlindSettings(Settings):
    estimator: Annotated[str, BeforeValidator(one_of(*semi_blind.METHODS))] = "em"


def _wdrced(frame: Frame, antennas: int, settings: WdrcedSettings) -> list[Stage]:
    return [settings.make(frame, antennas)]


def _semi_blind(frame: Frame, antennas: int, settings: SemiBlindSettings) -> list[Stage]:
    _require_subcarrier_pilots(frame, antennas, "semi-blind")
    estimate = partial(semi_blind.estimate, frame, settings.estimator)
    return [python_stages.estimator(frame, estimate), kernels.detector(frame, antennas)]


def _genie_data(frame: Frame, antennas: int, settings: Settings, truth: Truth) -> list[Stage]:
    """The MMSE estimate on each subcarrier with every symbol known, for channels of unit gain."""

    def estimate(grid: Complex, slot: int) -> Estimate:
        sent = kernels.grid_array(frame, truth.sent)[..., : frame.users].transpose(1, 2, 0)
        inverse = np.linalg.inv(sent @ hermitian(sent) + truth.noise * np.eye(frame.users))
        channel = grid.transpose(1, 2, 0) @ hermitian(sent) @ inverse
        return semi_blind.still_estimate(frame, channel, truth.noise)

    return [python_stages.estimator(frame, estimate), kernels.detector(frame, antennas)]


RECEIVERS = [
    ReceiverKind("wdrced", WdrcedSettings, _wdrced),
    ReceiverKind("semi-blind", SemiBlindSettings, _semi_blind),
    ReceiverKind("genie-data", Settings, _genie_data),
]
