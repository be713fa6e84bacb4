"""A reception's summary, for people."""

from __future__ import annotations

from typing import Any

from ..base.terminal import table
from .gain import TITLE, gain_sentence, gain_table
from .grant_summary import by_rnti, modulations, schedule_lines
from .interference import interference_lines


def _row(user: dict[str, Any]) -> list[str]:
    coded = user["code_rate"] is not None
    row = [
        str(user["user"]),
        modulations(user),
        f"{user['code_rate']:.2f}" if coded else "none",
        "-" if user["sinr_db"] is None else f"{user['sinr_db']:.1f}",
        f"{user['blocks_ok']}/{user['blocks']}" if coded else f"-/{user['blocks']}",
        f"{user['throughput_bps'] / 1e6:.3f}",
    ]
    if truth := user.get("truth"):
        row.append(f"{truth['equal']}/{truth['compared']}")
        row.append(f"{truth['bit_errors'] / truth['bits']:.2g}" if truth["bits"] else "-")
    return row


def _sync_lines(sync: dict[str, Any]) -> list[str]:
    if not sync["frames"]:
        return ["No lock: the search found no frame."]
    drift = sync["clock_offset_ppm"]
    return [
        f"Locked at sample {max(0, sync['first_sample'])} on slot {sync['first_slot']}; carrier "
        f"offset {sync['frequency_offset_hz']:+.0f} Hz"
        + ("." if drift is None else f", sample clock {drift:+.1f} ppm.")
    ]


def opening_lines(summary: dict[str, Any]) -> list[str]:
    skipped = summary.get("frames_skipped")
    return [
        f"{summary['antennas']} antennas, {len(summary['users'])} users, {summary['frames']} "
        f"frames at {summary['sample_rate'] / 1e6:g} MS/s, receiver {summary['receiver']}",
        *[f"{skipped} more frames were skipped to keep time."] * bool(skipped),
        *(_sync_lines(summary["sync"]) if "sync" in summary else []),
        *(schedule_lines(summary) if "schedule" in summary else []),
        *interference_lines(summary.get("interference"), summary["frames"]),
    ]


def user_table(summary: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    """The header and the rows."""
    rows = [_row(user) for user in summary["users"]]
    header = ["User", "Modulation", "Code rate", "SINR (dB)", "Blocks OK", "Mbit/s"]
    header += ["Equal to truth", "BER"] if "truth" in summary else []
    if summary.get("sync", {}).get("frames"):
        for title, key in (("Offset (Hz)", "frequency_offsets_hz"), ("Delay", "delays_samples")):
            header.append(title)
            for row, value in zip(rows, summary["sync"][f"user_{key}"], strict=True):
                row.append("-" if value is None else f"{value:.1f}")
    return by_rnti(summary, header, rows) if "schedule" in summary else (header, rows)


def describe(summary: dict[str, Any]) -> str:
    users = summary["users"]
    coded = users[0]["code_rate"] is not None
    passed = f"{summary['blocks_ok']} of {summary['blocks']} blocks passed their CRC"
    lines = [
        *opening_lines(summary),
        "",
        table(*user_table(summary)),
        "",
        f"{passed if coded else 'The blocks are uncoded and have no CRC'}: "
        f"{sum(user['throughput_bps'] for user in users) / 1e6:.2f} Mbit/s.",
        f"It took {summary['seconds']:.3f} s on {summary['simd']}: "
        f"{summary['realtime_factor']:.2f} times real time.",
    ]
    if recovered := summary.get("blocks_recovered"):
        lines.insert(
            -1, f"The feedback recovered {recovered} of them, which failed the first pass."
        )
    if gain := summary.get("array_gain"):
        lines += ["", f"{TITLE}:", table(*gain_table(gain)), gain_sentence(gain)]
    if summary.get("truth", {}).get("false_passes"):
        lines.append(f"{summary['truth']['false_passes']} blocks passed but differ from the truth.")
    return "\n".join(lines)
