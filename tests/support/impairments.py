"""What radios do to samples [sample, antenna], and a run of the synchroniser on the result."""

from typing import NamedTuple

import numpy as np
import pmt
from gnuradio import gr, mamimo
from helpers import gaussian, payloads_of, read_lines, vector_source
from scipy.special import i0


def with_offset(frame, samples, subcarriers):
    turns = subcarriers / frame.fft_size * np.arange(len(samples))
    return (samples * np.exp(2j * np.pi * turns)[:, None]).astype(np.complex64)


def with_fast_clock(samples, ppm, reach=24):
    places = np.arange(int(len(samples) * (1 + ppm * 1e-6))) / (1 + ppm * 1e-6)
    padded, whole = np.pad(samples, ((reach, reach + 1), (0, 0))), places.astype(int)
    result = np.zeros((len(places), samples.shape[1]), np.complex64)
    for tap in range(1 - reach, reach + 1):
        away = tap - (places - whole)
        weight = np.sinc(away) * i0(8 * np.sqrt(1 - (away / reach) ** 2)) / i0(8)
        result += weight.astype(np.float32)[:, None] * padded[whole + tap + reach]
    return result


def noise_like(rng, samples, count, snr_db):
    return gaussian(rng, count, samples.shape[1]) * np.float32(10 ** (-snr_db / 20))


def time_tag(item, sample, rate):
    """As UHD makes it, for a radio whose clock stood at 1.7e9 s and a half at sample 0."""
    seconds, fraction = divmod(0.5 + sample / rate, 1)
    value = pmt.make_tuple(pmt.from_uint64(1_700_000_000 + int(seconds)), pmt.from_double(fraction))
    return gr.python_to_tag((item, pmt.intern("rx_time"), value, pmt.PMT_F))


class Reception(NamedTuple):
    lines: list
    status: dict
    faults: list

    def right(self, payloads):
        """The frames in which every user's payload is the one that was sent under that number."""
        got = {}
        for line, payload in zip(self.lines, payloads_of(self.lines), strict=True):
            got.setdefault(line["frame"], []).append(payload)
        return [n for n, own in got.items() if n < len(payloads) and own == payloads[n]]

    @property
    def sinr_db(self):
        return np.mean([line["sinr_db"] for line in self.lines])


def synchronised(frame, samples, folder, tags=(), search=True, apart=False, **keys):
    """Through the receiver's own synchroniser, or `apart` through the block."""
    antennas, sync = samples.shape[1], not apart and (search or "known")
    receiver = mamimo.receiver(frame, antennas, frame.default_receiver, sync=sync, **keys)
    chain = [mamimo.synchronizer(frame, antennas, search=search)] * apart + [receiver]
    top, log = gr.top_block(), mamimo.block_log(folder / "pdus.jsonl")
    top.connect(vector_source(samples, tags), *chain)
    top.msg_connect(receiver, "pdus", log, "pdus")
    top.run()
    assert chain[0].error() == receiver.error() == ""
    lines = read_lines(folder / "pdus.jsonl")
    return Reception(lines, chain[0].status(), chain[0].antenna_faults())
