"""The one function that makes a chain of stages, for blocks, array functions and studies."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

from ..frame import Frame
from ..native import native
from ..phy import kernels
from ..phy.kernels import Allocation, Stage
from ..phy.transport import ITERATIONS
from .findings import Findings
from .rejection.plan import given_probes

Block = tuple[bytes, bool | None, float]  # the payload, the CRC and the SINR in dB
Slot = int | Allocation  # a frame's allocation, or else its number within the period or schedule


class Chain(Protocol):
    """See lib/kernels/chain/chain.h. It keeps its HARQ processes from one frame to the next.

    Estimates and symbols are native objects with a lane for each of the frame's users.
    """

    def demodulator(self, slot: Slot = 0) -> Stage:
        """What makes that frame's grid, with the interference taken out."""

    def without_interference(self, grid: Any, slot: Slot = 0) -> Any:
        """A new grid, or None if this one shows none."""

    def run(self, grid: Any, slot: Slot = 0) -> list[Block]:
        """From a grid to a block for each user, or for each grant."""

    def equalize(self, grid: Any, slot: Slot = 0) -> None:
        """As far as the symbols, with no feedback from the decoder."""

    def decode(self, symbols: Any, slot: Slot = 0) -> list[Block]: ...

    def forget(self) -> None:
        """Empties the HARQ processes."""

    def last_estimate(self) -> Any:
        """None if the receiver has none to show."""

    def last_symbols(self) -> Any: ...

    def band_estimates(self) -> list[Any] | None:
        """The same by band, for any number of RNTIs."""

    def assignment_symbols(self) -> list[Any]: ...

    def last_values(self) -> dict[str, float]: ...

    def score_channel(self, truth: Any, /) -> Any:
        """[user]: the last estimate's squared error, and the channel's power; or None."""


def make_chain(
    frame: Frame,
    antennas: int = 1,
    stages: Sequence[Stage] = (),
    *,
    reject_interference: bool = False,
    relearn: bool = False,
    track_phase: bool = False,
    iterations: int = 0,
    propagate: bool = True,
    ldpc_iterations: int = ITERATIONS,
    findings: Findings | None = None,
) -> Chain:
    """A chain around a receiver's estimator and detector, or its equalizer, or some of these.

    `relearn` learns the interference again from the decisions while a block fails, and
    `iterations` are those of MICED's loop, which is the paper's unless it may `propagate`.
    `findings` collects what it learns on its way.
    """
    parts = native.ChainStages()
    parts.allocator, parts.demodulator = kernels.allocator(frame), kernels.demodulator(frame)
    for stage in stages:
        if isinstance(stage, native.Estimator):
            parts.estimator = stage
        elif isinstance(stage, native.Detector):
            parts.detector = stage
        else:
            parts.equalizer = stage
        if track_phase and isinstance(stage, native.PredictiveSliding):
            stage.follow_phases()
    if reject_interference:
        log = findings and findings.interference
        parts.rejector = native.Rejector(parts.demodulator, antennas, given_probes(frame), log)
    parts.relearn, parts.track_phase = relearn and reject_interference, track_phase
    parts.iterations, parts.ldpc_iterations = iterations, ldpc_iterations
    parts.propagate = propagate
    parts.motion = findings and findings.motion
    return native.Chain(parts)
