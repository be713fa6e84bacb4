"""What a receiver is: its settings, and the stages that it makes of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from pydantic import Field

from ..base.schema import Whole
from ..errors import InputError
from ..frame import Frame
from ..native import native
from ..phy import kernels
from ..phy.kernels import Stage
from ..phy.transport import ITERATIONS
from .findings import Findings
from .phase.stages import TrackingOptions, showing, tracked
from .rejection.plan import rejection_plan


class Settings(TrackingOptions):
    """What `--set` can change in every receiver."""

    ldpc_iterations: Whole = Field(default=ITERATIONS, ge=1, le=200)
    reject_interference: bool = True


@dataclass(frozen=True)
class ReceiverKind:
    name: str
    settings: type[Settings]
    # (frame, antennas, settings) to new stages that start from a grid: an estimator and a detector,
    # one equalizer, or one grid receiver. It raises InputError for a frame that it cannot serve.
    # A genie's also takes a sim.air.Truth, which a study fills anew before each frame.
    build: Callable[..., Sequence[Stage]]
    fbmc: bool | None = False  # whether it serves FBMC frames or OFDM frames; None: both
    data_aided: bool = False  # whether it learns interference again from its decisions
    mends_aliases: bool = True  # whether the tracker can undo a wrong offset from the pilots

    @property
    def is_genie(self) -> bool:
        return self.name.startswith("genie")


@dataclass(frozen=True)
class Receiver:
    """A kind of receiver with its settings."""

    kind: ReceiverKind
    settings: Settings

    @property
    def rejects(self) -> bool:
        """A genie's true channel would not be that of a whitened grid."""
        return self.settings.reject_interference and not self.kind.is_genie

    def demodulator(self, frame: Frame, antennas: int, findings: Findings | None = None) -> Stage:
        """A new stage from samples to the grid that this receiver works on."""
        plain = kernels.demodulator(frame)
        if not self.rejects:
            return plain
        return native.Rejector(
            plain, rejection_plan(frame, antennas), findings and findings.interference
        )

    def stages(self, frame: Frame, antennas: int, truth: Any = None) -> list[Stage]:
        """New stages that lead from a grid to payloads: the algorithm alone."""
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

    def tracked_stages(
        self, frame: Frame, antennas: int, truth: Any = None, findings: Findings | None = None
    ) -> list[Stage]:
        """Those stages, with the one that detects following each user's phase."""
        stages = self.stages(frame, antennas, truth)
        # Only our own FSE gives the tracker the imaginary parts that FBMC needs.
        hides_phase = self.kind.fbmc is None and frame.waveform == "fbmc"
        if not self.settings.track_phase or self.kind.is_genie or hides_phase:
            return stages
        return [tracked(frame, stage, findings and findings.motion) for stage in stages]

    def relearning(self, frame: Frame, antennas: int, stages: Sequence[Stage]) -> Stage | None:
        """Those stages as one that tries again without what its decisions leave, if it does."""
        if not (self.rejects and self.kind.data_aided):
            return None
        return showing(stages[0], native.Relearning(*stages, rejection_plan(frame, antennas)))

    def whole(self, frame: Frame, antennas: int, findings: Findings | None = None) -> Stage:
        """All after the demodulator, as one grid receiver."""
        stages = self.tracked_stages(frame, antennas, findings=findings)
        return self.relearning(frame, antennas, stages) or reduce(native.compose, stages)

    def pipeline(
        self, frame: Frame, antennas: int, findings: Findings | None = None
    ) -> tuple[Stage, Stage]:
        """One thread's demodulator and grid receiver."""
        rest = self.whole(frame, antennas, findings)
        return self.demodulator(frame, antennas, findings), rest
