"""What a reception's summary says of a schedule."""

from __future__ import annotations

from typing import Any

from ..errors import InputError
from ..frame import Frame
from ..frame.nr.frame import ScheduledFrame
from ..native import native


def scheduled_users(frame: ScheduledFrame, log: Any, duration: float) -> list[dict[str, Any]]:
    """[user]. The modulations, layers and mean code rate are those of the whole schedule."""
    users = frame.schedule.users
    totals = log.totals() + [native.UserTotals()] * len(users)
    return [
        {
            "user": number,
            "rnti": user.rnti,
            "bits_per_symbol": max(user.modulations, default=2),
            "least_bits_per_symbol": min(user.modulations, default=2),
            "layers": user.layers,
            "code_rate": round(user.rate_sum / max(1, user.grants), 4),
            "sinr_db": round(own.sinr_db_sum / own.blocks, 2) if own.blocks else None,
            "blocks": own.blocks,
            "blocks_ok": own.passed,
            "blocks_delivered": own.passed - native.repeated_blocks(own),
            "throughput_bps": own.delivered_bits / duration if duration else 0.0,
        }
        for number, (user, own) in enumerate(zip(users, totals, strict=False))
    ]


def check_schedule(frame: Frame, seed: int | None) -> None:
    """Refuses what `mamimo receive` cannot do with a schedule."""
    if not isinstance(frame, ScheduledFrame):
        return
    if frame.schedule.live:
        raise InputError(
            f"{frame.name}: live grants need a flowgraph that sends them to the Receiver's port "
            "grants; here, pass --schedule FILE."
        )
    if seed is not None:
        raise InputError("--seed cannot follow a schedule's retransmissions; use --truth.")


def add_schedule(summary: dict[str, Any], frame: Frame, receiver: Any) -> None:
    if not isinstance(frame, ScheduledFrame):
        return
    summary["schedule"] = receiver.schedule()
    summary["blocks_delivered"] = sum(user["blocks_delivered"] for user in summary["users"])
    found, sync = list(frame.schedule.findings.warnings), summary.get("sync", {})
    for key in ("user_frequency_offsets_hz", "user_delays_samples") if sync else ():
        sync[key] = (sync[key] + [None] * len(summary["users"]))[: len(summary["users"])]
    if summary["frames"] and not summary["blocks"]:
        first = next(frame.schedule.grants()).slot
        found.append(
            f"no grant falls in these {summary['frames']} slots, and the schedule's first is in "
            f"slot {first}; if the samples do not begin with slot 0, pass --sync."
        )
    if sync.get("other_places"):
        found.append(
            f"the schedule repeats itself, and the samples fit {sync['other_places']} or more "
            "other positions; the payloads hold, but the slot numbers may be whole frames off."
        )
    if sync.get("corrected_at_slot") is not None:
        found.append(
            "the schedule repeats itself, and the samples' position in it showed only at slot "
            f"{sync['corrected_at_slot']}; the slot numbers before that are whole frames off."
        )
    summary["warnings"] += found
