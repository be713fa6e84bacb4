"""Tones and loud carrier leaks, which are subtracted. That costs a small array no antenna."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base.arrays import Complex
from ...frame import Frame
from .plan import RejectionPlan

MOST_TONES = 8
_NEIGHBOURS = 10  # to each side, that give a subcarrier's usual level
_LOUD = 3
_REACH = 2  # the subcarriers to each side that the fit reads

Demodulate = Callable[[Complex], Complex]  # samples [sample, antenna] to a grid


class Tone(NamedTuple):
    cycles: float  # in a sample
    amplitudes: Complex  # [antenna], at the frame's first sample


def _loud_subcarrier(plan: RejectionPlan, grid: Complex) -> int | None:
    power = (np.abs(grid[plan.full_symbols]) ** 2).sum(axis=2) / plan.expected
    glance = power[[len(power) // 2] + [0] * (grid.shape[2] <= 16)].mean(axis=0)
    at = int(glance.argmax())
    around = np.sort(glance[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS + 1])
    return at if min(glance[at], power[:, at].mean()) > _LOUD * around[len(around) // 2] else None


def _fit(frame: Frame, demodulate: Demodulate, grid: Complex, at: int, length: int) -> Tone | None:
    near = np.s_[:, max(at - _REACH, 0) : at + _REACH + 1]
    hop = length / frame.symbols

    def signature(cycles: float) -> Complex:
        return demodulate(np.exp(2j * np.pi * cycles * np.arange(length))[:, None])[..., 0]

    def amplitudes(shape: Complex) -> Complex:
        return np.tensordot(shape[near].conj(), grid[near], 2) / np.sum(np.abs(shape[near]) ** 2)

    def captured(shape: Complex) -> float:
        return float(np.sum(np.abs(amplitudes(shape)) ** 2) * np.sum(np.abs(shape[near]) ** 2))

    cycles = frame.bins[at] / frame.fft_size
    turning = grid[:, at] * signature(cycles)[:, at, None].conj()
    step = np.angle(np.vdot(turning[:-1], turning[1:])) / (2 * np.pi)
    # With a prefix, symbols are too far apart to tell the ends of a subcarrier from each other.
    steps = [step] + [step - np.sign(step)] * bool((1 - abs(step)) * frame.fft_size < 0.7 * hop)
    cycles += max(steps, key=lambda own: captured(signature(cycles + own / hop))) / hop
    turning, half = grid[:, at] * signature(cycles)[:, at, None].conj(), frame.symbols // 2
    halves = turning[:half].sum(axis=0), turning[half : 2 * half].sum(axis=0)
    cycles += np.angle(np.vdot(*halves)) / (2 * np.pi * half * hop)
    shape = signature(cycles)
    found = amplitudes(shape)
    left = grid[:, at] - np.outer(shape[:, at], found)
    if np.sum(np.abs(left) ** 2) > 0.4 * np.sum(np.abs(grid[:, at]) ** 2):
        return None
    grid -= shape[..., None] * found
    return Tone(cycles, found)


def cancel_tones(
    frame: Frame, plan: RejectionPlan, demodulate: Demodulate, grid: Complex, slot: int
) -> list[Tone]:
    """Subtracts them from `grid`, the loudest first."""
    tones: list[Tone] = []
    while len(tones) < MOST_TONES and frame.symbols >= 4:
        at = _loud_subcarrier(plan, grid)
        if at is None or not (tone := _fit(frame, demodulate, grid, at, frame.lengths[slot])):
            break
        tones.append(tone)
    return tones
