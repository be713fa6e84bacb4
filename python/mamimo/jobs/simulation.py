"""Writes a simulated recording, with its frame description and its truth file."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from gnuradio import gr

from ..base.arrays import Complex
from ..base.inputs import check_outputs
from ..blocks.files import block_log, sigmf_sink
from ..blocks.transmitter import transmitter
from ..errors import InputError
from ..frame import Frame
from ..frame.nr.frame import ScheduledFrame
from ..native import native
from ..recordings.datasets import FileStore
from ..recordings.opening import PathLike
from ..recordings.sigmf import DATA, META, SAMPLE_BYTES, beside
from ..sim.channel import ChannelModel, channel_kernel, foreign_power, noise_power
from ..sim.link import chosen_users
from ..sim.stream import simulated_frames
from .running import Run, run_flowgraph

# The root mean square of the samples, over the full scale of each integer datatype.
_LEVELS = {"ci16": 0.08, "ci8": 0.25}


def _same(path: Path, other: PathLike) -> bool:
    return path.exists() and os.path.exists(other) and path.samefile(other)


def _copies(frame: Frame, stem: Path) -> dict[str, tuple[PathLike, Path]]:
    """The files that a description names, and their copies beside a recording."""
    copies: dict[str, tuple[PathLike, Path]] = {}
    if pilots := frame.description.get("pilots", {}).get("file"):
        copies["pilots"] = pilots, beside(stem, ".pilots.npy")
    if isinstance(frame, ScheduledFrame) and (grants := frame.schedule.path):
        copies["schedule"] = grants, beside(stem, f".grants{grants.suffix}")
    return copies


def description_files(frame: Frame, stem: Path) -> list[Path]:
    """Those that describe a recording, whether it writes them or finds them there."""
    return [beside(stem, ".frame.yaml"), *(copy for _, copy in _copies(frame, stem).values())]


def recording_files(frame: Frame, stem: Path) -> list[Path]:
    """Those that a recording writes, with its description."""
    files, description = [beside(stem, META), beside(stem, DATA)], beside(stem, ".frame.yaml")
    if _same(description, frame.name):
        return files
    copies = [copy for original, copy in _copies(frame, stem).values() if not _same(copy, original)]
    return [*files, description, *copies]


def write_description(frame: Frame, stem: Path) -> None:
    path, description = beside(stem, ".frame.yaml"), dict(frame.description)
    if _same(path, frame.name):
        return
    for key, (original, copy) in _copies(frame, stem).items():
        if not _same(copy, original):
            shutil.copyfile(original, copy)
        description[key] = description[key] | {"file": copy.name} if key == "pilots" else copy.name
    path.write_text(yaml.safe_dump(description, sort_keys=False, default_flow_style=None))


def _gain(frame: Frame, antennas: int, model: ChannelModel, snr_db: float, seed: int) -> float:
    """What brings the strongest antenna of this draw to unit power."""
    draw = model.draw(frame, antennas, np.random.default_rng(seed))
    sent = (np.abs(frame.pilots) ** 2 + frame.data_gain**2).sum(axis=2).max(axis=1) / frame.fft_size
    if frame.scheduled:
        # The layers seldom all send at once, and never on more than the carrier.
        most = frame.most_layers * frame.subcarriers / frame.fft_size / frame.users
        sent = np.minimum(frame.sent_powers, most)
    received = sent @ draw.powers
    others = foreign_power(frame, antennas, model, snr_db, seed)
    return float((received.max() + noise_power(snr_db) + others) ** -0.5)


def _check_room(path: Path, size: int) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if size > shutil.disk_usage(path.parent).free:
        raise InputError(
            f"{path}: the disk has no room for {size / 1e9:.3g} GB; use fewer --frames."
        )


class _played(gr.sync_block):
    """In the channel block's place, it plays frames made in Python. Its input sets the pace."""

    def __init__(self, frames: Iterator[Complex], users: int, antennas: int) -> None:
        gr.sync_block.__init__(
            self, "mamimo_played", [(np.complex64, (users,))], [(np.complex64, (antennas,))]
        )
        self._frames, self._rest, self._error = frames, np.zeros((0, antennas), np.complex64), ""

    def work(self, _: Any, outputs: list[Complex]) -> int:
        try:
            self._rest = self._rest if len(self._rest) else next(self._frames)
        except Exception as error:  # it would end this thread alone, and hang the flowgraph
            self._error = str(error) or type(error).__name__
            return -1
        count = min(len(self._rest), len(outputs[0]))
        outputs[0][:count], self._rest = self._rest[:count], self._rest[count:]
        return count

    def error(self) -> str:
        return self._error


def simulate(
    frame: Frame,
    antennas: int,
    model: ChannelModel,
    snr_db: float,
    frames: int,
    seed: int,
    stem: Path,
    datatype: str = "cf32",
    *,
    redraw: bool = False,
    save: Path | None = None,
) -> Run:
    """`redraw` gives every frame a new channel, and `save` names a data set of the truth."""
    chosen_users(frame)
    air = native.channel_block(channel_kernel(frame, antennas, model, snr_db, seed))
    check_outputs([*recording_files(frame, stem), beside(stem, ".truth.jsonl"), save])
    size = frame.samples_in(frames) * antennas * SAMPLE_BYTES[datatype]
    _check_room(stem, size)
    if save:
        saved = 8 * frames * frame.symbols * frame.subcarriers * (antennas + 2) * (frame.users + 1)
        save.parent.mkdir(parents=True, exist_ok=True)
        _check_room(save, saved + size * (save.parent.stat().st_dev == stem.parent.stat().st_dev))
    notes = {"channel": model.model_dump_json(), "snr_db": snr_db, "seed": seed}
    store = FileStore(save, frame, **notes) if save else None
    if store or redraw:
        made = simulated_frames(frame, antennas, model, snr_db, frames, seed, redraw, store)
        air = _played(made, frame.users, antennas)
    write_description(frame, stem)
    scaled = datatype in _LEVELS
    sink = sigmf_sink(
        stem,
        antennas,
        frame.sample_rate,
        datatype=datatype,
        gain=_LEVELS[datatype] * _gain(frame, antennas, model, snr_db, seed) if scaled else 1.0,
        frequency=frame.description.get("carrier_frequency"),
        description=f"Simulated uplink: {model.model_dump_json()}, SNR {snr_db} dB, seed {seed}",
    )
    users, truth = (
        transmitter(frame, frames=frames, seed=seed),
        block_log(beside(stem, ".truth.jsonl")),
    )
    top = gr.top_block()
    top.connect(users, air, sink)
    top.msg_connect(users, "pdus", truth, "pdus")
    watched = (users, air, sink, truth)
    run = None
    try:
        run = run_flowgraph(top, watched, lambda: users.totals()["frames"], frames, "simulating")
    finally:
        if store:
            store.close(frames if run and not run.interrupted else 0)
    return run
