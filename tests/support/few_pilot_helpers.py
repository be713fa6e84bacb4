"""A transmitter that knows only the documented frame format, for receivers with few pilots."""

import json

import numpy as np
import yaml
from helpers import gaussian, payloads_of, read_lines

BITS = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}


def qam(bits):
    """TS 38.211 5.1, from bits [place, bit]."""
    signs, half = 1.0 - 2 * bits, bits.shape[1] // 2
    axes = signs[:, -2:]
    for level in range(1, half):
        axes = signs[:, -2 * level - 2 : -2 * level] * (2**level - axes)
    return axes @ [1, 1j] / np.sqrt(2 * (4**half - 1) / 3)


def foreign_bit_errors(
    cli,
    folder,
    rng,
    receiver,
    pilots,
    modulation,
    fft_size,
    paths,
    *,
    antennas=64,
    snr_db=25,
    powers_db=0,
    scale=1.0,
    integers=False,
    prefix=40,
):
    """Records one frame through `paths` ({delay: power}, or one such for each user), receives it
    with default settings, and returns the bit error rate."""
    users, symbols, subcarriers = pilots.shape
    grid, sent = pilots.astype(complex), []
    for user, places in enumerate(np.isnan(pilots)):
        bits = rng.integers(0, 2, (places.sum(), BITS[modulation]))
        grid[user][places] = qam(bits)
        sent.append(np.packbits(bits))
    spectrum = np.zeros((users, symbols, fft_size), complex)
    spectrum[..., np.arange(subcarriers) - subcarriers // 2] = grid
    bodies = np.fft.ifft(spectrum, norm="ortho")
    signals = np.concatenate([bodies[..., -prefix:], bodies], axis=2).reshape(users, -1)
    signals *= 10 ** (np.resize(powers_db, (users, 1)) / 20)
    samples = 10 ** (-snr_db / 20) * gaussian(rng, signals.shape[1], antennas)
    for signal, own in zip(
        signals, paths if isinstance(paths, list) else [paths] * users, strict=True
    ):
        delayed = np.transpose(
            [np.roll(signal, delay) * power**0.5 for delay, power in own.items()]
        )
        samples = samples + delayed @ gaussian(rng, len(own), antennas) / sum(own.values()) ** 0.5
    parts = (scale * samples).astype(np.complex64).view(np.float32)
    (parts.round().astype("<i2") if integers else parts).tofile(folder / "lab.sigmf-data")
    about = {
        "core:datatype": "ci16_le" if integers else "cf32_le",
        "core:sample_rate": 15e3 * fft_size,
        "core:num_channels": antennas,
        "core:version": "1.0.0",
    }
    meta = {"global": about, "captures": [{"core:sample_start": 0}], "annotations": []}
    (folder / "lab.sigmf-meta").write_text(json.dumps(meta))
    np.save(folder / "lab.npy", pilots)
    keys = {"waveform": "ofdm", "fft_size": fft_size, "cyclic_prefix": prefix, "users": users}
    keys |= {"subcarriers": subcarriers, "symbols": symbols, "modulation": modulation}
    keys |= {"coding": "none", "pilots": {"scheme": "custom", "file": "lab.npy"}}
    (folder / "lab.frame.yaml").write_text(yaml.safe_dump(keys))
    done = cli(
        "receive", folder / "lab.sigmf-meta", "--receiver", receiver, "--out", folder, "--json"
    )
    assert done.json["frames"] == 1
    got = np.frombuffer(b"".join(payloads_of(read_lines(folder / "blocks.jsonl"))), np.uint8)
    return np.unpackbits(got ^ np.concatenate(sent)).mean()
