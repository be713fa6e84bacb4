"""`mamimo receive`."""

from __future__ import annotations

import argparse
import json
import sys
from functools import partial
from pathlib import Path
from typing import Any

from ..base.schema import hertz, seconds
from ..base.wording import counted, frequency_text
from ..frame.model import MAX_ANTENNAS
from ..pictures.summary import describe
from ..recordings.encoding import encoding_of
from ..recordings.layout import Layout, axes_of
from .options import (
    add_radio_settings,
    add_settings,
    allow_negative_values,
    between,
    typed,
    whole_between,
)


def _front_end_lines(summary: dict[str, Any]) -> list[str]:
    tuning, done = summary.get("front_end"), []
    if tuning and abs(tuning["input_rate"] / summary["sample_rate"] - 1) > 1e-7:
        done.append(f"resampled from {tuning['input_rate'] / 1e6:.8g} MS/s")
    if tuning and tuning["offset_hz"]:
        done.append(f"retuned to {frequency_text(tuning['offset_hz'], 7, '+')} from its centre")
    lines = [f"The capture is {' and '.join(done)}."] if done else []
    if advance := summary.get("window_advance"):
        lines.append(
            f"The FFT window starts {counted(advance, 'sample')} early, to suit the signal."
        )
    return lines


def _run(arguments: argparse.Namespace) -> int:
    from ..blocks.sources import Capture
    from ..jobs.payloads import delivery_lines
    from ..jobs.reception import receive
    from ..jobs.request import Job
    from . import INTERRUPTED

    capture = Capture(
        encoding=arguments.format,
        antennas=arguments.antennas,
        sample_rate=arguments.rate,
        frequency=arguments.frequency,
        radio=dict(arguments.radio),
        idle=arguments.idle,
        layout=Layout(arguments.axes, arguments.header_bytes),
    )
    job = Job(
        recording=arguments.recording,
        frame=arguments.frame,
        receiver=arguments.receiver,
        settings=dict(arguments.settings),
        out=arguments.out,
        truth=arguments.truth,
        repeat=arguments.repeat,
        threads=arguments.threads,
        sync=arguments.sync or (arguments.start_slot is not None and not arguments.grid),
        capture=capture,
        duration=arguments.duration,
        record=arguments.record,
        report=arguments.report,
        deliver=arguments.deliver,
        seed=arguments.seed,
        schedule=arguments.schedule,
        pcap=arguments.pcap,
        save=arguments.save,
        offset=arguments.offset,
        resample=arguments.resample,
        cell=arguments.cell,
        cell_config=arguments.cell_config,
        start_slot=arguments.start_slot,
        grid=arguments.grid,
        max_latency=arguments.max_latency,
    )
    summary = receive(job)
    for warning in summary["warnings"]:
        print(f"mamimo: warning: {warning}", file=sys.stderr)
    if arguments.json:
        print(json.dumps(summary))
    else:
        print(*_front_end_lines(summary), describe(summary), *delivery_lines(summary), sep="\n")
    return INTERRUPTED if summary["interrupted"] else 0


def add_capture_options(parser: argparse.ArgumentParser, title: str) -> Any:
    """What the samples do not say of themselves. Returns their group's add_argument."""
    add, rate = parser.add_argument_group(title).add_argument, between(hertz, 1, 1e12)
    allow_negative_values(parser)
    add("--format", type=typed(encoding_of), help="the datatype: cf32, ci16, cu8, ci16_be, ...")
    add("--rate", type=rate, metavar="HZ", help="the sample rate")
    add(
        "--antennas",
        type=whole_between(1, MAX_ANTENNAS),
        metavar="M",
        help="if the source does not say",
    )
    add(
        "--axes", type=typed(axes_of), default=(), metavar="ORDER",
        help="a file's axes, the slowest first, such as antenna,sample or sample,antenna,sample=2",
    )  # fmt: skip
    add(
        "--header-bytes", type=whole_between(0, 1 << 40), default=0, metavar="N",
        help="skip so many at the start of a file, or of each packet that --axes names",
    )  # fmt: skip
    add(
        "--frequency", type=rate, metavar="HZ",
        help="the capture's centre (default: the metadata's, or the frame's carrier_frequency)",
    )  # fmt: skip
    add(
        "--offset", type=between(hertz, -1e12, 1e12), metavar="HZ",
        help="the signal's centre from there (default: to the frame's carrier_frequency)",
    )  # fmt: skip
    return add


def _add_source_options(parser: argparse.ArgumentParser) -> None:
    add = add_capture_options(parser, "for raw samples, pipes, sockets and radios")
    time = partial(between, seconds, most=1e7)
    add("--grid", action="store_true", help="it holds grids: [slot, symbol, subcarrier, antenna]")
    add("--resample", action="store_true", help="from --rate to the description's sample_rate")
    add_radio_settings(add)
    add(
        "--max-latency", type=between(seconds, 1e-6, 10), metavar="S",
        help="skip feedback, then frames, of a live source to stay within so many seconds",
    )  # fmt: skip
    add("--duration", type=time(1e-6), metavar="S", help="stop after so many seconds of signal")
    add(
        "--idle", type=time(0), default=10.0, metavar="S", help="or of none (default: 10; 0: never)"
    )


def _add_cell_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("for a 5G cell").add_argument
    add(
        "--schedule", type=Path, metavar="FILE",
        help="its grants: JSON Lines, CSV, or the log of srsRAN, OCUDU or OpenAirInterface",
    )  # fmt: skip
    add("--cell-config", type=Path, metavar="FILE", help="the base station's configuration")
    add("--cell", type=whole_between(0, 1007), metavar="PCI", help="one of the log's cells")
    add(
        "--start-slot", type=whole_between(0, 2**30 - 1), metavar="N",
        help="about where in the schedule the source begins; samples are then searched",
    )  # fmt: skip


def add_receive(commands: Any) -> None:
    parser = commands.add_parser("receive", help="decode a recording, a stream or a radio")
    parser.set_defaults(run=_run)
    add = parser.add_argument
    add(
        "recording", nargs="+", metavar="SOURCE",
        help="SigMF, WAV, HDF5, File Meta Sink, .npy, .mat or raw samples, in one file, in one for "
        "each antenna or in a folder; "
        "- (standard input); zmq-pull:ADDRESS; zmq-sub:ADDRESS; zmq-req:ADDRESS,...; "
        "uhd:ARGS; soapy:ARGS",
    )  # fmt: skip
    add("--frame", type=Path, metavar="FILE", help="the description (default: STEM.frame.yaml)")
    add("--receiver", metavar="NAME", help="default: miced; lmmse without a code; fse for FBMC")
    add_settings(parser, "a setting of the receiver, such as estimator=ls")
    add("--sync", action="store_true", help="search for the frames and the carrier offset")
    add("--out", type=Path, metavar="DIR", help="write the payloads to DIR/blocks.jsonl")
    add("--pcap", type=Path, metavar="FILE", help="write the 5G MAC PDUs for Wireshark")
    add("--save", type=Path, metavar="FILE.h5", help="write the grids, estimates, LLRs and bits")
    add("--record", type=Path, metavar="STEM", help="also write the samples as SigMF")
    add("--report", type=Path, metavar="FILE.html", help="write the pictures as one page")
    add("--deliver", type=Path, metavar="DIR", help="write what user K sent to DIR/user-K.bin")
    compare = parser.add_mutually_exclusive_group().add_argument
    compare("--truth", type=Path, metavar="FILE", help="compare the payloads with those in FILE")
    compare("--seed", type=whole_between(0, 2**63 - 1), metavar="S", help="or with this seed's")
    add("--repeat", type=whole_between(1, 10**9), default=1, metavar="N", help="play it N times")
    add("--threads", type=whole_between(1, 64), default=0, metavar="N", help="default: the cores")
    add("--json", action="store_true", help="print one JSON object instead of the table")
    _add_cell_options(parser)
    _add_source_options(parser)
