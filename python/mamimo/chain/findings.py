"""What a receiver has learned on its way, beside the payloads: interference and users' offsets."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..frame import Frame
from ..frame.pilots import pilot_clusters
from ..native import native
from .allocation import typical_frame
from .phase.plan import tracking_plan

_KURTOSIS = {1: 1.0, 2: 1.0, 4: 1.32, 6: 1.381, 8: 1.395}  # E|x|^4 of QAM, by the bits in a symbol
_RARE = 0.02  # of the frames: fewer may be chance
_OCCUPIED = 0.1  # of the highest level
_LEAST_LEVEL = 0.25  # over the noise at one antenna


def _decibels(power: float) -> float:
    return round(float(10 * np.log10(max(power, 1e-3))), 1)


def offset_range(frame: Frame, mends_aliases: bool = True) -> float:
    """The frequency offset in Hz up to which one user is followed, beside the array's own.

    The search reaches an eighth of a cycle in a symbol, and 8 cycles in a frame. Pilots that are
    added up over several symbols must not turn by more than 0.4 cycles meanwhile. A receiver
    that cannot mend an alias of its first estimate allows half a cycle between sets of pilots.
    """
    frame = typical_frame(frame)
    plan, symbol = tracking_plan(frame), frame.lengths.mean() / frame.symbols / frame.sample_rate
    apart = (
        1 if mends_aliases else np.diff([own[0] for own in pilot_clusters(frame)]).max(initial=1)
    )
    return float(min(1 / 8, 8 / frame.symbols, 0.4 / plan.span, 0.5 / apart) / symbol)


class Findings:
    """The stages of all threads write into one of these."""

    def __init__(self, frame: Frame, mends_aliases: bool = True) -> None:
        self._frame, self.mends_aliases = frame, mends_aliases
        self.interference, self.motion = native.InterferenceLog(), native.MotionLog()

    def _tones(self, totals: dict[str, Any]) -> list[dict[str, float]]:
        merged: list[list[float]] = []
        for subcarrier, *sums in totals["tones"]:
            # A tone half way between two subcarriers is found on either.
            if merged and subcarrier - merged[-1][0] == 1:
                merged[-1][1:] = np.add(merged[-1][1:], sums)
            else:
                merged.append([subcarrier, *sums])
        return [
            {
                "frequency_hz": round(cycles / frames * self._frame.sample_rate),
                "over_signal_db": _decibels(power / frames),
                "frames": int(frames),
            }
            for _, frames, cycles, power in merged
            if frames > _RARE * totals["frames"]
        ]

    def interference_found(self) -> dict[str, Any] | None:
        """None if there was none. docs/interference.md lists the keys."""
        totals, frame = self.interference.totals(), self._frame
        levels, tones = np.array(totals["levels"]) / max(totals["hit"], 1), self._tones(totals)
        found: dict[str, Any] = {"frames": 0, "directions": 0, "tones": tones}
        if totals["hit"] <= _RARE * totals["frames"] or levels.max() < _LEAST_LEVEL:
            return found if tones else None
        edges = (
            np.linspace(0, frame.subcarriers, len(levels) + 1) + frame.bins[0]
        ) * frame.subcarrier_spacing
        occupied = np.flatnonzero(levels > _OCCUPIED * levels.max())
        return found | {
            "frames": totals["hit"],
            "directions": max(totals["directions"], key=totals["directions"].get),
            "over_noise_db": _decibels(levels[occupied].mean()),
            "band_hz": [round(edges[occupied[0]]), round(edges[occupied[-1] + 1])],
            "frequencies_hz": [round(centre) for centre in (edges[:-1] + edges[1:]) / 2],
            "levels_db": [_decibels(level) for level in levels],
        }

    def offsets(self) -> list[float]:
        """[user]: the size of its frequency offset in Hz, where that is certain; else 0.

        The phase steps are ambiguous beyond the tracker's range, so this reads the leakage between
        neighbouring subcarriers. FBMC has no such measure, and gives what the tracker followed.
        """
        frame, sizes = self._frame, []
        for own, (frames, slopes, total, energy, count) in zip(
            frame.senders, self.motion.totals(), strict=False
        ):
            if frame.waveform == "fbmc":
                sizes.append(abs(slopes) / frames / np.pi)
            elif abs(total) ** 2 > 16 * energy:
                sizes.append(abs(total) / count / (2 * (2 - _KURTOSIS[max(own.modulations)])))
            else:
                sizes.append(0.0)
        return [float(size * frame.subcarrier_spacing) for size in sizes]

    def warnings(self, failing: Sequence[bool]) -> list[str]:
        """`failing`: [user], whether many of its transport blocks failed."""
        offsets = self.offsets()
        most = offset_range(self._frame, self.mends_aliases) if any(offsets) else 0
        return [
            f"User {user}'s carrier is about {round(offset, -1):.0f} Hz off, and this frame lets "
            f"the receiver follow {most:.0f} Hz; trim that transmitter's frequency, or give it the "
            "array's reference."
            for user, (offset, fails) in enumerate(zip(offsets, failing, strict=False))
            if fails and offset > 0.8 * most
        ]
