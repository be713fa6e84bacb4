"""The hierarchical Receiver: samples in, payloads out."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import partial
from typing import Any

from gnuradio import gr

from ..chain.build import Chain
from ..chain.findings import Findings
from ..chain.kind import Receiver
from ..chain.rows import received_row
from ..errors import InputError
from ..frame import Frame
from ..frame.description import FrameSource
from ..frame.nr.frame import ScheduledFrame
from ..native import native
from ..phy.blocks import StreamBlock, forward_messages, frame_for, sample_format
from ..phy.kernels import check_lanes
from ..receivers.table import find_receiver, usual_receiver
from ..recordings.datasets import Store
from ..recordings.sigmf import SAMPLE_BYTES
from .live_grants import grant_port, port_status
from .sync import Follower, StartSlot, corrected_datatype

MAX_THREADS = 64
MAX_LATENCY = 10.0  # seconds
_USUAL_THREADS = 8
_INPUTS: dict[bool | str, str] = {False: "samples", True: "grids", "rotated": "rotated_grids"}


def check_grids(frame: Frame, sync: bool) -> None:
    if frame.waveform == "fbmc":
        raise InputError(f"{frame.name}: FBMC is equalised from its samples; give those, no grids.")
    if sync:
        raise InputError("grids are timed and tuned already; turn the synchroniser (--sync) off.")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class receiver(gr.hier_block2):
    """Decodes antenna vectors with the receiver `method`, and sends PDUs from the port `pdus`.

    `auto` is the default of `mamimo receive`. `settings` holds what `--set` takes. By default all
    stages run in one block, on `threads` threads (0: one for each core, up to 8). With
    `fused=False` each stage is a block of its own, as far as the receiver feeds nothing back.

    With `sync=True` it finds the frames as `synchronizer` does, but without a copy of the samples.
    `sync="known"` is that block's `search=False`, and `start_slot` is that block's too.

    With `grid=True` the input is resource grids, [symbol][subcarrier] for each frame, as a radio
    unit delivers them. `grid="rotated"` also removes the symbol phase of `carrier_frequency`, which
    a plain FFT leaves in.

    When it falls behind one of our radios, it leaves out feedback and then whole frames, before
    the radio overflows. With `max_latency` (seconds) it does so to keep within that time, for any
    live source. It never does for a file.

    If the description has `schedule: live`, the grants arrive at the port `grants`. The port
    `probe` feeds `symbol_probe` and `channel_probe`.
    """

    def __init__(
        self,
        frame: FrameSource,
        antennas: int,
        method: str = "lmmse",
        settings: Mapping[str, Any] | None = None,
        *,
        datatype: str = "cf32",
        threads: int = 0,
        fused: bool = True,
        sync: bool | str = False,
        grid: bool | str = False,
        start_slot: StartSlot = None,
        max_latency: float | None = None,
    ) -> None:
        frame = frame_for(frame, antennas)
        chosen = find_receiver(*usual_receiver(frame, method, settings))
        samples = sample_format(datatype)
        if not 0 <= threads <= MAX_THREADS:
            raise InputError(f"{threads} threads are out of range; use 1 to {MAX_THREADS}.")
        if sync not in (False, True, "known"):
            raise InputError(f"sync is {sync!r}; use False, True or 'known'.")
        if grid not in _INPUTS:
            raise InputError(f"grid is {grid!r}; use False, True or 'rotated'.")
        if not 0 <= (max_latency or 0) <= MAX_LATENCY:
            raise InputError(f"max_latency is {max_latency}; use up to {MAX_LATENCY:g} seconds.")
        if max_latency and not (fused or grid):
            raise InputError("with fused=False the receiver cannot skip frames; leave that out.")
        if grid:
            check_grids(frame, bool(sync))
        follower = Follower(frame, antennas, sync != "known", start_slot) if sync else None
        findings = Findings(frame, chosen.kind.mends_aliases)
        links: list[Any] = []
        chains: list[Chain] = []
        count = 0
        if fused or grid:
            count = threads or min(usable_cores(), _USUAL_THREADS)
            chains = [chosen.chain(frame, antennas, findings=findings) for _ in range(count)]
            finder, given = follower and follower.native, getattr(native.Input, _INPUTS[grid])
            share = frame.symbols * frame.subcarriers / frame.lengths.mean() if grid else 1
            pace = native.Timekeeping(share * frame.sample_rate, max_latency or 0)
            parts = [native.fused_receiver(chains, antennas, samples, finder, given, pace)]
        elif follower:
            corrected = sample_format(corrected_datatype(samples.name))
            parts, links = _separate_blocks(frame, antennas, chosen, corrected, findings)
            parts.insert(0, native.sync_block(follower.native, samples))
            links.append(parts[:2])
        else:
            parts, links = _separate_blocks(frame, antennas, chosen, samples, findings)

        item = gr.io_signature(1, 1, antennas * SAMPLE_BYTES[samples.name])
        gr.hier_block2.__init__(self, "mamimo_receiver", item, gr.io_signature(0, 0, 0))
        self._chains = chains
        self._parts, self._follower, self._findings = parts, follower, findings
        self._frame, self._grants = frame, grant_port(frame)
        self._antennas, self._threads = antennas, count
        self._method, self._settings = method, settings
        self.connect(self, parts[0])
        for link in links:
            self.connect(*link)
        forward_messages(self, "pdus", parts[-1])
        # Of separate blocks, the detector has both the channel and the symbols.
        forward_messages(self, "probe", parts[-1 if count or chosen.needs_decoder else -2])
        if self._grants:
            forward_messages(self, "grants", self._grants, inwards=True)

    def set_method(self, method: str, settings: Mapping[str, Any] | None = None) -> None:
        """Changes the receiver between two frames; HARQ and the lock carry on.

        Without `settings` the present ones stay. Bad input raises InputError, and changes nothing.
        """
        if not self._threads:
            raise InputError("with fused=False the receiver cannot change; leave that out.")
        frame, settings = self._frame, self._settings if settings is None else settings
        chosen = find_receiver(*usual_receiver(frame, method, settings))
        make = partial(chosen.chain, frame, self._antennas, findings=self._findings)
        native.replace_chains(self._parts[0], [make() for _ in range(self._threads)])
        self._method, self._settings = method, settings
        self._findings.mends_aliases = chosen.kind.mends_aliases

    def set_settings(self, settings: Mapping[str, Any]) -> None:
        """Likewise replaces all the settings."""
        self.set_method(self._method, settings)

    def error(self) -> str:
        """Why the receiver stopped; empty while all is well."""
        return next(filter(None, (part.error() for part in self._parts)), "")

    def shed(self) -> dict[str, int]:
        """What it has left out so far to keep time. docs/live.md lists the keys."""
        keys = "frames_skipped", "frames_hurried", "pdus_dropped"
        return dict(zip(keys, native.shed_by(self._parts[-1]), strict=True))

    def interference(self) -> dict[str, Any] | None:
        """What it has rejected so far, or None. docs/interference.md lists the keys."""
        return self._findings.interference_found()

    def schedule(self) -> dict[str, Any]:
        """With a schedule: the slots and grants so far. docs/schedules.md lists the keys."""
        if not isinstance(self._frame, ScheduledFrame):
            raise InputError("this receiver's frame has no schedule.")
        done = {"slots": frames_done(self), "grants_received": self._parts[-1].grants_done()}
        return self._frame.schedule.describe() | done | port_status(self._grants)

    def status(self) -> dict[str, Any]:
        """With `sync`: what it has found so far. docs/sync.md lists the keys."""
        return self._following().status()

    def antenna_faults(self) -> list[dict[str, Any]]:
        """With `sync`: the `antenna`, the `fault` and a `detail` for each fault seen so far."""
        return self._following().antenna_faults()

    def _following(self) -> Follower:
        if self._follower is None:
            raise InputError("this receiver does not synchronise; make it with sync=True.")
        return self._follower


def frames_done(running: receiver) -> int:
    """Idle slots and skipped frames included."""
    return int(running._parts[-1].frames_done())


def save_frames(fused: receiver, store: Store) -> None:
    """Makes a receiver that has not started yet put each frame's arrays into a data set."""
    frame = fused._frame
    check_lanes(frame)

    def save(number: int, chain: Any, grid: Any, allocation: Any) -> None:
        store.put(number, received_row(frame, chain, grid, allocation))

    for chain in fused._chains:
        native.keep_llrs(chain)
    native.observe_frames(fused._parts[-1], save)


def _separate_blocks(
    frame: Frame, antennas: int, chosen: Receiver, samples: Any, findings: Findings
) -> tuple[list[StreamBlock], list[Any]]:
    """The blocks in their order, and the connections between them."""
    stages = chosen.stages(frame, antennas)

    def chain() -> Chain:
        return chosen.chain(frame, antennas, findings=findings, stages=stages)

    grids = native.demodulator_block(chain(), antennas, samples)
    if chosen.needs_decoder:
        rest = native.grid_receiver_block(chain(), antennas)
        return [grids, rest], [(grids, rest)]
    check_lanes(frame)
    detector, decoder = native.detector_block(chain(), antennas), native.decoder_block(chain())
    links = [(grids, detector), (detector, decoder), ((detector, 1), (decoder, 1))]
    if len(stages) == 1:
        return [grids, detector, decoder], links
    estimator = native.estimator_block(chain(), antennas)
    links += [(grids, estimator), (estimator, (detector, 1))]
    return [grids, estimator, detector, decoder], links


def add_findings(summary: dict[str, Any], finished: receiver) -> None:
    """Puts the interference, and the users that are too far off, into the summary of a run."""
    failing = [user["blocks_ok"] < 0.9 * user["blocks"] for user in summary["users"]]
    summary["interference"] = finished.interference()
    summary["warnings"] += finished._findings.warnings(failing)
