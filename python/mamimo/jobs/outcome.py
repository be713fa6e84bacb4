"""Sums up what came of a reception, as the object that `--json` prints."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from ..frame import Frame
from ..native import native
from ..recordings.model import Recording
from ..recordings.truth import Agreement
from .running import Run, logged_frames

_LOSSES = ("gaps", "samples_lost", "frames_lost")
_MOST_NAMED = 8  # antennas with one kind of fault that get a line each


def _user_summary(frame: Frame, user: int, totals: Any, duration: float) -> dict[str, Any]:
    transport = frame.transports[user]
    return {
        "user": user,
        "bits_per_symbol": transport.bits_per_symbol,
        "code_rate": transport.rate,
        "sinr_db": round(totals.sinr_db_sum / totals.blocks, 2) if totals.blocks else None,
        "blocks": totals.blocks,
        "blocks_ok": totals.passed,
        "throughput_bps": totals.delivered_bits / duration if duration else 0.0,
    }


def summarize(
    frame: Frame,
    log: Any,
    run: Run,
    agreements: list[Agreement],
    status: dict[str, Any] | None,
    searched: bool,
) -> dict[str, Any]:
    """`status` is the synchroniser's, if there was one."""
    frames = logged_frames(log)
    duration = frame.samples_in(frames) / frame.sample_rate
    totals = log.totals() + [native.UserTotals()] * frame.users
    users = [_user_summary(frame, user, totals[user], duration) for user in range(frame.users)]
    summary: dict[str, Any] = {
        "frames": frames,
        "blocks": sum(user["blocks"] for user in users),
        "blocks_ok": sum(user["blocks_ok"] for user in users),
        "seconds": run.seconds,
        "realtime_factor": duration / run.seconds,
        "interrupted": run.interrupted,
        "sample_rate": frame.sample_rate,
        "simd": native.simd_target(),
        "users": users,
        **{key: status[key] if status else 0 for key in _LOSSES},
    }
    if status and searched:
        summary["sync"] = {key: value for key, value in status.items() if key not in _LOSSES}
    if agreements:
        for user, agreement in zip(users, agreements, strict=True):
            user["truth"] = asdict(agreement)
        summary["truth"] = {k: sum(user["truth"][k] for user in users) for k in users[0]["truth"]}
    return summary


def file_warnings(frame: Frame, recording: Recording, in_step: bool) -> list[str]:
    """`in_step`: whether it is read to its end from the start of a frame."""
    whole = frame.frames_in(recording.samples)
    left = recording.samples - frame.samples_in(whole)
    found = list(recording.warnings)
    if in_step and not recording.breaks and (left or recording.spare_bytes or not whole):
        found.append(
            f"{recording.data} is cut off {left} samples into a frame of "
            f"{frame.lengths[whole % frame.period]}; the {whole} whole frames before that are "
            "received."
        )
    return found


def _antenna_warnings(faults: list[dict[str, Any]]) -> list[str]:
    found = []
    for kind in dict.fromkeys(fault["fault"] for fault in faults):
        same = [fault for fault in faults if fault["fault"] == kind]
        if len(same) <= _MOST_NAMED:
            found += [f"antenna {fault['antenna']} {fault['detail']}" for fault in same]
        else:
            others = ", ".join(str(fault["antenna"]) for fault in same[1:])
            found.append(f"antenna {same[0]['antenna']} {same[0]['detail']} Likewise: {others}.")
    return found


def stream_warnings(frame: Frame, summary: dict[str, Any]) -> list[str]:
    found, sync = _antenna_warnings(summary["antenna_faults"]), summary.get("sync")
    if summary["gaps"] or summary["frames_lost"]:
        found.append(
            f"the signal broke off {summary['gaps']} time{'s' * (summary['gaps'] != 1)}; that cost "
            f"{summary['samples_lost']} samples and {summary['frames_lost']} whole frames."
        )
    if sync and not sync["frames"]:
        found.append(
            f"no lock: {sync['samples']} samples hold no whole frame of {frame.name} within "
            f"{sync['frequency_range_hz']:g} Hz of the centre; check the description, the sample "
            "rate and the frequency."
        )
    coded = frame.transports[0].coded
    if not sync and coded and summary["blocks"] and not summary["blocks_ok"]:
        found.append("no block passed; if the samples do not begin with a frame, pass --sync.")
    return found
