"""What a summary for people says differently of a schedule."""

from __future__ import annotations

from typing import Any


def rnti_name(rnti: int) -> str:
    """As base stations log it, and as schedules have it."""
    return f"0x{rnti:04x} ({rnti})"


def modulations(user: dict[str, Any]) -> str:
    ends = user["least_bits_per_symbol"], user["bits_per_symbol"]
    return " to ".join({1: "BPSK", 2: "QPSK"}.get(b, f"{1 << b}-QAM") for b in dict.fromkeys(ends))


def by_rnti(
    summary: dict[str, Any], header: list[str], rows: list[list[str]]
) -> tuple[list[str], list[list[str]]]:
    """The table of users, without those that had no grant in these slots."""
    kept = [
        [
            rnti_name(user["rnti"]),
            *row[1:5],
            str(user["blocks_delivered"]),
            *row[5:],
        ]
        for user, row in zip(summary["users"], rows, strict=True)
        if user["blocks"]
    ]
    return ["RNTI", *header[1:4], "Grants OK", "Blocks", *header[5:]], kept


def schedule_lines(summary: dict[str, Any]) -> list[str]:
    own = summary["schedule"]
    return [
        f"{summary['blocks']} of the schedule's {own['grants']} grants ({own['format']}) were "
        f"received, and delivered {summary['blocks_delivered']} different transport blocks."
        if summary["blocks"] <= own["grants"]
        else f"{summary['blocks']} grants delivered {summary['blocks_delivered']} blocks.",
        *own.get("assumptions", ()),
        *own["notes"],
    ]
