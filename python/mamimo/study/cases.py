"""The units of a study, in a form that travels to workers."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..chain.kind import Settings
from ..frame import Frame
from ..sim.channel import ChannelModel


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
    payload_bits: tuple[int, ...]  # [user]
    places: tuple[int, ...]  # [user]: its data symbols in a frame
    size: float  # a frame's duration times its bandwidth
    coded: bool

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scene) and self.key == other.key


def scene_of(frame: Frame, model: ChannelModel, antennas: int, seed: int, domain: str) -> Scene:
    arrays = frame.pilots.tobytes(), frame.data_gain.tobytes()
    return Scene(
        digest(frame.description, *arrays, model.fingerprint(), antennas, seed, domain),
        frame.description,
        model,
        antennas,
        seed,
        domain,
        tuple(transport.payload_bits for transport in frame.transports),
        tuple(transport.places for transport in frame.transports),
        float(frame.lengths.mean() * frame.subcarriers / frame.fft_size),
        frame.transports[0].coded,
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
