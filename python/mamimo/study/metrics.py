"""The measures of a study, each with its 95% confidence interval.

Frames are independent, but the bits and users of one frame share a channel. So every interval
counts frames as its samples.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtrik, betaincinv, ndtri, stdtrit

from ..base.arrays import Real
from .cases import Scene
from .worker import Records

_TAIL = 0.025
_FLOOR = 1e-10  # ratios are held within 100 dB of 1


class Metric(NamedTuple):
    label: str
    logarithmic: bool = False


METRICS = {
    "ber": Metric("Bit error rate", True),
    "bler": Metric("Block error rate", True),
    "sinr_db": Metric("SINR (dB)"),
    "block_sinr_db": Metric("Mean SINR of a block (dB)"),
    "nmse_db": Metric("Channel error (dB)"),
    "se": Metric("Shannon bound at this SINR (bit/s/Hz)"),
    "goodput": Metric("Goodput (bit/s/Hz)"),
    "frame_ms": Metric("Time for a frame (ms)", True),
    "throughput": Metric("Throughput (Mbit/s)"),
}
DISTRIBUTION = "sinr_cdf"
COUNTS = ("frames", "bits", "bit_errors", "blocks", "block_errors")


def with_bounds(name: str) -> tuple[str, str, str]:
    return name, f"{name}_low", f"{name}_high"


_MEASURED = (column for name in METRICS for column in with_bounds(name))
COLUMNS = ("receiver", *COUNTS, *_MEASURED, "pilot_overhead", "pilot_energy")

Interval = tuple[float, float, float]  # the value and its bounds


def _decibels(ratio: Real) -> Real:
    return 10 * np.log10(np.clip(np.nan_to_num(ratio, nan=_FLOOR), _FLOOR, 1 / _FLOOR))


def rate(errors: Real, trials: float, blocks: float) -> Interval:
    """errors: [frame], each of so many trials in so many blocks, on average.

    Clopper and Pearson's interval, for the number of independent trials that would scatter as the
    frames do (Korn and Graubard). With no scatter to go by, a block counts as one trial.
    """
    frames, shares = len(errors), errors / trials
    value, size = float(shares.mean()), float(frames * blocks)
    if frames > 1 and (variance := shares.var(ddof=1) / frames) > 1e-12 * value**2:
        widening = (ndtri(_TAIL) / stdtrit(frames - 1, _TAIL)) ** 2
        size = min(value * (1 - value) / variance * widening, frames * trials)
    count = value * size
    low = betaincinv(count, size - count + 1, _TAIL) if value > 0 else 0
    high = betaincinv(count + 1, size - count, 1 - _TAIL) if value < 1 else 1
    return value, float(low), float(high)


def jackknife(values: Real, measure: Callable[[Real], Real] = lambda mean: mean) -> Interval:
    """A function of the mean of values [frame, ...], which must work on a batch of means."""
    frames, total = len(values), values.sum(axis=0, keepdims=True)
    value = float(measure(total / frames)[0])
    if frames < 2:
        return value, np.nan, np.nan
    spread = np.sqrt((frames - 1) * measure((total - values) / (frames - 1)).var())
    reach = float(spread * stdtrit(frames - 1, 1 - _TAIL))
    return value, value - reach, value + reach


def median(values: Real) -> Interval:
    rank = max(0, int(np.nan_to_num(bdtrik(_TAIL, len(values), 0.5))))
    ordered = np.sort(values)
    return float(np.median(values)), float(ordered[rank]), float(ordered[-1 - rank])


def _distortion(scores: Real) -> Real:
    """1 / SINR from score_symbols [..., 4]: what no one gain on the sent symbols explains."""
    power, along, across, error = np.moveaxis(scores, -1, 0)
    unexplained = np.maximum(error * power - along**2 - across**2, 0)
    explained = (power + along) ** 2 + across**2
    return np.where(explained > _FLOOR * power**2, unexplained, np.inf) / (explained + 1e-300)


def block_sinr_db(records: Records) -> Real:
    """[frame, user]."""
    return -_decibels(_distortion(records["symbols"]))


def _ratio(sums: Real) -> Real:
    return sums[:, 0] / (sums[:, 1] + 1e-300)


def _symbol_measures(scene: Scene, scores: Real, each: Real) -> dict[str, Interval]:
    """scores: [frame, user, 4]; each: the SINR of those blocks. A user may send in some frames."""
    sends = scores[..., 0] > 0
    users = sends.any(axis=0)
    bits = np.log2(1 + 10 ** (each / 10)) * sends / np.maximum(sends.mean(axis=0), 1e-300)
    return {
        "sinr_db": jackknife(scores[:, users], lambda s: -_decibels(_distortion(s).mean(1))),
        "block_sinr_db": jackknife(np.c_[(each * sends).sum(axis=1), sends.sum(axis=1)], _ratio),
        "se": jackknife(bits @ scene.places / scene.size),
    }


def summarize(scene: Scene, records: Records) -> dict[str, Any]:
    """The columns of one row. Measures that the receiver gives no means for are left out."""
    frames, names, peak = len(records), records.dtype.names or (), sum(scene.payload_bits)
    bit_errors, failed = records["bit_errors"].sum(axis=1), records["failed"].sum(axis=1)
    blocks, bits = (
        records["load"].mean(axis=0)[:2] if "load" in names else (len(scene.places), peak)
    )
    counts = frames, frames * bits, bit_errors.sum(), frames * blocks, failed.sum()
    found = {"ber": rate(bit_errors, bits, blocks), "bler": rate(failed, blocks, blocks)}
    if "symbols" in names and records["symbols"].any():
        found |= _symbol_measures(scene, records["symbols"], block_sinr_db(records))
    if "channel" in names:
        found["nmse_db"] = jackknife(records["channel"].sum(axis=1), lambda s: _decibels(_ratio(s)))
    if "load" in names:
        share = np.nan_to_num(jackknife(records["load"][:, 2:], _ratio)).clip(0, 1)
        found["throughput_share"] = share[0], share[1], share[2]
        found["transmissions"] = jackknife(records["load"][:, [3, 1]], _ratio)
    else:
        lost = rate(records["failed"] @ scene.payload_bits / bits * blocks, blocks, blocks)
        share = 1 - np.array(lost)[[0, 2, 1]]
    for name, unit in (("goodput", scene.size), ("throughput", 1e6 * scene.seconds)):
        value, low, high = (share * (peak / unit)).tolist()
        found[name] = value, low, high
    found["frame_ms"] = median(records["seconds"] * 1e3)
    found |= {n[6:]: jackknife(records[n]) for n in names if n.startswith("value:")}
    row: dict[str, Any] = dict(zip(COUNTS, map(round, counts), strict=True))
    for name, interval in found.items():
        row |= zip(with_bounds(name), interval, strict=True)
    return row | scene.overhead
