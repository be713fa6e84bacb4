"""`mamimo sweep` and `mamimo reproduce`."""

from __future__ import annotations

import argparse
import json
import sys
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..base.terminal import table
from .options import whole_between

_SHOWN = {
    "ber": ("BER", ".2e"),
    "bler": ("BLER", ".2e"),
    "sinr_db": ("SINR (dB)", ".2f"),
    "nmse_db": ("NMSE (dB)", ".1f"),
    "pilot_overhead": ("Pilots", ".1%"),
    "goodput": ("Goodput (bit/s/Hz)", ".2f"),
    "frame_ms": ("ms", ".2f"),
}
_MOST_ROWS = 200


@contextmanager
def _workers(arguments: argparse.Namespace) -> Iterator[Any]:
    from ..blocks.receiver import usable_cores
    from ..study.cluster import Workers

    count = usable_cores() if arguments.workers is None else arguments.workers
    try:
        with Workers(count, arguments.scheduler) as workers:
            yield workers
    except KeyboardInterrupt:
        print("mamimo: interrupted; run the same command again to resume.", file=sys.stderr)
        raise


def _printable(value: Any) -> str:
    text = "".join(c if c.isprintable() else " " for c in str(value))
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)


def _sweep(arguments: argparse.Namespace) -> int:
    from ..study.loading import load_study
    from ..study.runner import run_study

    study = load_study(arguments.study, arguments.quick)
    with _workers(arguments) as workers:
        results = run_study(study, workers, arguments.out)
    names = [*study.columns, "frames"]
    rows = [
        [_printable(row[name]) for name in names]
        + [format(row[name], form) if name in row else "-" for name, (_, form) in _SHOWN.items()]
        for row in results.rows
    ]
    if len(rows) <= _MOST_ROWS:
        print(table([*map(_printable, names), *(title for title, _ in _SHOWN.values())], rows, 1))
    print(f"\nWrote {len(rows)} rows to results.csv; open {arguments.out / 'index.html'}.")
    return 0


def _describe(claim: dict[str, Any]) -> str:
    lines = [
        claim["claim"],
        *(f"{k}: {claim[k]}" for k in ("paper", "measured", "reason") if k in claim),
    ]
    starts = ["holds  " if claim["holds"] else "FAILS  "] + [" " * 9] * (len(lines) - 1)
    return "\n".join(
        textwrap.fill(_printable(line), 100, initial_indent=start, subsequent_indent=" " * 11)
        for line, start in zip(lines, starts, strict=True)
    )


def _reproduce(arguments: argparse.Namespace) -> int:
    from ..papers import reproduce
    from ..papers.table import find_paper

    paper = find_paper(arguments.name)
    with _workers(arguments) as workers:
        summary = reproduce(paper, arguments.out, workers, arguments.quick)
    if arguments.json:
        print(json.dumps(summary))
        return 0
    claims = summary["claims"]
    print("\n".join([_printable(paper.title), "", *map(_describe, claims), ""]))
    held = sum(claim["holds"] for claim in claims)
    print(f"{held} of {len(claims)} claims hold; open {arguments.out / 'index.html'}.")
    return 0


def _add_shared(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="for the results; resumes from it")
    add("--quick", action="store_true", help="apply each study's `quick` keys")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--workers", type=whole_between(0, 256), metavar="N", help="default: the cores; 0: no Dask")
    add("--scheduler", metavar="ADDRESS", help="use this Dask cluster, such as tcp://HOST:8786")


def add_sweep(commands: Any) -> None:
    parser = commands.add_parser("sweep", help="compare receivers in a simulated study")
    parser.set_defaults(run=_sweep)
    parser.add_argument("study", type=Path, metavar="STUDY.yaml", help="the study file")
    _add_shared(parser)


def add_reproduce(commands: Any) -> None:
    parser = commands.add_parser("reproduce", help="check a paper's claims")
    parser.set_defaults(run=_reproduce)
    parser.add_argument("name", metavar="NAME", help="baselines, or a paper such as sliding")
    _add_shared(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
