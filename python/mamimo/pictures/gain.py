"""The array's gain over the base station, for people."""

from __future__ import annotations

from typing import Any

from ..base.wording import counted
from .grant_summary import rnti_name

TITLE = "The array beside the base station"


def _decibels(value: float | None, sign: str = "") -> str:
    return "-" if value is None else f"{value:{sign}.1f}"


def gain_table(gain: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    """The header and the rows."""
    header = ["RNTI", "Grants", "OK, array", "OK, gNB", "SINR, array", "SINR, gNB", "Gain (dB)"]
    return [*header, "Blocks only here", "Retx saved"], [
        [
            rnti_name(user["rnti"]),
            *(str(user[key]) for key in ("grants", "grants_ok", "grants_ok_base_station")),
            _decibels(user["sinr_db"]),
            _decibels(user["sinr_db_base_station"]),
            _decibels(user["gain_db"], "+"),
            str(user["blocks_only_array"]),
            f"{user['retransmissions_saved']}/{user['retransmissions']}",
        ]
        for user in gain["users"]
    ]


def gain_sentence(gain: dict[str, Any]) -> str:
    missed = gain["blocks_only_base_station"]
    return (
        f"The array decoded {counted(gain['blocks_only_array'], 'transport block')} that the base "
        f"station never did{f', missed {missed} that it decoded' if missed else ''}, and would "
        f"have saved {gain['retransmissions_saved']} of "
        f"{counted(gain['retransmissions'], 'retransmission')}."
    )
