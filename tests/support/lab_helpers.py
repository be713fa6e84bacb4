"""A frame that suits each receiver, small enough for quick tests."""

from functools import cache

from gnuradio import mamimo
from helpers import nr_frame

_GRID = {"waveform": "ofdm", "sample_rate": 1.92e6, "fft_size": 128, "cyclic_prefix": 10}
_GRID |= {"subcarriers": 101, "symbols": 14, "users": 3, "modulation": "16qam"}
_GRID |= {"coding": {"ldpc": 0.6}}
_KEYS = {
    "sliding": _GRID | {"users": 5, "pilots": {"scheme": "reference"}},
    "em-sp": _GRID | {"symbols": 9, "pilots": {"scheme": "scattered", "count": 16}},
    "wdrced": _GRID | {"symbols": 28, "pilots": {"scheme": "block"}},
    "miced": _GRID
    | {"sample_rate": 1e6, "fft_size": 64, "cyclic_prefix": 16, "subcarriers": 47, "symbols": 50}
    | {"modulation": "qpsk", "pilots": {"scheme": "superimposed"}},
    "fse": {"waveform": "fbmc", "fft_size": 64, "subcarriers": 53, "symbols": 30, "users": 3}
    | {"modulation": "16qam", "coding": {"ldpc": 0.6}, "pilots": {"symbols": 2}},
}
RECEIVERS = ["lmmse", *_KEYS]
OFF = {"reject_interference": False, "track_phase": False}


@cache
def frame_for(receiver):
    if receiver == "lmmse":
        return nr_frame(3, 14, {"length": 1}, resource_blocks=11)
    return mamimo.load_frame(_KEYS[receiver])


def delivered(receiver, antennas, snr_db, settings=None, frame=None, seeds=4, **channel):
    """The share of transport blocks that arrive."""
    frame, right = frame or frame_for(receiver), []
    for seed in range(seeds):
        samples, payloads = mamimo.simulate(frame, antennas, "tdl-c", snr_db, seed=seed, **channel)
        blocks = mamimo.receive(frame, samples, receiver, settings)[0]
        right += [block.payload == sent for block, sent in zip(blocks, payloads[0], strict=True)]
    return sum(right) / len(right)
