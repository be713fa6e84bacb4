"""`mamimo` with no command."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

from ..pictures.summary import describe


def run_demo(_: argparse.Namespace) -> int:
    from ..jobs.reception import receive
    from ..jobs.request import Job
    from ..jobs.scenario import SNR_DB, record_main_job
    from ..recordings.sigmf import beside

    print(f"Simulating a 5 MHz 5G uplink on TDL-C at an SNR of {SNR_DB} dB, then receiving it.\n")
    with tempfile.TemporaryDirectory() as folder:
        stem = record_main_job(Path(folder), frames=40)
        print(describe(receive(Job(stem, truth=beside(stem, ".truth.jsonl")))))
    return 0
