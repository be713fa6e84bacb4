"""What a receiver is: its settings, and the stages that it makes of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from ..base.schema import Section, Whole
from ..errors import InputError
from ..frame import Frame
from ..phy.kernels import Stage
from ..phy.transport import ITERATIONS
from .build import Chain, make_chain
from .findings import Findings


class TrackingOptions(Section):
    track_phase: bool = True


class Settings(TrackingOptions):
    """What `--set` can change in every receiver."""

    ldpc_iterations: Whole = Field(default=ITERATIONS, ge=1, le=200)
    reject_interference: bool = True
    prototype: bool = False

    @property
    def needs_truth(self) -> bool:
        """Whether these settings make a genie of a receiver that is none."""
        return False


def propagates(options: Section) -> bool:
    """Whether MICED's loop may go beyond the paper's, with these options."""
    return getattr(options, "feedback", "ep") == "ep"


@dataclass(frozen=True)
class ReceiverKind:
    name: str
    settings: type[Settings]
    # (frame, antennas, settings) to new stages that start from a grid: an estimator and a detector,
    # or one equalizer. It raises InputError for a frame that it cannot serve.
    # A genie's also takes a sim.air.Truth, which a study fills anew before each frame.
    build: Callable[..., Sequence[Stage]]
    # (frame, those stages, settings), and a genie's Truth, to the same stages in NumPy.
    in_numpy: Callable[..., Sequence[Stage]]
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
    def is_genie(self) -> bool:
        return self.kind.is_genie or self.settings.needs_truth

    @property
    def rejects(self) -> bool:
        """A genie's true channel would not be that of a whitened grid."""
        return self.settings.reject_interference and not self.is_genie

    @property
    def _iterates(self) -> bool:
        return "iterations" in type(self.settings).model_fields

    @property
    def needs_decoder(self) -> bool:
        """Whether its symbols depend on what decodes, so that no stream can lie between the two."""
        # Nor can a stream of symbols carry the LLRs that a user's own detector may return.
        own = self.kind.name == "custom"
        return own or self._iterates or (self.rejects and self.kind.data_aided)

    def stages(self, frame: Frame, antennas: int, truth: Any = None) -> list[Stage]:
        """New stages that lead from a grid to symbols: the algorithm alone."""
        if self.kind.fbmc is not None:
            frame.require(fbmc=self.kind.fbmc, what=f"the {self.kind.name} receiver")
        if self.kind.data_aided or self._iterates:
            frame.require_square_qam(f"the {self.kind.name} receiver")
        frame.check_antennas(antennas)
        if self.is_genie and truth is None:
            raise InputError(
                f"the {self.kind.name} receiver needs the true channel, which only a study has; "
                "use it with `mamimo sweep`, or choose another receiver."
            )
        told = [truth] if self.is_genie else []
        stages = list(self.kind.build(frame, antennas, self.settings, *told))
        if self.settings.prototype:
            return list(self.kind.in_numpy(frame, stages, self.settings, *told))
        return stages

    def chain(
        self,
        frame: Frame,
        antennas: int,
        truth: Any = None,
        findings: Findings | None = None,
        stages: Sequence[Stage] | None = None,
    ) -> Chain:
        """One thread's way from samples to payloads, around new stages or the given ones."""
        # Only the FSE's kernel gives the tracker the imaginary parts that FBMC needs.
        in_python = self.kind.fbmc is None or self.settings.prototype
        hides_phase = in_python and frame.waveform == "fbmc"
        return make_chain(
            frame,
            antennas,
            self.stages(frame, antennas, truth) if stages is None else stages,
            reject_interference=self.rejects,
            relearn=self.kind.data_aided,
            track_phase=self.settings.track_phase and not (self.is_genie or hides_phase),
            iterations=getattr(self.settings, "iterations", 0),
            propagate=propagates(self.settings),
            ldpc_iterations=self.settings.ldpc_iterations,
            findings=findings,
        )
