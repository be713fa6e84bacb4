"""What a live run tells while it goes on: a status line, and warnings as they arise."""

from __future__ import annotations

import time
from typing import Any

from ..base.wording import counted
from ..diagnosis.health import antenna_warnings
from ..diagnosis.intake import Intake
from ..native import native
from .flowgraph import Flowgraph

_SURVEY_SECONDS = 2.0  # between looks at the antennas and the radio's sensors
_SEARCH_SECONDS = 5.0  # of samples without a lock, before that is news
_SHED_NEWS = {
    "frames_hurried": "the receiver is behind, and cuts its feedback short.",
    "frames_skipped": "the receiver is behind, and skips frames.",
    "pdus_dropped": "the blocks come faster than they can be written, and some are lost.",
    "samples_unrecorded": "the disk is too slow, so the recording has gaps.",
}


def shed_warnings(summary: dict[str, Any]) -> list[str]:
    skipped, found = summary["frames_skipped"], []
    if skipped or summary["frames_hurried"]:
        share = skipped / (skipped + summary["frames"])
        losses = [f"skipped {counted(skipped, 'frame')} ({share:.1%})"] * bool(skipped)
        if hurried := summary["frames_hurried"]:
            losses.append(f"cut its feedback short in {counted(hurried, 'frame')}")
        found.append(
            f"to keep time the receiver {' and '.join(losses)}; a recording (--record) holds "
            "them all, to be received afterwards."
        )
    sync = summary.get("sync", {})
    if sync.get("samples_unsearched") and sync["pauses"]:
        found.append(
            f"to keep time the search passed over {sync['samples_unsearched']} samples; frames "
            "that began a burst there are counted as idle."
        )
    if dropped := summary["pdus_dropped"]:
        found.append(
            f"{counted(dropped, 'block')} could not be written in time, and some outputs lack "
            "them; write to a faster disk."
        )
    if dropped := summary["samples_unrecorded"]:
        found.append(
            f"the disk fell 256 MiB behind, so the recording has gaps of {dropped} samples in all; "
            "record to a faster disk."
        )
    return found


def _user_text(name: str, now: Any, before: Any, coded: bool) -> str:
    blocks = now.blocks - before.blocks
    text = f"{name} {(now.sinr_db_sum - before.sinr_db_sum) / blocks:.1f} dB"
    return text + f" BLER {1 - (now.passed - before.passed) / blocks:.1%}" * coded


class LiveStatus:
    """Watch it as a block, and ask it for a `line` at intervals."""

    def __init__(self, graph: Flowgraph, intake: Intake, searches: bool) -> None:
        self._graph, self._intake, self._searches = graph, intake, searches
        self._began = self._surveyed = time.monotonic()
        self._last: tuple[float, float, list[Any]] = self._began, time.process_time(), []
        self._known: set[Any] = set()

    def error(self) -> str:
        return ""

    def _sync(self) -> dict[str, Any]:
        return dict(self._graph.front.status()) if self._graph.front else {}

    def _is_new(self, topic: Any) -> bool:
        new = topic not in self._known
        self._known.add(topic)
        return new

    def _survey(self) -> list[str]:
        """The figures in these change, so each topic is told once."""
        source, radio = self._graph.source, self._intake.source.is_radio
        remarks = source.warnings() if radio and not source.stalled() else []
        # Other bytes may be no samples at all, until a block has passed.
        sound = radio or any(user.passed for user in self._graph.log.totals())
        faults = self._graph.antenna_faults(self._intake) if sound else []
        faults = [own for own in faults if self._is_new((own["antenna"], own["fault"]))]
        topics = (" ".join(filter(str.isalpha, text.split()[:4])) for text in remarks)
        remarks = [text for text, topic in zip(remarks, topics, strict=True) if self._is_new(topic)]
        return remarks + antenna_warnings(faults)

    def news(self) -> list[str]:
        found = [_SHED_NEWS[key] for key, count in self._graph.shed().items() if count]
        sync = self._sync()
        if sync.get("gaps"):
            found.append("samples were lost.")
        searched = sync.get("samples", 0) / self._intake.frame.sample_rate
        if self._searches and not sync["frames"] and searched > _SEARCH_SECONDS:
            found.append(f"no lock after {_SEARCH_SECONDS:g} s of samples; the search goes on.")
        if time.monotonic() - self._surveyed > _SURVEY_SECONDS:
            found += self._survey()
            self._surveyed = time.monotonic()
        return [f"warning: {text}" for text in found]

    def line(self) -> str:
        """The load and the users' figures are since the last line; the counts are in all."""
        now = time.monotonic(), time.process_time(), self._graph.log.totals()
        before, self._last = self._last, now
        frame, sync, shed = self._intake.frame, self._sync(), self._graph.shed()
        minutes, seconds = divmod(round(now[0] - self._began), 60)
        parts = [f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"]
        if self._searches:
            parts[0] += " locked" if sync["locked"] else " no lock"
        parts += [
            f"load {(now[1] - before[1]) / (now[0] - before[0]):.1f} cores",
            f"{self._graph.frames() - shed['frames_skipped']} frames, {shed['frames_skipped']} "
            f"skipped, {sync.get('frames_lost', 0)} lost",
        ]
        earlier = before[2] + [native.UserTotals()] * len(now[2])
        for user, (sender, own, old) in enumerate(
            zip(frame.senders, now[2], earlier, strict=False)
        ):
            name = f"user {user}" if sender.rnti is None else f"RNTI {sender.rnti}"
            if own.blocks > old.blocks:
                parts.append(_user_text(name, own, old, frame.coded))
        return " | ".join(parts)
