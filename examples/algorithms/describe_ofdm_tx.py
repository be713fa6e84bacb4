"""Describes the packets of GNU Radio's OFDM Transmitter, with its default carriers and sync words.

Usage: describe_ofdm_tx.py PACKET_BYTES BITS_PER_SYMBOL STEM
"""

import sys
from pathlib import Path

import numpy as np
import yaml
from gnuradio import digital

CRC_BYTES, HEADER_SYMBOL = 4, 2


def describe(packet_bytes: int, bits: int, stem: str) -> None:
    sender = digital.ofdm_tx(bps_payload=bits)
    size, data = sender.fft_len, np.array(sender.occupied_carriers[0]) + sender.fft_len // 2
    count = len(data) + 8 * (packet_bytes + CRC_BYTES) // bits
    grid = np.zeros((HEADER_SYMBOL + -(-count // len(data)), size), complex)
    grid[:HEADER_SYMBOL] = sender.sync_words
    pilots = np.array(sender.pilot_carriers[0]) + size // 2
    grid[HEADER_SYMBOL:, pilots] = np.resize(sender.pilot_symbols, (len(grid) - HEADER_SYMBOL, 4))
    symbols, carriers = np.divmod(np.arange(count), len(data))
    grid[HEADER_SYMBOL + symbols, data[carriers]] = np.nan
    # The payload must have unit power, and GNU Radio's QPSK may have more.
    constellation = digital.constellation_bpsk() if bits == 1 else digital.constellation_qpsk()
    used = grid[None, :, data.min() : data.max() + 1] / abs(constellation.points()[0])
    np.save(f"{stem}.pilots.npy", used)
    keys = {
        "waveform": "ofdm",
        "fft_size": size,
        "cyclic_prefix": sender.cp_len,
        "subcarriers": used.shape[2],
        "symbols": len(grid),
        "users": 1,
        "modulation": {HEADER_SYMBOL: "bpsk", HEADER_SYMBOL + 1: {1: "bpsk", 2: "qpsk"}[bits]},
        "invert_bits": True,
        "bit_order": "lsb-first",
        "pilots": {"scheme": "custom", "file": f"{Path(stem).name}.pilots.npy"},
    }
    Path(f"{stem}.frame.yaml").write_text(yaml.safe_dump(keys, sort_keys=False))


if __name__ == "__main__":
    if len(sys.argv) != 4 or not sys.argv[1].isdecimal() or sys.argv[2] not in ("1", "2"):
        sys.exit(__doc__)
    describe(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
