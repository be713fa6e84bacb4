"""What the pilots fix for the sliding equalizer: where it starts, and how far it slides."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...base.arrays import Complex, Index, Mask, Real
from ...errors import InputError
from ...frame.model import Frame

MAX_GAP = 8  # silent subcarriers that a user's channel is carried across
MAX_DEPTH = 8
_TURNS = 64


@dataclass(frozen=True)
class SlidingPlan:
    """An anchor is a subcarrier whose pilots alone give every user's channel."""

    anchors: Index  # [anchor], rising
    spans: Index  # [anchor, 2]: the first and the last subcarrier that it serves
    limits: Index  # [anchor, 2]: the same, if it slides all the way to the next anchor
    used: Mask  # [subcarrier]: whether anyone sends there
    starts: Complex  # [anchor, user, symbol]: the least-squares weights of (4)
    spreads: Complex  # [anchor, user, user]: the inverse of the pilots' Gram matrix
    turns: Real  # the phase steps from one subcarrier to the next that a search tries


def _reach(sends: Mask, anchor: int, end: int) -> int:
    """The last subcarrier in use before `end`, or before a user returns from too long a silence."""
    last, heard, step = anchor, np.full(len(sends), anchor), 1 if end > anchor else -1
    for subcarrier in range(anchor + step, end, step):
        sending = sends[:, subcarrier]
        if (np.abs(subcarrier - heard[sending]) > MAX_GAP + 1).any():
            break
        heard[sending] = subcarrier
        last = subcarrier if sending.any() else last
    return last


def _limits(frame: Frame, anchors: Index, sends: Mask) -> Index:
    ends = [-1, *anchors, frame.subcarriers]
    return np.array(
        [[_reach(sends, at, end) for end in ends[i : i + 3 : 2]] for i, at in enumerate(anchors)]
    )


def _spans(frame: Frame, anchors: Index, limits: Index) -> Index:
    """Neighbouring anchors meet half way, unless a gap stops one of them."""
    spans, middles = limits.copy(), (anchors[:-1] + anchors[1:]) // 2
    spans[:-1, 1] = np.minimum(limits[:-1, 1], np.maximum(middles, limits[1:, 0] - 1))
    spans[1:, 0] = np.maximum(limits[1:, 0], spans[:-1, 1] + 1)
    missed = frame.is_data.any(axis=(0, 1))
    for first, last in spans:
        missed[first : last + 1] = False
    if missed.any():
        raise InputError(
            f"{frame.name}: a user is silent on more than {MAX_GAP} subcarriers between its data "
            f"on subcarrier {missed.argmax()} and every pilot subcarrier, which the sliding "
            "equalizer cannot cross; add a pilot subcarrier on that side of the gap."
        )
    return spans


def sliding_plan(frame: Frame, wrap: bool = True) -> SlidingPlan:
    """With `wrap`, the limits of a band that fills the FFT go round its ends, as in the paper."""
    users = frame.users
    if frame.symbols < users:
        raise InputError(
            f"{frame.name}: the sliding equalizer learns {users} users' channels from the "
            f"{frame.symbols} symbols of each subcarrier, which are too few; use at least as many "
            "symbols as users, and better twice as many."
        )
    clean = (
        (frame.pilots * ~frame.is_data.any(axis=0)).transpose(2, 0, 1).astype(complex, order="C")
    )
    found = np.flatnonzero(clean.any(axis=2).all(axis=1))
    shapes = clean[found] / np.linalg.norm(clean[found], axis=2, keepdims=True)
    anchors = found[np.linalg.svd(shapes, compute_uv=False)[:, -1] > 1e-3]
    if len(anchors) == 0:
        raise InputError(
            f"{frame.name}: the sliding equalizer needs a subcarrier on which the {users} users "
            f"send independent pilots in at least {users} symbols without data, and there is "
            "none; use pilots: {scheme: reference}, or the lmmse receiver."
        )
    pilots = clean[anchors]
    spreads = np.linalg.inv(pilots.conj() @ pilots.swapaxes(1, 2))
    sends = (frame.is_data | (frame.pilots != 0)).any(axis=1)
    # QAM looks the same after a quarter turn, so the search spans a quarter of a symbol's delay.
    middle = min(frame.guard / frame.fft_size / 2, 1 / 16)
    turns = 2 * np.pi * (np.arange(_TURNS) - round(_TURNS * (0.5 + 4 * middle))) / (4 * _TURNS)
    limits = _limits(frame, anchors, sends)
    spans, starts = _spans(frame, anchors, limits), spreads @ pilots.conj()
    if wrap and frame.subcarriers == frame.fft_size and sends.all():
        limits[0, 0] = anchors[-1] + 1 - frame.subcarriers
        limits[-1, 1] = anchors[0] - 1 + frame.subcarriers
    return SlidingPlan(anchors, spans, limits, sends.any(axis=0), starts, spreads, turns)


def profile_correlation(frame: Frame, delays: Real, powers: Real) -> Complex:
    """(17) as [distance], from delays in seconds."""
    distances = np.arange(frame.subcarriers) * frame.subcarrier_spacing
    return np.exp(-2j * np.pi * np.outer(distances, delays)) @ powers / powers.sum()


def bandwidth_correlation(frame: Frame, coherence_bandwidth: float) -> Complex:
    """(11) as [distance]. It is 0 from the coherence bandwidth on."""
    distances = np.arange(frame.subcarriers) * frame.subcarrier_spacing
    return np.sqrt(np.maximum(1 - (distances / coherence_bandwidth) ** 2, 0)).astype(complex)
