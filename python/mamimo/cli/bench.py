"""`mamimo bench`."""

from __future__ import annotations

import argparse
import json
from typing import Any

from ..base.terminal import table


def _run(arguments: argparse.Namespace) -> int:
    from ..benchmarks.table import run_benchmarks
    from ..native import native

    results = run_benchmarks(arguments.names)
    if arguments.json:
        print(json.dumps({"simd": native.simd_target(), "results": [r.as_json() for r in results]}))
        return 0
    verdicts = {None: "", True: "met", False: "MISSED"}
    rows = [[r.measure, f"{r.value:.3g} {r.unit}", r.target, verdicts[r.holds]] for r in results]
    print(f"SIMD target: {native.simd_target()} (of {', '.join(native.simd_targets())})\n")
    print(table(["Measure", "Value", "Target", ""], rows, left=1))
    return 0


def add_bench(commands: Any) -> None:
    parser = commands.add_parser("bench", help="measure speed and memory on this machine")
    parser.set_defaults(run=_run)
    parser.add_argument("names", nargs="*", metavar="NAME", help="run only these benchmarks")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
