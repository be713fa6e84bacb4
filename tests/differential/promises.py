"""Receives one link in several ways, which must agree. No way needs to be right on its own."""

import contextlib
import io
import json

import numpy as np
from gnuradio import blocks, gr, mamimo
from gnuradio.mamimo.cli import main
from helpers import read_lines
from random_links import FRAMES, LINKS_OF_A_FRAME, transmission

BARE = {"reject_interference": False, "track_phase": False}
MORE_DB = 15
COMMAND_EVERY = 16  # links; the command's trials cost as much as all else


def received(link, frame, samples, folder, settings=None, threads=1, sync="known"):
    """The blocks, and the receiver. With several threads the samples come in small pieces too."""
    path, antennas = folder / "samples.cf32", link.antennas
    path.unlink(missing_ok=True)
    samples.astype(np.complex64).tofile(path)
    receiver = mamimo.receiver(frame, antennas, link.method, settings, threads=threads, sync=sync)
    source = blocks.file_source(8 * antennas, str(path))
    if threads > 1:
        source.set_max_noutput_items(500)
    top, log = gr.top_block(), mamimo.block_log(folder / "blocks.jsonl")
    top.connect(source, receiver)
    top.msg_connect(receiver, "pdus", log, "pdus")
    top.run()
    assert receiver.error() == log.error() == ""
    return read_lines(folder / "blocks.jsonl"), receiver


def by_command(link, frame, samples, folder):
    """With the repairs that `mamimo receive --sync` chooses."""
    np.save(folder / "samples.npy", samples.astype(np.complex64))
    (folder / "link.frame.yaml").write_text(json.dumps(link.keys))
    words = [folder / "samples.npy", "--frame", folder / "link.frame.yaml", "--sync", "--json"]
    words += ["--rate", frame.sample_rate, "--receiver", link.method, "--out", folder / "out"]
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        assert main(["receive", *map(str, words)]) == 0
    return read_lines(folder / "out/blocks.jsonl")


def broken_promises(link, folder):
    """A line for each. Its first words name the promise."""
    _, frame, _, truth = transmission(link.seed // LINKS_OF_A_FRAME, folder)
    broken = []

    def passed(lines):
        found = {line["payload"] for line in lines if line["crc"]}
        if found - truth.keys():
            broken.append("false pass: a block has a payload that was not sent")
        return found & truth.keys()

    def compare(promise, got, wanted):
        # Single blocks at the threshold flip.
        if len(got) < len(wanted) - 2 - len(wanted) // 8:
            broken.append(f"{promise}: {len(got)} blocks for {len(wanted)}")

    samples = link.heard(folder)
    known = passed(received(link, frame, samples, folder)[0])
    compare("defaults", known, passed(received(link, frame, samples, folder, BARE, sync=False)[0]))
    compare(
        "more SNR", passed(received(link, frame, link.heard(folder, MORE_DB), folder)[0]), known
    )

    capture, whole = link.captured(frame, samples)
    lines, receiver = received(link, frame, capture, folder, sync=True)
    found, wanted = passed(lines), {own for own in known if truth[own] in whole}
    late = {own for own in wanted if truth[own] >= FRAMES // 2}
    lasts = receiver.status()["locked"] and len(late) >= 4 and not late & found
    compare("wrong lock" if lasts else "sync", found, wanted)
    if received(link, frame, capture, folder, threads=3, sync=True)[0] != lines:
        broken.append("threads: the blocks differ")
    if link.seed % COMMAND_EVERY == 0:
        compare("repairs", passed(by_command(link, frame, capture, folder)), found)
    return broken
