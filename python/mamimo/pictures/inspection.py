"""What `mamimo inspect` found, for people."""

from __future__ import annotations

from typing import Any

from ..base.terminal import table
from ..base.wording import counted, frequency_text, ranges

_MOST_ROWS = 16


def frequency_in(value: float, rate: float | None, sign: str = "") -> str:
    return frequency_text(value, 4, sign) if rate else f"{value:{sign}.4g} of the rate"


def _trial_line(trial: dict[str, Any]) -> str:
    if not trial["frames"]:
        return f"no frame of {trial['description']} is found"
    sinrs = [value for value in trial["user_sinr_db"] if value is not None] or [0]
    return (
        f"{counted(trial['frames'], 'frame')} of {trial['description']}: {trial['blocks_ok']} of "
        f"{trial['blocks']} blocks pass, SINR {min(sinrs):.1f} to {max(sinrs):.1f} dB, carrier "
        f"offset {trial['frequency_offset_hz']:+.0f} Hz"
    )


def facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    rate, band, symbols = summary["sample_rate"], summary["band"], summary["symbols"]
    what = counted(summary["antennas"], "antenna")
    what += f", {summary['samples']} {summary['datatype']} samples"
    what += f" at {rate / 1e6:.8g} MS/s ({1e3 * summary['duration']:.4g} ms)" if rate else ""
    what += f", tuned to {frequency_text(summary['frequency'], 10)}" if summary["frequency"] else ""
    found = [
        ("Recording", what),
        ("Band", "none stands out"),
        ("Symbols", "no cyclic prefix shows"),
    ]
    if band:
        found[1] = (
            "Band",
            (
                f"{frequency_in(band['width'], rate)} wide, centred at "
                f"{frequency_in(band['centre'], rate, '+')}, "
                f"{band['over_floor_db']:.0f} dB over its surroundings"
            ),
        )
    if symbols:
        found[2] = (
            "Symbols",
            (
                f"{symbols['fft_size']:g} samples, mean prefix {symbols['cyclic_prefix']:g}; "
                f"subcarrier spacing {frequency_in(symbols['subcarrier_spacing'], rate)}"
            ),
        )
    activity = summary["activity"]
    level, quiet = activity["active_dbfs"], activity["quiet_dbfs"]
    text = "none" if level is None else f"steady at {level:.1f} dBFS"
    if level is not None and activity["active_share"] < 1:
        text = (
            f"{activity['active_share']:.0%} of the time at {level:.1f} dBFS, in "
            f"{counted(activity['bursts'], 'burst')}; "
            + ("zeros between" if quiet is None else f"{quiet:.1f} dBFS between")
        )
    found.append(("Activity", text))
    return found + ([("Trial", _trial_line(summary["trial"]))] if summary["trial"] else [])


def antenna_table(summary: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    """In a large array, antennas that are alike share a row."""
    groups: dict[Any, list[Any]] = {}
    for own in summary["each_antenna"]:
        key = own["lag"], own["oscillator"], tuple(own["faults"])
        groups.setdefault((key, summary["antennas"] <= _MOST_ROWS and own["antenna"]), []).append(
            own
        )
    rows = []
    for ((lag, oscillator, faults), _), alike in groups.items():
        levels = [own["level_dbfs"] for own in alike if own["level_dbfs"] is not None]
        span = dict.fromkeys(f"{pick(levels):.1f}" for pick in (min, max) if levels)
        rows.append(
            [
                ranges(own["antenna"] for own in alike),
                " to ".join(span) or "-",
                "-" if lag is None else str(lag),
                frequency_in(oscillator, summary["sample_rate"], "+") if oscillator else "-",
                ", ".join(faults) or "-",
            ]
        )
    return ["Antenna", "Level (dBFS)", "Lag (samples)", "Oscillator", "Faults"], rows


def describe(summary: dict[str, Any]) -> str:
    lines = [f"{name + ':':<11}{text}" for name, text in facts(summary)]
    advice = ["", *summary["advice"]] if summary["advice"] else []
    return "\n".join([*lines, "", table(*antenna_table(summary), left=1), *advice])
