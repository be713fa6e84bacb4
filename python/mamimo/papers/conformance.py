"""3GPP's base-station tests for PUSCH, TS 38.104 Table 8.2.1.2-3: 20 MHz at 15 kHz, type A."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml

from . import Claim, Paper, Run

SHARE = 0.7  # of the full throughput
LEAST_MARGIN_DB, MEAN_MARGIN_DB = 2.5, 3.4
RESOURCE_BLOCKS = 106
RECEIVERS = ("lmmse", "miced")


class Case(NamedTuple):
    layers: int
    mcs: int
    model: str
    doppler: int
    antennas: int
    required_db: float  # the SNR of all layers together

    @property
    def name(self) -> str:
        return f"{self.layers}x{self.antennas}-mcs{self.mcs}"

    @property
    def title(self) -> str:
        channel = f"{self.model.upper()}-{self.doppler}"
        return f"{self.layers}x{self.antennas}, MCS {self.mcs}, {channel}"

    @property
    def layer_db(self) -> float:
        """The same as a study counts it: for one layer."""
        return self.required_db - 10 * math.log10(self.layers)


CASES = [
    Case(layers, mcs, model, doppler, antennas, required)
    for layers, mcs, model, doppler, by_antennas in (
        (1, 2, "tdlb100", 400, (-2.1, -5.5, -8.5)),
        (1, 16, "tdlc300", 100, (10.0, 6.2, 3.0)),
        (1, 20, "tdla30", 10, (12.4, 8.6, 5.5)),
        (2, 2, "tdlb100", 400, (2.1, -1.8, -5.3)),
        (2, 16, "tdlc300", 100, (18.3, 11.1, 6.9)),
    )
    for antennas, required in zip((2, 4, 8), by_antennas, strict=True)
]


def _write_studies(folder: Path) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    for case in CASES:
        grant = {"slot": 0, "rnti": 1, "first_rb": 0, "rbs": RESOURCE_BLOCKS, "mcs": case.mcs}
        grants = folder / f"{case.name}.grants.jsonl"
        grants.write_text(json.dumps(grant | {"ports": [*range(case.layers)]}) + "\n")

        def under(*margins: float, top: float = case.layer_db) -> dict[str, list[float]]:
            return {"snr": [round(top - margin, 2) for margin in margins]}

        study = {
            "title": case.title,
            "frame": {
                "waveform": "nr-pusch",
                "subcarrier_spacing": 15000,
                "resource_blocks": RESOURCE_BLOCKS,
                "cell_id": 0,
                "dmrs": {"type": 1, "additional_position": 1, "cdm_groups_without_data": 2},
                "schedule": grants.name,
                "schedule_period": 1,
            },
            "harq": {"versions": [0, 2, 3, 1]},
            "antennas": case.antennas,
            "channel": {"model": case.model, "doppler": case.doppler},
            "receivers": [*RECEIVERS],
            "axes": under(5.5, 4, 3, 2),
            "stop": {"frames": 200},
            "figures": [{"x": "snr", "y": "throughput"}],
            "quick": {"axes": under(6, 3.5, 1), "stop": {"frames": 12}, "figures": []},
        }
        (folder / f"{case.name}.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    return [folder / f"{case.name}.yaml" for case in CASES]


def _margin(run: Run, case: Case, receiver: str) -> float:
    """A curve that stays above the share counts as crossing it at its lowest SNR."""
    curve = run[case.name].curve(receiver, "throughput_share")
    return case.layer_db - (curve.x[0] if (curve.y > SHARE).all() else curve.crossing(SHARE))


def _claims(run: Run) -> Iterator[Claim]:
    plain, fed = (np.array([_margin(run, case, name) for case in CASES]) for name in RECEIVERS)
    for case, linear, margin in zip(CASES, plain, fed, strict=True):
        yield Claim(
            f"{case.title}: 70% of the throughput with {LEAST_MARGIN_DB} dB to spare",
            f"at {case.required_db} dB",
            f"a margin of {margin:.2f} dB (lmmse {linear:.2f} dB)",
            margin >= LEAST_MARGIN_DB,
            "The quick run has too few slots to tell." * run.quick,
        )
    yield Claim(
        f"The mean margin is at least {MEAN_MARGIN_DB} dB",
        "not in the standard",
        f"{fed.mean():.2f} dB (lmmse {plain.mean():.2f} dB)",
        fed.mean() >= MEAN_MARGIN_DB,
    )
    with run.figure("margins") as axes:
        rows = np.arange(len(CASES))
        axes.barh(rows - 0.2, plain, 0.4, label="lmmse")
        axes.barh(rows + 0.2, fed, 0.4, label="miced (the default)")
        axes.set_yticks(rows, [case.title for case in CASES], fontsize=8)
        axes.invert_yaxis()
        axes.set_xlabel("Margin under the SNR that TS 38.104 allows (dB)")
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=2)


PAPER = Paper(
    "conformance",
    "3GPP's PUSCH tests, simulated",
    Path(__file__).parent,
    _claims,
    _write_studies,
)
