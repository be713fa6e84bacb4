"""The ways to read a capture that its metadata, the options and the description leave open."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from ..base.schema import hertz, squeeze
from ..base.wording import frequency_text
from ..blocks.front_end import bandwidth_of
from ..errors import InputError
from ..frame import Frame
from ..frame.description import build_frame
from ..sync.front_end import Tuning, plan_of


class Finding(NamedTuple):
    what: str
    remedy: str  # that this run applies
    fix: str


@dataclass(frozen=True)
class Setup:
    """How a capture is received, and what the user should know of that."""

    frame: Frame
    tuning: Tuning
    findings: tuple[Finding, ...] = ()

    @property
    def warnings(self) -> list[str]:
        return [f"{what}. {remedy}; {fix}." for what, remedy, fix in self.findings]

    @property
    def step(self) -> float:
        """The capture's samples for each one of the frame."""
        rate = self.frame.sample_rate
        return self.tuning.input_rate / rate if self.tuning.resamples(rate) else 1.0

    @property
    def capture_rate(self) -> float:
        return self.frame.sample_rate if self.step == 1 else self.tuning.input_rate

    @property
    def needs_front_end(self) -> bool:
        return self.tuning.is_needed(self.frame.sample_rate)

    def tuned_length(self, samples: int) -> int:
        """What the front end makes of so many samples."""
        return math.ceil(samples / self.step - 1e-6)

    def as_captured(self, status: dict[str, Any]) -> dict[str, Any]:
        """A synchroniser's status, with its counts in the capture's samples."""
        counts = ("first_sample", "samples", "samples_lost")
        return status | {key: round(status[key] * self.step) for key in counts if status.get(key)}

    def has_room(self, offset: float) -> bool:
        return abs(offset) + bandwidth_of(self.frame) / 2 <= self.tuning.input_rate / 2 * (1 + 1e-7)

    def tuned(self, **changes: Any) -> Setup:
        return replace(self, tuning=replace(self.tuning, **changes))

    def noting(self, *findings: Finding) -> Setup:
        return replace(self, findings=(*self.findings, *findings))

    def described(self, changes: Mapping[str, Any]) -> Setup | None:
        """With other values for some keys, such as `dmrs.type`. None if that is not legal."""
        keys: Any = self.frame.description
        for key, value in changes.items():
            keys = _changed(keys, key.split("."), value)
        rate = self.tuning.input_rate if self.frame.waveform == "nr-pusch" else None
        try:
            frame = frames_at(keys, self.frame.name, Path(), rate or self.frame.sample_rate)[0]
        except InputError:
            return None
        other = replace(self, frame=frame)
        return other if other.has_room(self.tuning.offset) else None


def _changed(tree: Any, path: list[str], value: Any) -> Any:
    if not path:
        return value
    key: Any = int(path[0]) if isinstance(tree, list) else path[0]
    copy = tree.copy()
    copy[key] = _changed(tree[key] if path[1:] else None, path[1:], value)
    return {k: v for k, v in copy.items() if v is not None} if isinstance(copy, dict) else copy


def described_rate(keys: Mapping[str, Any]) -> float | None:
    try:
        return next((hertz(v) for k, v in keys.items() if squeeze(k) == "samplerate"), None)
    except (ValueError, TypeError):
        return None


def frames_at(
    keys: Mapping[str, Any],
    name: str,
    folder: Path,
    rate: float | None,
    schedule: Path | None = None,
) -> list[Frame]:
    """The frames that a capture at `rate` may hold; first the one that needs no resampling.

    A 5G slot has one duration at any rate. Other frames count in samples, so a rate that differs
    from the description's may be the signal's too, or the capture's alone.
    """
    try:
        frames = [build_frame(keys, name, folder, rate, schedule)]
    except InputError as error:
        usual = {key: value for key, value in keys.items() if squeeze(key) != "samplerate"}
        frame = build_frame(usual, name, folder, None, schedule)
        if frame.waveform != "nr-pusch" or not rate or not 0 < rate < math.inf:
            raise error from None
        if bandwidth_of(frame) > rate:
            raise InputError(
                f"{name}: a sample rate of {rate:.10g} Hz has no room for {frame.subcarriers} "
                f"subcarriers, which take {frequency_text(bandwidth_of(frame))}; check "
                "resource_blocks, subcarrier_spacing and the rate."
            ) from None
        return [frame]
    own = described_rate(keys)
    if rate and own and frames[0].waveform != "nr-pusch" and Tuning(rate).resamples(own):
        frames.append(build_frame(keys, name, folder, None))
    return frames


def readings(
    frames: list[Frame], rate: float, frequency: float | None, offset: float | None
) -> list[Setup]:
    """The likeliest first. `frequency` is the capture's centre; `offset` is what the user said."""
    found, refusal = [], None
    for frame in frames:
        setup, carrier = Setup(frame, Tuning(rate)), frame.description.get("carrier_frequency")
        offsets = [offset or 0.0]
        # The search covers small offsets. Large ones belong to a converter in front of the radio.
        apart = carrier - frequency if carrier and frequency and offset is None else 0.0
        if abs(apart) >= 1 and setup.has_room(apart):
            offsets.insert(int(abs(apart) < frame.subcarrier_spacing / 4), apart)
        for own in offsets:
            try:
                plan_of(Tuning(rate, own), 1, frame.sample_rate, bandwidth_of(frame))
                found.append(setup.tuned(offset=own))
            except InputError as error:
                refusal = InputError(f"{frame.name}: {error}")
    if refusal and not found:
        raise refusal
    return found
