"""Makes the C++ receiver of scheduled slots."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

from ...chain.findings import Findings
from ...chain.kind import Receiver
from ...errors import InputError
from ...frame import Frame
from ...frame.nr.frame import SERVED_BY, ScheduledFrame
from ...native import native
from ...phy import kernels
from ...phy.kernels import Stage
from ...phy.schedules import tables
from .plan import slot_plan


@lru_cache(maxsize=8)
def _native_plan(carrier: Frame, span: int) -> Any:
    return native.SlotPlan(tables(), slot_plan(carrier, span))


def _check(frame: ScheduledFrame, antennas: int, name: str, given: dict[str, Any]) -> None:
    if name not in SERVED_BY:
        raise frame.refusal(f"the {name} receiver")
    frame.check_antennas(antennas)
    served = {
        "estimator": "lmmse",
        "equalizer": "wideband",
        "combiner": "lmmse",
        "covariances": None,
    }
    for key, value in served.items():
        if given.get(key, value) not in (value, "auto"):
            raise InputError(
                f"{frame.name}: {key}={given[key]} needs the same users in every frame, and these "
                "grants change; leave that setting out."
            )
    if name == "zf" and (layers := frame.schedule.most_layers) > antennas:
        raise InputError(
            f"{frame.name}: zero forcing cannot separate {layers} layers with {antennas} antennas; "
            "use at least as many antennas as layers, or the lmmse receiver."
        )


def slot_receiver(
    frame: ScheduledFrame, antennas: int, chosen: Receiver, findings: Findings | None = None
) -> Stage:
    """A new one. Its `run(grid, grants, harq)` gives each grant's payload, CRC and SINR."""
    name, given = chosen.kind.name, dict(chosen.settings)
    _check(frame, antennas, name, given)
    return native.SlotReceiver(
        kernels.layout(frame.carrier),
        _native_plan(frame.carrier, given["span"]),
        getattr(native.DetectorMethod, "lmmse" if name == "miced" else name),
        given["ldpc_iterations"],
        given.get("iterations", 0),
        given["reject_interference"],
        given["track_phase"],
        findings and findings.interference,
    )
