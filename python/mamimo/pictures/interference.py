"""The interference that a receiver has rejected, in words and as a picture."""

from __future__ import annotations

from typing import Any

_MOST_TONES = 3


def _megahertz(hertz: float) -> str:
    return f"{hertz / 1e6:+.4g} MHz"


def interference_lines(found: dict[str, Any] | None, frames: int | None = None) -> list[str]:
    """`found` is as in the summary. With `frames`, they say in how many of so many it was."""
    if not found:
        return []
    lines = []
    if count := found["directions"]:
        low, high = map(_megahertz, found["band_hz"])
        lines.append(
            f"Rejected interference: {found['over_noise_db']:.1f} dB over the noise, from {low} to "
            f"{high}, in {count} direction{'s' * (count > 1)}"
            + (f", in {found['frames']} of {frames} frames." if frames else ".")
        )
    tones = sorted(found["tones"], key=lambda tone: -tone["over_signal_db"])
    if tones:
        named = [
            f"{_megahertz(tone['frequency_hz'])} ({tone['over_signal_db']:+.1f} dB)"
            for tone in tones[:_MOST_TONES]
        ]
        more = f" and {len(tones) - len(named)} more" * (len(tones) > len(named))
        lines.append(
            f"Subtracted tones, with their power over the rest of the signal: "
            f"{', '.join(named)}{more}."
        )
    return lines


def draw_interference(axes: Any, found: dict[str, Any]) -> None:
    """On Matplotlib axes."""
    if found["directions"]:
        at = [hertz / 1e6 for hertz in found["frequencies_hz"]]
        levels = [max(level, -10) for level in found["levels_db"]]
        axes.fill_between(at, levels, -10, step="mid", color="#cc6677", label="Noise-like")
        axes.set_ylim(-10, max(levels) + 5)
    for index, tone in enumerate(found["tones"]):
        axes.axvline(tone["frequency_hz"] / 1e6, color="#332288", label=None if index else "Tone")
    axes.set(xlabel="Frequency from the centre (MHz)", ylabel="Over the noise (dB)")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    axes.grid(alpha=0.3)
