"""What a receiver is: its settings, and the stages that it makes of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from pydantic import Field

from ..base.schema import Section, Whole
from ..errors import InputError
from ..frame import Frame
from ..native import native
from ..phy import kernels
from ..phy.kernels import Stage
from ..phy.transport import ITERATIONS


class Settings(Section):
    """What `--set` can change in every receiver."""

    ldpc_iterations: Whole = Field(default=ITERATIONS, ge=1, le=200)


@dataclass(frozen=True)
class ReceiverKind:
    name: str
    settings: type[Settings]
    # (frame, antennas, settings) to new stages that start from a grid: an estimator and a detector,
    # one equalizer, or one grid receiver. It raises InputError for a frame that it cannot serve.
    # A genie's also takes a sim.air.Truth, which a study fills anew before each frame.
    build: Callable[..., Sequence[Stage]]
    fbmc: bool | None = False  # whether it serves FBMC frames or OFDM frames; None: both

    @property
    def is_genie(self) -> bool:
        return self.name.startswith("genie")


@dataclass(frozen=True)
class Receiver:
    """A kind of receiver with its settings."""

    kind: ReceiverKind
    settings: Settings

    def stages(self, frame: Frame, antennas: int, truth: Any = None) -> list[Stage]:
        """New stages that lead from a grid to payloads."""
        if self.kind.fbmc is not None:
            frame.require(fbmc=self.kind.fbmc, what=f"the {self.kind.name} receiver")
        frame.check_antennas(antennas)
        if self.kind.is_genie and truth is None:
            raise InputError(
                f"the {self.kind.name} receiver needs the true channel, which only a study has; "
                "use it with `mamimo sweep`, or choose another receiver."
            )
        told = [truth] if self.kind.is_genie else []
        stages = list(self.kind.build(frame, antennas, self.settings, *told))
        if not isinstance(stages[-1], native.GridReceiver):
            stages.append(kernels.decoder(frame, self.settings.ldpc_iterations))
        return stages

    def whole(self, frame: Frame, antennas: int) -> Stage:
        """Those stages as one grid receiver."""
        return reduce(native.compose, self.stages(frame, antennas))
