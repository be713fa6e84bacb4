"""The units of a study, in a form that travels to workers."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..chain.kind import Settings
from ..frame import Frame
from ..frame.nr.frame import ScheduledFrame
from ..phy.kernels import first_lanes
from ..sim.channel import ChannelModel
from ..sim.link import chosen_users
from .harq import Harq, Loop


def digest(*parts: Any) -> str:
    joined = b"\0".join(p if isinstance(p, bytes) else repr(p).encode() for p in parts)
    return hashlib.sha256(joined).hexdigest()[:32]


@dataclass(frozen=True, eq=False)
class Scene:
    """All that decides the signal but for the SNR. Scenes with one key are the same."""

    key: str
    description: dict[str, Any]
    model: ChannelModel
    antennas: int
    seed: int
    domain: str
    harq: Harq
    # [user]: its payload bits, and its data symbols, in the mean frame.
    payload_bits: tuple[float, ...]
    places: tuple[float, ...]
    seconds: float  # of a frame
    size: float  # a frame's duration times its bandwidth
    coded: bool
    overhead: dict[str, float]  # by column of the results

    @property
    def peak(self) -> float:
        """The goodput without errors, in bit/s/Hz."""
        return sum(self.payload_bits) / self.size

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scene) and self.key == other.key


def _load(frame: Frame, harq: Harq) -> tuple[list[Any], Any, Any, dict[str, float]]:
    """What tells this frame's transmissions from others, and a Scene's payload_bits, places and
    overhead."""
    if not isinstance(frame, ScheduledFrame):
        sizes = (
            [own.payload_bits for own in frame.transports],
            [own.places for own in frame.transports],
        )
        pilots, used = np.abs(frame.pilots) ** 2, frame.is_data.any(axis=1).sum() * frame.symbols
        # An FBMC value fills two half symbols, and is_data marks one.
        used /= 2 if frame.waveform == "fbmc" else 1
        overhead = {
            "pilot_overhead": float(1 - frame.is_data.sum() / used),
            "pilot_energy": float(pilots.sum() / (pilots + frame.data_gain**2).sum()),
        }
        return [frame.pilots.tobytes(), frame.data_gain.tobytes()], *sizes, overhead
    chosen_users(frame)
    loop, firsts, sums = Loop(frame, harq), first_lanes(frame), np.zeros((2, frame.users))
    grants = [grant for slot in loop.slots for grant in slot]
    granted = sum(12 * grant.rbs * grant.symbols * grant.layers for grant in grants)
    overhead = {"pilot_overhead": 1 - sum(grant.transport.places for grant in grants) / granted}
    for grant in grants:
        own = np.array([[grant.payload_bits], [grant.transport.places]]) / grant.layers
        sums[:, firsts[grant.user] :][:, : grant.layers] += own / loop.length
    return [loop.slots, harq], sums[0].tolist(), sums[1].tolist(), overhead


def scene_of(
    frame: Frame, model: ChannelModel, antennas: int, seed: int, domain: str, harq: Harq
) -> Scene:
    marks, payload_bits, places, overhead = _load(frame, harq)
    return Scene(
        digest(frame.description, *marks, model.fingerprint(), antennas, seed, domain),
        frame.description,
        model,
        antennas,
        seed,
        domain,
        harq,
        tuple(payload_bits),
        tuple(places),
        float(frame.lengths.mean() / frame.sample_rate),
        float(frame.lengths.mean() * frame.subcarriers / frame.fft_size),
        frame.coded,
        overhead,
    )


@dataclass(frozen=True, eq=False)
class Case:
    """One receiver in one scene at one SNR. Rows with one key share their work."""

    scene: Scene
    receiver: str
    settings: Settings
    snr_db: float

    @cached_property
    def receiver_key(self) -> str:
        return digest(self.receiver, self.settings)

    @cached_property
    def key(self) -> str:
        return digest(self.scene.key, self.receiver_key, self.snr_db)
