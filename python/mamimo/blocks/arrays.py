"""The receivers and their stages as functions on arrays. docs/python.md has a worked example.

`method` and `settings` are those of `mamimo receive`; the default suits the frame's waveform.
With a schedule, a `user` in an array is one layer of one RNTI, and a slot's blocks are by grant.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Complex, Real
from ..base.schema import check
from ..chain.build import Chain, make_chain
from ..chain.kind import Receiver, Settings
from ..chain.python_stages import native_symbols
from ..chain.rows import received_row
from ..chain.soft_bits import symbols_with
from ..errors import InputError
from ..frame import Frame, load_frame
from ..frame.description import FrameSource
from ..native import native
from ..phy import kernels
from ..phy.rows import bit_width
from ..phy.stages import Estimate, Symbols, TransportBlock
from ..phy.transport import ITERATIONS
from ..receivers.table import find_receiver, usual_receiver
from ..recordings.datasets import Arrays, MemoryStore
from ..sim.models.table import read_channel
from ..sim.stream import simulated_frames
from .simulation import propagate, random_payloads, transmit

if TYPE_CHECKING:
    from ..study.results import Results

Keys = Mapping[str, Any] | None


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from None


def _receiver(frame: Frame, method: str | None, settings: Keys) -> Receiver:
    return find_receiver(*usual_receiver(frame, method, settings))


def _samples(frame: Frame, given: Any) -> Complex:
    samples = np.asarray(given)
    is_complex = samples.ndim == 2 and samples.dtype.kind == "c"
    is_pairs = samples.shape[2:] == (2,) and samples.dtype in (np.int16, np.int8)
    if not (is_complex or is_pairs) or len(samples) < frame.lengths.min():
        raise InputError(
            f"the samples are {samples.dtype} of shape {samples.shape}; give at least "
            f"{frame.lengths[0]}, as complex [sample, antenna], or int16 [sample, antenna, 2]."
        )
    frame.check_antennas(samples.shape[1])
    return samples


def _equalized(frame: Frame, grid: Complex, method: str | None, settings: Keys, slot: int) -> Chain:
    """A chain that has just seen this grid."""
    if np.ndim(grid) != 3 or np.shape(grid)[:2] != (frame.symbols, frame.subcarriers):
        raise InputError(
            f"the grid has shape {np.shape(grid)}; give "
            f"[{frame.symbols} symbols, {frame.subcarriers} subcarriers, antenna]."
        )
    kernels.check_lanes(frame)
    chosen = _receiver(frame, method, settings)
    chain = chosen.chain(frame, np.shape(grid)[2])
    with _refusing():
        rows = native.Rows(np.asarray(grid))
        rows = chain.without_interference(rows, slot) or rows
        (chain.run if chosen.needs_decoder else chain.equalize)(rows, slot)
    return chain


def simulate(
    frame: FrameSource,
    antennas: int,
    model: str = "tdl-c",
    snr_db: float = 10.0,
    *,
    frames: int = 1,
    seed: int = 0,
    **settings: Any,
) -> tuple[Complex, list[list[bytes]]]:
    """What `mamimo simulate` makes, as arrays. The arguments are those of `channel`.

    Returns the complex samples [sample, antenna] of `frames` frames, and the payloads
    [frame][user].
    """
    frame = load_frame(frame)
    payloads = random_payloads(frame, frames, seed=seed)
    sent = transmit(frame, payloads)
    return propagate(frame, sent, antennas, model, snr_db, seed=seed, **settings), payloads


def simulate_arrays(
    frame: FrameSource,
    antennas: int,
    model: str = "tdl-c",
    snr_db: float = 10.0,
    *,
    frames: int = 1,
    seed: int = 0,
    redraw: bool = False,
    **settings: Any,
) -> Arrays:
    """What `mamimo simulate --save` writes, as a dict of arrays: the grids, and the truth.

    The arguments are those of `simulate`. With `redraw`, every frame has a new channel.
    """
    frame, store = load_frame(frame), MemoryStore()
    chosen = read_channel(settings | {"model": model})
    for _ in simulated_frames(frame, antennas, chosen, snr_db, max(frames, 0), seed, redraw, store):
        pass
    return store.take(frame, frames)


def _received(
    frame: Frame, samples: Complex, method: str | None, settings: Keys, keep_llrs: bool = False
) -> Iterator[tuple[Chain, Any, kernels.Allocation, list[TransportBlock]]]:
    """For each frame: the chain that has just received it, its grid, allocation and blocks."""
    samples, grid = _samples(frame, samples), None
    chain = _receiver(frame, method, settings).chain(frame, samples.shape[1])
    if keep_llrs:
        native.keep_llrs(chain)
    for number in range(frame.frames_in(len(samples))):
        own = samples[frame.samples_in(number) : frame.samples_in(number + 1)]
        allocation = kernels.allocation(frame, number)
        with _refusing():
            grid = chain.demodulator(allocation).run(own, allocation.slot, grid)
            blocks = [TransportBlock(*block) for block in chain.run(grid, allocation)]
        yield chain, grid, allocation, blocks


def receive(
    frame: FrameSource, samples: Complex, method: str | None = None, settings: Keys = None
) -> list[list[TransportBlock]]:
    """Decodes samples that start at slot 0, with the receiver `method` and its `settings`.

    `samples` is complex [sample, antenna], or int16 or int8 [sample, antenna, 2]. Returns the
    transport blocks [frame][user], each with `payload`, `crc` (None if uncoded) and `sinr_db`.
    """
    return [blocks for *_, blocks in _received(load_frame(frame), samples, method, settings)]


def receive_arrays(
    frame: FrameSource, samples: Complex, method: str | None = None, settings: Keys = None
) -> Arrays:
    """As `receive`, but returns what `mamimo receive --save` writes, as a dict of arrays."""
    frame, store = load_frame(frame), MemoryStore()
    kernels.check_lanes(frame)
    received = _received(frame, samples, method, settings, keep_llrs=True)
    for number, (chain, grid, allocation, blocks) in enumerate(received):
        if blocks:
            store.put(number, received_row(frame, chain, grid, allocation))
    return store.take(frame, frame.frames_in(len(samples)))


def demodulate(
    frame: FrameSource, samples: Complex, *, slot: int = 0, reject_interference: bool = False
) -> Complex:
    """The complex grid [symbol, subcarrier, antenna] of the frame at the start of the samples.

    `samples` is as for `receive`. `slot` is the index of that frame in the period of the pilots, or
    in the schedule. `estimate` and `equalize` reject the interference that a grid shows. A frame
    with few pilots shows it only in its samples, and then needs `reject_interference` here.
    """
    frame = load_frame(frame)
    own = _samples(frame, samples)[: frame.lengths.max()]
    chain = make_chain(frame, own.shape[1], reject_interference=reject_interference)
    with _refusing():
        return kernels.grid_array(frame, chain.demodulator(slot).run(own, slot % frame.period))


def estimate(
    frame: FrameSource,
    grid: Complex,
    method: str | None = None,
    settings: Keys = None,
    *,
    slot: int = 0,
) -> Estimate:
    """A receiver's channel estimate from a grid [symbol, subcarrier, antenna].

    The result has `channel` [symbol, subcarrier, antenna, user], and `noise`, the linear power at
    one antenna and subcarrier. Where interference was rejected, both are those of the whitened
    grid.
    """
    frame = load_frame(frame)
    found = _equalized(frame, grid, method, settings, slot).last_estimate()
    if found is None:
        raise InputError(f"the {method} receiver does not show its estimate; use `equalize`.")
    return kernels.estimate_arrays(frame, found)


def equalize(
    frame: FrameSource,
    grid: Complex,
    method: str | None = None,
    settings: Keys = None,
    *,
    slot: int = 0,
) -> Symbols:
    """A receiver's symbols from a grid [symbol, subcarrier, antenna].

    The result has the unbiased `values` and their linear `sinr`, both [user, symbol, subcarrier].
    """
    frame = load_frame(frame)
    chain = _equalized(frame, grid, method, settings, slot)
    with _refusing():
        return kernels.symbol_arrays(frame, chain.last_symbols())


def decode(
    frame: FrameSource,
    values: Complex,
    sinr: Any,
    *,
    ldpc_iterations: int = ITERATIONS,
    slot: int = 0,
) -> list[TransportBlock]:
    """Unbiased symbols [user, symbol, subcarrier] and their linear SINR to each user's block.

    With a schedule, that is the block of each grant in `slot`, from this transmission alone.
    """
    frame = load_frame(frame)
    shape = frame.pilots.shape
    if np.shape(values) != shape or np.shape(sinr) not in (shape, ()):
        raise InputError(f"give the symbols and their SINR as [user, symbol, subcarrier], {shape}.")
    with _refusing():
        symbols = native_symbols(kernels.layout(frame), Symbols(values, sinr))
    return _decoded(frame, symbols, ldpc_iterations, slot)


def decode_llrs(
    frame: FrameSource, llrs: Real, *, ldpc_iterations: int = ITERATIONS, slot: int = 0
) -> list[TransportBlock]:
    """As `decode`, from log(P0 / P1) of the bits as sent: [user, symbol, subcarrier, bit].

    The blocks' `sinr_db` is NaN.
    """
    frame, given = load_frame(frame), np.asarray(llrs)
    shapes = [(*frame.pilots.shape, width) for width in range(bit_width(frame), 9)]
    if given.shape not in shapes or given.dtype.kind not in "iuf":
        raise InputError(f"give the LLRs as real [user, symbol, subcarrier, bit], {shapes[0]}.")
    blocks = _decoded(frame, symbols_with(kernels.layout(frame), given), ldpc_iterations, slot)
    return [block._replace(sinr_db=np.nan) for block in blocks]


def _decoded(frame: Frame, symbols: Any, ldpc_iterations: int, slot: int) -> list[TransportBlock]:
    settings = check(Settings, {"ldpc_iterations": ldpc_iterations}, "decoder")
    chain = make_chain(frame, ldpc_iterations=settings.ldpc_iterations)
    with _refusing():
        blocks = chain.decode(symbols, slot)
    return [TransportBlock(*block) for block in blocks]


def sweep(
    study: Mapping[str, Any] | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int = 0,
    scheduler: str | None = None,
) -> Results:
    """Runs a study's file, or a mapping of its keys. With `out`, it writes and resumes there.

    It uses `workers` local processes (0: this process alone), or the Dask cluster at `scheduler`.
    """
    from ..study.cluster import Workers
    from ..study.loading import load_study
    from ..study.runner import run_study

    planned = load_study(study)
    with Workers(workers, scheduler) as pool:
        return run_study(planned, pool, Path(out) if out else None)
