"""Checks a capture's antennas for DC offsets, and words their faults."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.arrays import Complex
from ..base.wording import ranges

_PIECES, _VALUES_IN_PIECE = 8, 1 << 17
NO_SIGNAL = "no signal was found"
_MOST_NAMED = 8  # antennas with one kind of fault that get a line each


def clear_offsets(samples: Complex) -> Complex:
    """[antenna]: the means of samples [sample, antenna] that are beyond doubt; 0 for the others."""
    pieces = np.array(
        [piece.mean(axis=0) for piece in np.array_split(samples, min(32, len(samples)))]
    )
    mean = pieces.mean(axis=0)
    return np.where(np.abs(mean) ** 2 > 20 * pieces.var(axis=0) / len(pieces), mean, 0)


def offset_shares(samples: Complex, least: float) -> list[float]:
    """[antenna]: such an offset over the antenna's power, if that is at least `least`; else 0."""
    shares = np.abs(clear_offsets(samples)) ** 2 / np.maximum(samples[::7].var(axis=0), 1e-30)
    return np.where((shares > least) & (shares < 1e5), shares, 0).tolist()


def has_offset(reader: Any, samples: int, antennas: int, least_share: float) -> bool:
    """Whether some pieces from all over a recording show a DC offset. `reader` gives cf32."""
    length = min(samples // _PIECES, max(4096, _VALUES_IN_PIECE // antennas))
    if length == 0:
        return False
    sums, powers = np.zeros(antennas, complex), np.zeros(antennas)
    for first in np.linspace(0, samples - length, _PIECES).astype(int):
        parts = reader.read(first, length).view(np.float32).reshape(length, 2 * antennas)
        parts[~(np.abs(parts) < 1e9)] = 0
        sums += parts.sum(axis=0, dtype=float).view(complex)
        powers += np.einsum("np,np->p", parts, parts).reshape(-1, 2).sum(axis=1)
    count = _PIECES * length
    offsets = np.abs(sums / count) ** 2
    return bool((offsets > (powers / count - offsets) * (least_share + 25 / count)).any())


def antenna_warnings(faults: list[dict[str, Any]], has_signal: bool = True) -> list[str]:
    """Bytes that hold no signal reach any value, which says nothing of an antenna."""
    if not has_signal:
        garbled = any(own["fault"] == "invalid" for own in faults)
        faults = [own for own in faults if not garbled and own["fault"] != "clipping"]
    found = []
    for kind in dict.fromkeys(fault["fault"] for fault in faults):
        same = [fault for fault in faults if fault["fault"] == kind]
        if len(same) <= _MOST_NAMED:
            found += [f"antenna {fault['antenna']} {fault['detail']}" for fault in same]
        else:
            others = ranges(fault["antenna"] for fault in same[1:])
            found.append(f"antenna {same[0]['antenna']} {same[0]['detail']} Likewise: {others}.")
    return found
