"""Traces of RENEW's Sounder: int16 [frame, cell, slot, antenna, I and Q of each sample].

A frame becomes its pilot and uplink slots back to back, in the order of the frame's schedule and
without the zeros that pad each slot.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from . import Refusal, check_stored, is_own_array, join_pieces, positive

_SLOT_LETTERS = {"Pilot_Samples": "P", "UplinkData": "U"}
_FRAMES_FOR_TIMING = 16
_MARGIN = 12  # samples beside a slot's window that are kept, for echoes and users' own delays


def _is_slots(item: Any) -> bool:
    return is_own_array(item) and item.ndim == 5 and item.dtype.kind == "i" and item.size > 0


def is_one(root: Any) -> bool:
    return any(_is_slots(root.get(f"Data/{name}")) for name in _SLOT_LETTERS)


def _order(about: Any, sets: dict[str, Any]) -> Any:
    """Of the datasets' slots in time. Without a schedule that fits, the pilots come first."""
    letters = [
        _SLOT_LETTERS.get(name, "") for name, own in sets.items() for _ in range(own.shape[2])
    ]
    text = np.ravel(about.get("BS_FRAME_SCHED", ""))[0]
    sent = [c for c in (text.decode() if isinstance(text, bytes) else str(text)) if c in letters]
    if sorted(sent) != letters:
        return np.arange(len(letters))
    return np.argsort(np.argsort(sent, kind="stable"))


def _frames(sets: list[Any], order: Any) -> Iterator[tuple[int, Any]]:
    """The number and [slot, sample, antenna, 2] of each frame that was written."""
    for number in range(min(len(own) for own in sets)):
        values = np.concatenate([own[number] for own in sets], axis=1)
        if values.any():
            cells, slots, antennas, _ = values.shape
            parts = values.reshape(cells, slots, antennas, -1, 2).transpose(1, 3, 0, 2, 4)
            yield number, parts.reshape(slots, -1, cells * antennas, 2)[order]


def _arrival(frames: Iterator[tuple[int, Any]], length: int) -> int:
    """Where in a slot the window of this length holds the most energy."""
    energies: Any = np.zeros(1)
    for _, (_, parts) in zip(range(_FRAMES_FOR_TIMING), frames, strict=False):
        centred = parts - parts.mean(axis=1, keepdims=True)
        energies = energies + (centred**2).sum(axis=(0, 2, 3))
    sums = np.r_[0, energies.cumsum()]
    return int((sums[length:] - sums[:-length]).argmax()) if len(sums) > length else 0


def _without_padding(parts: Any, start: int, length: int) -> Any:
    """What reaches beyond a slot's window is added to its neighbour, as on the air."""
    if length == parts.shape[1]:
        return parts.reshape(-1, *parts.shape[2:])
    joined = parts[:, start : start + length].astype(np.float32)
    offsets, reach = parts.mean(axis=(0, 1)), min(_MARGIN, length)
    before = parts[1:, max(0, start - reach) : start] - offsets
    after = parts[:-1, start + length : start + length + reach] - offsets
    joined[:-1, length - before.shape[1] :] += before
    joined[1:, : after.shape[1]] += after
    limits = np.iinfo(parts.dtype)
    return (
        joined.round().clip(limits.min, limits.max).astype(parts.dtype).reshape(-1, *offsets.shape)
    )


def unpack(root: Any, variable: str, target: str) -> dict[str, Any]:
    group, name = root["Data"], variable.strip("/").removeprefix("Data/")
    held = [key for key in group if _is_slots(group.get(key))]
    if name and name not in held:
        raise Refusal(f"this RENEW trace holds {', '.join(held[:20])}; choose one as FILE:NAME.")
    sets = {key: group[key] for key in ([name] if name else _SLOT_LETTERS) if key in held}
    arrays, order = list(sets.values()), _order(group.attrs, sets)
    # Frames are claimed 2000 at a time, and take no room until they are written.
    check_stored(
        sum(own.size // len(own) * max(2, len(own) // 2000) for own in arrays), root.filename
    )
    padding = sum(int(positive(group.attrs.get(key)) or 0) for key in ("PREFIX_LEN", "POSTFIX_LEN"))
    if (length := arrays[0].shape[4] // 2 - padding) < 1:
        raise Refusal("PREFIX_LEN and POSTFIX_LEN fill this RENEW trace's slots; correct them.")
    start = _arrival(_frames(arrays, order), length) if padding else 0
    pieces = (
        (number * len(order) * length, _without_padding(parts, start, length))
        for number, parts in _frames(arrays, order)
    )
    rate, frequency = (positive(group.attrs.get(key)) for key in ("RATE", "FREQ"))
    return join_pieces(pieces, target) | {"rate": rate, "frequency": frequency, "origin": None}
