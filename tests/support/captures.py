"""Simulated captures on disk, and what `mamimo receive` makes of them."""

import json
from fractions import Fraction
from functools import cache

import numpy as np
import yaml
from gnuradio import mamimo
from helpers import link, nr_keys, ofdm_keys
from scipy.signal import resample

KEYS = {
    "nr": nr_keys(resource_blocks=12, carrier_frequency=3.5e9),
    "ofdm": ofdm_keys(
        sample_rate=5e6, fft_size=128, subcarriers=100, cyclic_prefix=12, coding={"ldpc": 0.5}
    ),
    "fbmc": {
        "waveform": "fbmc",
        "sample_rate": 3.84e6,
        "fft_size": 64,
        "subcarriers": 48,
        "symbols": 24,
        "users": 2,
        "modulation": "16qam",
        "coding": {"ldpc": 0.5},
    },
}


@cache
def _sent(name, antennas, frames):
    frame = mamimo.load_frame(KEYS[name])
    return frame, 0.05 * link(frame, antennas, 22, frames=frames)[0]


def scene(name, antennas=6, frames=8):
    frame, samples = _sent(name, antennas, frames)
    return frame, samples.copy()


def tone(count, cycles):
    return np.exp(2j * np.pi * cycles * np.arange(count))[:, None]


def captured(frame, samples, rate, offset=0):
    """As a radio at another rate and frequency takes them, by an ideal resampler."""
    ratio = Fraction(round(rate), round(frame.sample_rate))
    padded = np.pad(samples, ((0, -len(samples) % ratio.denominator), (0, 0)))
    taken = resample(padded, int(len(padded) * ratio))[: int(np.ceil(len(samples) * ratio))]
    return np.ascontiguousarray(taken * tone(len(taken), offset / rate), np.complex64)


def write(stem, samples, rate, keys=None, **capture):
    """A SigMF recording, and its description if there are `keys`. Returns the metadata's path."""
    about = {"datatype": "cf32_le", "num_channels": samples.shape[1], "sample_rate": rate}
    sections = about, {"sample_start": 0} | capture
    top, first = ({f"core:{key}": value for key, value in own.items()} for own in sections)
    np.ascontiguousarray(samples, np.complex64).tofile(f"{stem}.sigmf-data")
    stem.with_suffix(".sigmf-meta").write_text(json.dumps({"global": top, "captures": [first]}))
    if keys:
        stem.with_suffix(".frame.yaml").write_text(yaml.safe_dump(keys))
    return stem.with_suffix(".sigmf-meta")


def assert_decodes(summary, blocks, *words):
    """All blocks pass, and there is one warning with all the words, or with no words none."""
    assert (summary["blocks_ok"], summary["blocks"]) == (blocks, blocks), summary["warnings"]
    assert len(summary["warnings"]) == bool(words), summary["warnings"]
    assert all(word in summary["warnings"][0] for word in words), summary["warnings"]
