"""Sums up what came of a reception, as the object that `--json` prints."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from ..base.wording import counted, subject
from ..diagnosis.intake import Intake
from ..diagnosis.setup import Setup
from ..diagnosis.trial import Tally
from ..frame import Frame
from ..frame.model import Sender
from ..frame.nr.logs.cell import assumption_lines
from ..frame.nr.schedule import Schedule
from ..native import native
from ..recordings.model import Recording
from ..recordings.truth import Agreement
from .running import Run

_LOSSES = ("gaps", "samples_lost", "frames_lost")
_NOTHING_DB = -60  # the SINR of samples that are all zeros is lower
_UNDER_USUAL_DB = 15


def _heard(by_sinr: dict[int, Any]) -> list[Any]:
    """A user's totals without the frames in which it sent nothing: those far below its best."""
    blocks, best = sum(own.blocks for own in by_sinr.values()), _NOTHING_DB
    for best in sorted(by_sinr, reverse=True):
        if 50 * sum(own.blocks for level, own in by_sinr.items() if level >= best) > blocks:
            break
    least = max(_NOTHING_DB, min(0, best - _UNDER_USUAL_DB))
    return [own for level, own in by_sinr.items() if own.passed or level >= least]


def _user_summary(
    sender: Sender, totals: Any, by_sinr: dict[int, Any], duration: float
) -> dict[str, Any]:
    """The modulations, layers and mean code rate are those of the whole description."""
    # A user without a schedule may be silent in any frame, and nothing says so.
    heard = _heard(by_sinr) if sender.rnti is None else list(by_sinr.values())
    count = sum(own.blocks for own in heard)
    return ({} if sender.rnti is None else {"rnti": sender.rnti}) | {
        "bits_per_symbol": max(sender.modulations),
        "least_bits_per_symbol": min(sender.modulations),
        "layers": sender.layers,
        "code_rate": sender.rate_sum / sender.blocks or None,
        "sinr_db": round(sum(own.sinr_db_sum for own in heard) / count, 2) if count else None,
        "blocks": totals.blocks,
        "blocks_ok": totals.passed,
        "blocks_delivered": totals.passed - totals.repeated,
        "blocks_recovered": totals.recovered,
        "blocks_empty": totals.blocks - count,
        "throughput_bps": totals.delivered_bits / duration if duration else 0.0,
    }


def summarize(
    frame: Frame,
    log: Any,
    frames: int,
    shed: dict[str, int],
    run: Run,
    agreements: list[Agreement],
    status: dict[str, Any] | None,
    searched: bool,
) -> dict[str, Any]:
    """`status` is the synchroniser's, if there was one."""
    duration = frame.samples_in(frames) / frame.sample_rate
    senders = frame.senders
    totals = log.totals() + [native.UserTotals()] * len(senders)
    levels = native.log_by_sinr(log) + [{}] * len(senders)
    users: list[dict[str, Any]] = [
        {"user": user} | _user_summary(sender, totals[user], levels[user], duration)
        for user, sender in enumerate(senders)
    ]
    summary: dict[str, Any] = {
        "frames": frames - shed["frames_skipped"],
        **shed,
        **{
            key: sum(user[key] for user in users)
            for key in ("blocks", "blocks_ok", "blocks_delivered", "blocks_recovered")
        },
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
        for key in ("user_frequency_offsets_hz", "user_delays_samples"):
            summary["sync"][key] = (status[key] + [None] * len(users))[: len(users)]
    if agreements:
        for user, agreement in zip(users, agreements, strict=True):
            user["truth"] = asdict(agreement)
        summary["truth"] = {k: sum(user["truth"][k] for user in users) for k in users[0]["truth"]}
    return summary


def file_warnings(setup: Setup, recording: Recording, in_step: bool) -> list[str]:
    """`in_step`: whether it is read to its end from the start of a frame."""
    frame, samples = setup.frame, setup.tuned_length(recording.samples)
    whole = frame.frames_in(samples)
    # Another rate seldom ends on a frame's last sample.
    left = samples - frame.samples_in(whole)
    left *= setup.step == 1 or left > 1 + 1 / setup.step
    found = list(recording.warnings)
    if in_step and not recording.breaks and (left or recording.spare_bytes or not whole):
        bytes_only = recording.spare_bytes and not left
        part = counted(recording.spare_bytes, "byte") if bytes_only else counted(left, "sample")
        found.append(
            f"{recording.data} is cut off {part} into a frame of "
            f"{frame.lengths[whole % frame.period]}; the {whole} whole frames before that are "
            "received."
        )
    return found


def stream_warnings(summary: dict[str, Any], needs_proof: bool) -> list[str]:
    """`needs_proof`: only the timing shows losses, and a wrong description would upset that."""
    found = []
    if (summary["gaps"] or summary["frames_lost"]) and (summary["blocks_ok"] or not needs_proof):
        found.append(
            f"the signal broke off {counted(summary['gaps'], 'time')}; that cost "
            f"{summary['samples_lost']} samples and {summary['frames_lost']} whole frames."
        )
    # A user none of whose blocks pass is explained as a whole.
    empty = [
        user["blocks_empty"] * bool(user["blocks_ok"] or not user["code_rate"])
        for user in summary["users"]
    ]
    if some := [user for user, count in enumerate(empty) if 0 < count < summary["frames"]]:
        counts = dict.fromkeys(str(pick(empty[user] for user in some)) for pick in (min, max))
        found.append(
            f"{subject('user', some, 'has', 'each have')} no usable signal in "
            f"{' to '.join(counts)} of the {summary['frames']} frames; the mean SINR leaves "
            "those out."
        )
    return found


def assumptions(intake: Intake) -> dict[str, Any]:
    """What the description left to the log, as keys and as sentences."""
    return {
        "assumed": {own.key: {"value": own.value, "source": own.source} for own in intake.assumed},
        "assumptions": assumption_lines(intake.assumed),
    }


def schedule_warnings(
    schedule: Schedule, summary: dict[str, Any], hinted: bool = False
) -> list[str]:
    """`hinted`: whether the user has said where the samples begin, or has been asked to."""
    found, sync = list(schedule.findings.warnings), summary.get("sync", {})
    if summary["frames"] and not summary["blocks"]:
        first = next(schedule.grants()).slot
        found.append(
            f"no grant falls in these {summary['frames']} slots, and the schedule's first is in "
            f"slot {first}; if the samples do not begin with slot 0, pass --sync."
        )
    if sync.get("other_places") and not hinted:
        found.append(
            f"the schedule repeats itself, and the samples fit {sync['other_places']} or more "
            "other positions; the payloads hold, but the slot numbers may be whole frames off. "
            "The place is ambiguous; pass --start-slot N."
        )
    if sync.get("corrected_at_slot") is not None:
        found.append(
            "the schedule repeats itself, and the samples' position in it showed only at slot "
            f"{sync['corrected_at_slot']}; the slot numbers before that are whole frames off. "
            "Pass --start-slot N."
        )
    return found


def chain_warnings(intake: Intake, summary: dict[str, Any]) -> list[str]:
    """Faults of the radios. What rejection has nulled beside one is not called interference."""
    nulled, lost = summary["interference"], summary["blocks_ok"] < summary["blocks"]
    found = intake.radio_faults(bool(nulled or lost or not summary["blocks"]))
    clips = any(fault["fault"] == "clipping" for fault in summary["antenna_faults"])
    if (found or clips) and nulled and nulled["frames"]:
        tones = {"frames": 0, "directions": 0, "tones": nulled["tones"]}
        summary["interference"], summary["distortion"] = tones if nulled["tones"] else None, nulled
    return found


def _convention_warnings(frame: Frame, summary: dict[str, Any]) -> list[str]:
    """FBMC's other phase convention leaves clean symbols, so only a CRC or the truth shows it."""
    truth, sinr = summary.get("truth"), min(user["sinr_db"] or 0 for user in summary["users"])
    errors = truth["bit_errors"] / truth["bits"] if truth and truth["bits"] else 0
    clean = sinr > 3 * frame.transports[0].bits_per_symbol + 6
    if frame.waveform != "fbmc" or not clean or not 0.04 < errors < 0.45:
        return []
    other = "frame" if frame.description.get("phase") == "pulse" else "pulse"
    return [
        f"{errors:.0%} of the bits differ from the truth at an SINR of {sinr:.0f} dB, as with the "
        f"other phase convention; try phase: {other} in {frame.name}."
    ]


def failure_warnings(intake: Intake, summary: dict[str, Any], told: bool) -> list[str]:
    """What went wrong, if there was no lock or few blocks passed, and its likely cause.

    `told`: whether the receiver has named a cause already, which a low SINR would only repeat.
    """
    frame, sync = intake.frame, summary.get("sync")
    tallies = [
        Tally(user["blocks"] - user["blocks_empty"], user["blocks_ok"], user["sinr_db"])
        for user in summary["users"]
    ]
    coded = frame.coded
    if sync and not sync["frames"]:
        headline = (
            f"no lock: {sync['samples']} samples hold no whole frame of {frame.name} within "
            f"{sync['frequency_range_hz']:g} Hz of the centre"
        )
        advice = "check the description, the sample rate and the frequency."
    elif not summary["blocks"] or (
        coded and not any(t.is_poor and (t.blocks or frame.transports) for t in tallies)
    ):
        return []
    elif coded:
        passed, blocks = summary["blocks_ok"], summary["blocks"]
        headline = f"{passed} of {blocks} blocks passed" if passed else "no block passed"
        advice = "" if passed else "run `mamimo inspect` on a recording of it."
        if not (passed or sync):
            advice = "if the samples do not begin with a frame, pass --sync."
    elif intake.trial is None or intake.trial.works:
        return _convention_warnings(frame, summary)
    else:
        headline, advice = "the symbols do not lie on their constellation", ""
    causes = intake.causes(tallies, sync and sync["first_sample"])
    causes = [cause for cause in causes if not (told and "SINR for" in cause)]
    if not causes:
        return [f"{headline}; {advice}"] * bool(advice and not told)
    return [f"{headline}. {causes[0][0].upper()}{causes[0][1:]}", *causes[1:]]
