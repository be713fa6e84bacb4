"""WDRCED, the recursive joint estimator and detector, and the baselines of its paper."""

from __future__ import annotations

from typing import Annotated

from pydantic import BeforeValidator, Field

from ...base.arrays import Complex
from ...base.schema import Number, one_of
from ...chain import python_stages
from ...chain.kind import Settings, TrackingOptions
from ...errors import InputError
from ...frame import Frame
from ...native import native
from ...phy import kernels
from ...phy.kernels import Stage
from ...phy.stages import Estimate
from ..linear import stages as linear
from ..linear.bases import bases_for, occupied
from . import baselines as semi_blind
from .plan import subcarrier_plan
from .prototype import Variant

# With fewer symbols for each user than this, a subcarrier alone has little to learn from.
_LONG_FRAME = 8


def _require_subcarrier_pilots(frame: Frame, antennas: int, what: str) -> None:
    frame.require_constant(f"{what} on each subcarrier alone")
    subcarrier_plan(frame)
    if antennas <= frame.users:
        raise InputError(
            f"{frame.name}: {what} learns the noise from the antennas beyond the {frame.users} "
            f"users, and there are {antennas}; use more antennas, or wdrced with scope=band."
        )


class WdrcedOptions(TrackingOptions):
    scope: Annotated[str, BeforeValidator(one_of("auto", "subcarrier", "band"))] = "auto"
    forgetting: Number | None = Field(default=None, ge=0.1, le=1)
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
        frame.require(fbmc=False, what="the wdrced receiver")
        variant = Variant(self.weighted, self.diagonal, self.two_stage, self.forgetting or 1.0)
        if not self._on_band(frame, antennas):
            _require_subcarrier_pilots(frame, antennas, "wdrced")
            return native.wdrced(kernels.layout(frame), subcarrier_plan(frame).inverse, *variant)
        if not all(variant[:3]):
            raise InputError(
                "receiver wdrced: weighted, diagonal and two_stage are switches of the recursion "
                "on each subcarrier; leave them out, or set scope=subcarrier."
            )
        if (used := occupied(frame)).size and (shares := used.mean(1)).min() < shares.max() / 3:
            raise InputError(
                f"{frame.name}: user {shares.argmin()} occupies under a third of the band, too "
                "little for wdrced's recursion over the band; use lmmse or miced."
            )
        return native.wdrced_band(
            linear.smoothing(frame, keep_basis=True), bases_for(frame).native, self.forgetting
        )


class SemiBlindSettings(Settings):
    estimator: Annotated[str, BeforeValidator(one_of(*semi_blind.METHODS))] = "em"


class WdrcedSettings(WdrcedOptions, Settings):
    pass


def build(frame: Frame, antennas: int, settings: WdrcedSettings) -> list[Stage]:
    return [settings.make(frame, antennas)]


def build_semi_blind(frame: Frame, antennas: int, settings: SemiBlindSettings) -> list[Stage]:
    frame.require_square_qam("semi-blind")
    _require_subcarrier_pilots(frame, antennas, "semi-blind")

    def estimate(own: Frame, grid: Complex, slot: int) -> Estimate:
        return semi_blind.estimate(own, settings.estimator, grid, slot)

    return [python_stages.estimator(frame, estimate), linear.detector(frame, antennas)]
