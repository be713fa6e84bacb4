"""FBMC beside OFDM in the same bandwidth. The paper asserts these advantages without a figure."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.signal import welch

from ...base.arrays import Real
from ...frame import Frame
from ...sim.link import random_payloads, send
from ...study.results import Results
from .. import Claim, Run
from .trials import PAPER_CHANNEL, Experiment, Misaligned, measure, paper_frame, pooled_db

LABELS = ("FBMC", "OFDM, prefix 16", "OFDM, prefix 5")
SUBCARRIERS = 56
_OVERSAMPLING = 4
_LATENESS = (0, 4, 8, 12, 16, 20)  # samples


def _frames(oversampling: int = 1, **fbmc: Any) -> list[Frame]:
    """Those of throughput.yaml."""
    shared = {"fft_size": 64 * oversampling, "subcarriers": SUBCARRIERS}
    return [
        paper_frame("fbmc", symbols=40, **shared, **fbmc),
        paper_frame("ofdm", symbols=32, cyclic_prefix=16 * oversampling, **shared),
        paper_frame("ofdm", symbols=37, cyclic_prefix=5 * oversampling, **shared),
    ]


def emission(frame: Frame, frames: int) -> tuple[Real, Real, float]:
    """The spectrum of frames in a row, over spacings from the band's centre, in dB of the band's.

    The last result is the share of the power, in dB, that lies over a spacing outside the band.
    """
    samples = send(frame, random_payloads(frame, frames, 1)).astype(complex)
    keys = {"window": ("kaiser", 16), "nperseg": 16 * frame.fft_size, "detrend": False}
    spacings, power = welch(samples, frame.fft_size, return_onesided=False, axis=0, **keys)
    spacings, power = np.fft.fftshift(spacings) - frame.bins.mean(), np.fft.fftshift(power.sum(1))
    beyond = np.abs(spacings) - frame.subcarriers / 2
    share = 10 * np.log10(power[beyond > 1].sum() / power.sum())
    return spacings, 10 * np.log10(power / power[beyond < -1].mean()), share


def _best_goodput(results: Results, label: str) -> Real:
    """[snr]: with the modulation and code rate that suit each."""
    curves = [results.curve(label, "goodput", mcs=mcs).y for mcs in results.study.axes["mcs"]]
    return np.max(curves, axis=0)


def _misaligned_sinr(run: Run) -> Real:
    """[waveform, lateness], with the true channel, so that only the waveforms differ."""
    # The longer pilots let the FSE's design cover delays of half a symbol.
    fse = ("genie-fse", {"combiner": "zf", "taps": 9, "channel_taps": 28, "early_taps": 0})
    receivers: list[Any] = [fse, *[("genie", {"detector": "zf"})] * 2]
    trials = [
        Experiment(
            frame.description,
            Misaligned(model="tdl-c", lateness=late, **PAPER_CHANNEL),
            64,
            [10],
            [receiver],
            4 if run.quick else 60,
        )
        for frame, receiver in zip(_frames(pilots={"symbols": 2}), receivers, strict=True)
        for late in _LATENESS
    ]
    return np.reshape([pooled_db(own.distortion) for own in run.map(measure, trials)], (3, -1))


def claims(run: Run) -> Iterator[Claim]:
    results = run["throughput"]
    goodput = [_best_goodput(results, label) for label in LABELS]
    spectra = [emission(frame, 40) for frame in _frames(_OVERSAMPLING)]
    sinr = _misaligned_sinr(run)
    with run.figure("fbmc-and-ofdm") as single:
        canvas = single.figure
        canvas.clear()
        canvas.set_size_inches(8.6, 2.6)
        rates, bands, delays = canvas.subplots(1, 3, gridspec_kw={"wspace": 0.4})
        for index, (label, marker) in enumerate(zip(LABELS, "os^", strict=True)):
            rates.plot(results.study.axes["snr"], goodput[index], marker=marker, label=label)
            bands.plot(*spectra[index][:2], linewidth=0.7)
            delays.plot(_LATENESS, sinr[index], marker=marker)
        rates.set(xlabel="SNR (dB)", ylabel="Goodput (bit/s/Hz)", title="Throughput, 32 antennas")
        rates.legend()
        bands.set(xlabel="Subcarrier spacings from the centre", ylabel="Power density (dB)")
        bands.set(xlim=(20, 60), ylim=(-120, 5), title="Emission")
        delays.set(xlabel="Delay of the last user (samples)", ylabel="SINR (dB)", xticks=_LATENESS)
        delays.set(title="Users not aligned, 64 antennas, 10 dB")

    best = [curve.max() for curve in goodput]
    behind = np.array(results.study.axes["snr"])[goodput[0] < np.maximum(*goodput[1:])]
    yield Claim(
        "At its peak FBMC carries more than OFDM, after all overheads",
        "no loss to a prefix",
        f"{best[0]:.1f} bit/s/Hz, against {best[1]:.1f} and {best[2]:.1f} (prefixes 16 and 5)"
        + (f"; OFDM leads at SNRs up to {behind.max()} dB" if len(behind) else ""),
        best[0] > max(best[1:]),
        "in a frame of 40 symbols, FBMC's guard and tails cost more than a 7% prefix",
    )
    shares = [share for _, _, share in spectra]
    yield Claim(
        "FBMC emits less outside its band",
        "lower emission",
        "{:.0f} dB of its power, against {:.0f} and {:.0f} dB".format(*shares),
        shares[0] < min(shares[1:]),
    )
    losses = sinr[:, 0] - sinr[:, -1]
    yield Claim(
        f"FBMC loses less when users are up to {_LATENESS[-1]} samples apart",
        "not in the paper",
        "{:.1f} dB, against {:.1f} and {:.1f} dB".format(*losses),
        losses[0] < losses[1:].min(),
    )
