"""The stage after detection: it takes out each user's phase, and doubts what has been hit."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Complex, Index, Real
from ...frame import Frame
from ...phy.stages import Symbols
from .phase import Observed, follow
from .plan import TrackingPlan, elements, padded, tracking_plan

_SIGMAS = 6


def observe(frame: Frame, plan: TrackingPlan, symbols: Symbols, user: int) -> Observed:
    at, pilots = elements(plan.chunks[user]), plan.pilots[user]
    values, sinr, gains = (padded(x[user])[:, at] for x in (*symbols, frame.data_gain))
    if plan.real_only:
        # The FSE leaves two half symbols' real parts at n, and their imaginary parts at n + 1.
        first = values.real + 1j * np.roll(values.real, -1, axis=0)
        values = np.where(gains > 0, first, np.roll(values.imag, 1, axis=0) + 1j * values.imag)
        sinr, gains = (x + np.roll(x, 1, axis=0) for x in (sinr * (gains > 0), gains))
    is_data = gains > 0
    return Observed(
        np.where(is_data, pilots + gains * values, values),
        np.where(is_data, sinr / np.maximum(gains, 1e-9) ** 2, sinr * (pilots != 0)),
        pilots,
        gains,
        frame.symbol_bits[user],
        float(plan.references[user]),
        plan.real_only,
    )


def turn_back(frame: Frame, values: Complex, angles: Real) -> Complex:
    """values: [user, symbol, subcarrier]; angles: [user, symbol]."""
    back = np.exp(-1j * angles)[..., None]
    if frame.waveform == "fbmc":
        quadrature, late = np.roll(values, -1, axis=1), np.roll(back, -1, axis=1)
        first = (values.real + 1j * quadrature.real) * back
        second = (values.imag + 1j * quadrature.imag) * late
        return np.where(frame.is_data, first.real + 1j * second.real, values)
    under = frame.pilots_in(0) * frame.is_data / np.maximum(frame.data_gain, 1e-9)
    return (values + under) * back - under


def nearest_points(values: Complex, bits: int | Index) -> Complex:
    unit, top = np.sqrt(1.5 / (2**bits - 1)), 2 ** (bits // 2) - 1
    real, imag = (
        np.clip(2 * np.floor(x / unit / 2) + 1, -top, top) for x in (values.real, values.imag)
    )
    return np.where(bits == 1, np.where(values.real < 0, -1, 1), unit * (real + 1j * imag))


def doubted(frame: Frame, symbols: Symbols) -> Real:
    """The SINR, lowered on subcarriers and symbols whose values lie too far from the points."""
    decided = nearest_points(symbols.values, frame.symbol_bits[..., None])
    missed = np.abs(symbols.values - decided) ** 2 * symbols.sinr * frame.is_data

    def excess(along: int, usual: Real | int) -> Real:
        count = np.maximum(frame.is_data.sum(axis=along, keepdims=True), 1)
        mean = (missed / usual).sum(axis=along, keepdims=True) / count
        return np.where(mean > 1.5 + _SIGMAS / np.sqrt(count), mean, 1)

    # A hit symbol shows on every subcarrier and the other way round, so the likelier goes first.
    by_symbol, by_subcarrier = excess(2, 1), excess(1, 1)
    costs = [(np.log(x) * frame.is_data).sum(axis=(1, 2)) for x in (by_symbol, by_subcarrier)]
    some = [(x > 1).any(axis=(1, 2)) for x in (by_symbol, by_subcarrier)]
    symbols_first = (some[0] & (~some[1] | (costs[0] <= costs[1])))[:, None, None]
    factor = np.where(
        symbols_first, by_symbol * excess(1, by_symbol), by_subcarrier * excess(2, by_subcarrier)
    )
    return symbols.sinr / factor


def measure(frame: Frame, symbols: Symbols) -> Real:
    """Each user's phase, [user, symbol]. `symbols` has the detector's values on the pilots too."""
    plan, angles = tracking_plan(frame), np.zeros((frame.users, frame.symbols))
    for user in range(frame.users):
        if found := follow(observe(frame, plan, symbols, user)):
            angles[user] = found.angles
    return angles


def track(frame: Frame, symbols: Symbols, angles: Real | None = None) -> Symbols:
    angles = measure(frame, symbols) if angles is None else angles
    symbols = Symbols(turn_back(frame, symbols.values, angles), symbols.sinr)
    return Symbols(symbols.values, doubted(frame, symbols))
