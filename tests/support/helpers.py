"""Frames, signals and checks that the tests share."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
from gnuradio import blocks, gr, mamimo
from gnuradio.mamimo.phy import kernels

ROOT = Path(__file__).parents[2]


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refuses(self, *words):
        """Asserts exit status 2 and one line on stderr that holds all the words."""
        assert (self.status, self.out, self.err.count("\n")) == (2, "", 1), self
        assert all(word in self.err for word in words), self.err


def nr_keys(users=2, mcs=10, dmrs=None, **keys):
    return {
        "waveform": "nr-pusch",
        "subcarrier_spacing": 15000,
        "resource_blocks": 6,
        "cell_id": 7,
        "dmrs": dmrs or {},
        "users": [{"rnti": 100 + u, "port": u, "mcs": mcs} for u in range(users)],
    } | keys


def ofdm_keys(**keys):
    return {
        "waveform": "ofdm",
        "fft_size": 64,
        "cyclic_prefix": 8,
        "subcarriers": 51,
        "symbols": 11,
        "users": 3,
        "modulation": "16qam",
        "coding": "none",
        "pilots": {"scheme": "block"},
    } | keys


def nr_frame(*arguments, **keys):
    return mamimo.load_frame(nr_keys(*arguments, **keys))


def ofdm_frame(**keys):
    return mamimo.load_frame(ofdm_keys(**keys))


def gaussian(rng, *shape):
    return (rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)).astype(np.complex64)


def link(frame, antennas, snr_db, frames=1, model="tdl-c", seed=1, **channel):
    """Samples [sample, antenna], and the payloads [frame][user] in them."""
    payloads = mamimo.random_payloads(frame, frames, seed=seed)
    sent = mamimo.transmit(frame, payloads)
    return mamimo.propagate(frame, sent, antennas, model, snr_db, seed=seed, **channel), payloads


def grids_of(frame, samples):
    """(grid [symbol, subcarrier, antenna], slot) for each whole frame."""
    demodulator = kernels.demodulator(frame)
    for number in range(frame.frames_in(len(samples))):
        slot = number % frame.period
        grid = demodulator.run(samples[frame.samples_in(number) :], slot)
        yield kernels.grid_array(frame, grid), slot


def first_grid(frame, antennas, snr_db, **channel):
    return next(grids_of(frame, link(frame, antennas, snr_db, **channel)[0]))[0]


def relative_error(actual, expected):
    assert np.shape(actual) == np.shape(expected)
    return np.linalg.norm(actual - expected) / np.linalg.norm(expected)


def vector_source(samples, tags=()):
    return blocks.vector_source_c(samples.ravel(), False, samples.shape[1], list(tags))


def read_lines(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def pdus_of(samples, receiver, folder, tags=()):
    """Streams samples [sample, antenna] into a block, and returns its PDUs as dicts."""
    top, log = gr.top_block(), mamimo.block_log(folder / "pdus.jsonl")
    top.connect(vector_source(samples, tags), receiver)
    top.msg_connect(receiver, "pdus", log, "pdus")
    top.run()
    assert receiver.error() == log.error() == ""
    return read_lines(folder / "pdus.jsonl")


def payloads_of(lines):
    return [bytes.fromhex(line["payload"]) for line in lines]


def flat(payloads):
    return [payload for frame in payloads for payload in frame]
