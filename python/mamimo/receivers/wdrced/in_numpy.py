"""WDRCED's prototypes as stages."""

from __future__ import annotations

from typing import Any

from ...base.arrays import Complex
from ...chain import python_stages
from ...frame import Frame
from ...frame.nr.grant import Grant
from ...phy.kernels import Stage
from ...phy.stages import Estimate, Symbols
from ..linear import smoothing
from . import band as over_band
from . import prototype
from .baselines import still_estimate
from .settings import WdrcedSettings


def build(frame: Frame, kernels: list[Stage], settings: WdrcedSettings) -> list[Stage]:
    switches = settings.weighted, settings.diagonal, settings.two_stage
    variant = prototype.Variant(*switches, settings.forgetting or 1.0)

    def equalize(grid: Complex, allocation: Any, band: Any) -> tuple[Symbols, Estimate]:
        if not settings._on_band(frame, grid.shape[2]):
            symbols, channel = prototype.equalize(frame, grid, band.slot, variant)
            return symbols, still_estimate(frame, channel, prototype.noise_level(frame, grid))
        pairs = zip(allocation.grants().tolist(), allocation.transmissions(), strict=False)
        spread = [sent[1] for grant, sent in pairs if Grant._make(grant).precoded]
        precoded = [user for user, layer in enumerate(band.layers) if layer in spread]
        symbols = over_band.equalize(
            frame, grid, allocation, settings.forgetting, index=band.index, precoded=precoded
        )
        return symbols, smoothing.solve(frame, grid, allocation)[band.index].estimate

    return [python_stages.whole_equalizer(frame, equalize)]
