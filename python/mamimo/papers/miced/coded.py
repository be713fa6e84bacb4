"""Figures 6 and 7: QPSK with LDPC codes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...base.arrays import Real
from ...study.results import Results
from .. import Claim, Run

VARIANTS = ("RP MR", "RP S-MMSE", "SP MR", "SP S-MMSE")
REUSE = "Reuse 3"
_STEP = "receiver.iterations"


def _at(results: Results, receiver: str, column: str, iterations: int) -> Real:
    """One value for each point of the study's other axes."""
    rows = [row for row in results.rows if (row["receiver"], row[_STEP]) == (receiver, iterations)]
    return np.array([row[column] for row in rows])


def _changes(names: Sequence[str], before: Any, after: Any, form: str = "") -> str:
    return ", ".join(f"{name} {before[name]:{form}} to {after[name]:{form}}" for name in names)


def _draw_efficiency(run: Run) -> None:
    for study, axis, label in (
        ("iterations", _STEP, "Iterations"),
        ("se-length", "length", "Symbols in a block"),
        ("se-antennas", "antennas", "Antennas"),
    ):
        results = run[study]
        x = np.array(results.study.axes[axis], float)
        with run.figure(f"decoder-se-{label.split()[0].lower()}") as axes:
            for shade, name in enumerate((*VARIANTS, REUSE)):
                if axis == _STEP:
                    y = results.curve(name, "decoder_se", axis).y
                else:
                    y = _at(results, name, "decoder_se", 8)
                    axes.plot(x, _at(results, name, "decoder_se", 0), f"C{shade}--")
                    axes.set_title("Solid: 8 iterations. Dashed: pilots only")
                axes.plot(x, y, f"C{shade}-{'os^Dv'[shade]}", mfc="white", label=name)
            axes.set(xlabel=label, ylabel="SE (33) of a user (bit/s/Hz)")
            axes.legend(loc="upper center", bbox_to_anchor=(0.45, -0.18), ncol=3)


def _iteration_claims(results: Results) -> Iterator[Claim]:
    def column(name: str, iterations: int) -> dict[str, Any]:
        return {label: _at(results, label, name, iterations)[0] for label in results.receivers}

    first, last, later = (column("block_errors", iterations) for iterations in (0, 8, 12))
    blocks = f"of {results.rows[0]['blocks']} blocks lost"
    for combiner in ("MR", "S-MMSE"):
        names = [f"{scheme} {combiner}" for scheme in ("RP", "SP")]
        yield Claim(
            f"At 100 antennas and 0 dB, MICED lowers the BLER of {combiner}",
            "Figure 6a",
            f"{blocks}: {_changes(names, first, last)}",
            all(last[name] < first[name] for name in names),
            "The few lost blocks are too rare for this run to show a gain.",
        )
    yield Claim(
        "The BLER has settled after 8 iterations",
        "Figure 6a",
        f"{blocks}, from 8 to 12: {_changes(VARIANTS, last, later)}",
        all(last[name] - later[name] <= max(1, 0.1 * last[name]) for name in VARIANTS),
    )
    yield Claim(
        "MICED with RP and reuse 1 has a lower BLER than pilots alone with reuse 3",
        "Figure 6",
        f"{blocks}: {last['RP MR']} with MR, {last['RP S-MMSE']} with S-MMSE, "
        f"{first[REUSE]} with reuse 3",
        min(last["RP MR"], last["RP S-MMSE"]) < first[REUSE],
        "Most users that fail lie along the array's line, where it resolves few directions. The "
        "rest share direction and pilot with an equally strong user of another cell, and the loop "
        "locks on to that one in some blocks. Reuse 3 removes such users from the start.",
    )
    before, after = column("nmse_db", 0), column("nmse_db", 8)
    yield Claim(
        "The iterations lower the channel error",
        "Section IV",
        f"{_changes(VARIANTS, before, after, '.1f')} dB",
        all(after[name] < before[name] for name in VARIANTS),
        "A failed decoder's beliefs have seen the noise, which (21) leaves out, so (22) inflates "
        f"that user's channel. The combiner lmmse corrects this: "
        f"{_changes(['RP LMMSE', 'SP LMMSE'], before, after, '.1f')} dB.",
    )
    before, after = column("decoder_se", 0), column("decoder_se", 8)
    yield Claim(
        "The iterations raise the SE (33)",
        "Section V",
        f"{_changes(VARIANTS, before, after, '.3f')} bit/s/Hz",
        all(after[name] > before[name] for name in VARIANTS),
    )
    for scheme in ("RP", "SP"):
        name = f"{scheme} learned"
        yield Claim(
            f"{scheme}: with covariances learned from one frame, the iterations lower the BLER too",
            "not in the paper",
            f"{blocks}: {first[name]} to {last[name]}; with the true ones "
            f"{first[f'{scheme} LMMSE']} to {last[f'{scheme} LMMSE']}",
            last[name] < first[name],
            "The few lost blocks are too rare for this run to show a gain.",
        )


def _sweep_claims(run: Run) -> Iterator[Claim]:
    def lost(iterations: int) -> dict[str, int]:
        return {
            name: sum(
                _at(run[s], name, "block_errors", iterations).sum() for s in ("snr", "antennas")
            )
            for name in VARIANTS
        }

    first, last = lost(0), lost(8)
    saved = {name: first[name] - last[name] for name in VARIANTS}
    yield Claim(
        "Over all SNRs and antennas, MICED loses fewer blocks, and MR gains the most",
        "Figures 6b to 6d",
        _changes(VARIANTS, first, last),
        min(saved.values()) > 0
        and all(saved[f"{s} MR"] > saved[f"{s} S-MMSE"] for s in ("RP", "SP")),
    )
    regular, superimposed = (last[f"{s} MR"] + last[f"{s} S-MMSE"] for s in ("RP", "SP"))
    yield Claim(
        "There, RP loses fewer blocks than SP",
        "Figure 6",
        f"{regular} against {superimposed}",
        regular < superimposed,
    )
    most = {name: _at(run["antennas"], name, "block_errors", 8)[-1] for name in VARIANTS}
    yield Claim(
        "With many antennas, MICED does better with MR than with S-MMSE",
        "Figures 6c and 6d",
        f"blocks lost at {run['antennas'].study.axes['antennas'][-1]} antennas: "
        + ", ".join(f"{name} {count}" for name, count in most.items()),
        all(most[f"{s} MR"] < most[f"{s} S-MMSE"] for s in ("RP", "SP")),
        "Where users in one direction fail together, MR has no good beliefs to cancel them with.",
    )


def _efficiency_claims(run: Run) -> Iterator[Claim]:
    def efficiency(name: str, iterations: int = 8) -> Real:
        studies = run["se-length"], run["se-antennas"]
        return np.concatenate([_at(study, name, "decoder_se", iterations) for study in studies])

    best = {s: np.maximum(efficiency(f"{s} MR"), efficiency(f"{s} S-MMSE")) for s in ("RP", "SP")}
    lengths = [int(length) for length in run["se-length"].study.axes["length"]]
    usual, rival = lengths.index(200), np.maximum(best["RP"], efficiency(REUSE))
    yield Claim(
        "At rate 3/4, MICED with SP has the highest SE (33)",
        "Figure 7",
        f"at 200 symbols and 100 antennas: SP {best['SP'][usual]:.2f}, RP {best['RP'][usual]:.2f}, "
        f"reuse 3 {efficiency(REUSE)[usual]:.2f} bit/s/Hz; highest at "
        f"{(best['SP'] > rival).sum()} of {len(rival)} points",
        all(best["SP"] > rival),
        "With few antennas or long blocks, SP's weaker data costs more than RP's pilots do.",
    )
    gains = {name: efficiency(name) - efficiency(name, 0) for name in VARIANTS}
    yield Claim(
        "At rate 3/4, MICED raises the SE (33), most for MR and in short blocks",
        "Figure 7",
        f"at {lengths[0]} and 200 symbols: "
        + ", ".join(
            f"{name} {gain[0]:+.2f} and {gain[usual]:+.2f}" for name, gain in gains.items()
        ),
        all(gains[f"{s} MR"].mean() > gains[f"{s} S-MMSE"].mean() > 0 for s in ("RP", "SP"))
        and gains["SP MR"][0] > gains["SP MR"][usual],
    )


def claims(run: Run) -> Iterator[Claim]:
    _draw_efficiency(run)
    yield from _iteration_claims(run["iterations"])
    yield from _sweep_claims(run)
    yield from _efficiency_claims(run)
