"""The scenario that the demonstration and the benchmark share: 64 antennas, 8 users, 5 MHz."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ..blocks.examples import example
from ..frame import Frame, load_frame
from ..sim.models.table import read_channel
from .simulation import simulate

ANTENNAS = 64
SNR_DB = 6


def main_frame() -> Frame:
    return load_frame(example("nr-8-users.frame.yaml"))


def record_main_job(
    folder: Path,
    frames: int,
    frame: Frame | None = None,
    antennas: int = ANTENNAS,
    snr_db: float = SNR_DB,
    **channel: Any,
) -> Path:
    """Simulates it, or a variant of it, as ci16 samples. Returns the recording's stem."""
    stem, model = (
        folder / f"uplink-{frames}",
        read_channel({"model": "tdl-c", "doppler": 10} | channel),
    )
    if simulate(
        frame or main_frame(), antennas, model, snr_db, frames, 1, stem, "ci16"
    ).interrupted:
        raise KeyboardInterrupt
    return stem
