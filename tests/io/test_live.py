"""A live run keeps time, bounds its queues, dates what it writes, and destroys nothing."""

import json
import os
import pty
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from datetime import datetime

import numpy as np
import pmt
import pytest
import yaml
from gnuradio import blocks, gr, mamimo
from gnuradio.mamimo.errors import InputError
from gnuradio.mamimo.native import native
from helpers import flat, link, ofdm_frame, ofdm_keys, payloads_of, read_lines, vector_source

# So slow a stream makes its samples, and not this machine's pace, decide each frame's age.
RATE, LENGTH, FRAMES, ANTENNAS = 10e3, 792, 100, 4
KEYS = {"sample_rate": RATE, "coding": {"ldpc": 0.5}, "users": 2}
RAW = ["--format", "cf32", "--antennas", ANTENNAS]


@pytest.fixture(scope="module")
def sent():
    frame = ofdm_frame(**KEYS)
    return frame, *link(frame, ANTENNAS, 25, FRAMES)


@pytest.fixture
def described(tmp_path):
    (tmp_path / "f.yaml").write_text(yaml.safe_dump(ofdm_keys(**KEYS)))
    return ["--frame", tmp_path / "f.yaml", *RAW]


class Burst(gr.sync_block):
    """A live source whose samples have all piled up."""

    def __init__(self, samples, tags=()):
        gr.sync_block.__init__(self, "burst", None, [(np.complex64, samples.shape[1])])
        self.rest, self.tags = samples, list(tags)
        self.set_min_output_buffer(4 * len(samples))

    def work(self, _, outputs):
        while self.tags:
            self.add_item_tag(0, *self.tags.pop(0))
        count = min(len(self.rest), len(outputs[0]))
        outputs[0][:count], self.rest = self.rest[:count], self.rest[count:]
        return count or -1


def run(chain, folder, *consumers):
    top, log = gr.top_block(), mamimo.block_log(folder / "log.jsonl")
    top.connect(*chain)
    for consumer in (log, *consumers):
        top.msg_connect(chain[-1], "pdus", consumer, "pdus")
    top.run()
    assert chain[-1].error() == ""
    return read_lines(folder / "log.jsonl")


@contextmanager
def piped(path, *pieces):
    """A named pipe, into which a thread writes arrays and between them calls functions."""

    def write():
        with open(path, "wb", buffering=0) as pipe:
            for piece in pieces:
                piece() if callable(piece) else pipe.write(piece.tobytes())

    path.unlink(missing_ok=True), os.mkfifo(path)
    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    yield path
    writer.join()


@pytest.mark.parametrize("sync", [False, "known", True])
@pytest.mark.parametrize("threads", [1, 2])
def test_the_oldest_frames_are_skipped_and_the_rest_keep_their_numbers(
    sent, sync, threads, tmp_path
):
    frame, samples, payloads = sent
    receiver = mamimo.receiver(frame, ANTENNAS, sync=sync, threads=threads, max_latency=5)
    if sync is True:
        # The lock comes first, as from a radio; a search would pass over the old samples.
        source = Burst(samples[: 20 * LENGTH])
        source.set_min_output_buffer(4 * len(samples))
        work, later = source.work, [samples[20 * LENGTH :]]

        def resumed(inputs, outputs):
            while later and not len(source.rest):
                if receiver.status()["frames"] >= 10:
                    source.rest = later.pop()
                time.sleep(0.001)
            return work(inputs, outputs)

        source.work = resumed
    else:
        source = Burst(samples)
    lines, skipped = run([source, receiver], tmp_path), receiver.shed()["frames_skipped"]
    numbers = sorted({line["frame"] for line in lines})
    assert len(numbers) + skipped == FRAMES and 15 < skipped < 45
    assert numbers[-55:] == list(range(FRAMES - 55, FRAMES))
    assert payloads_of(lines) == flat(payloads[number] for number in numbers)
    assert not sync or receiver.status()["frames_lost"] == receiver.status()["gaps"] == 0


def test_a_search_that_is_behind_counts_what_it_passes_over(sent, tmp_path):
    receiver = mamimo.receiver(sent[0], ANTENNAS, sync=True, max_latency=5)
    source = Burst(sent[1])
    work = source.work

    def open_until_locked(inputs, outputs):
        """A stream that has ended is searched whole."""
        while not len(source.rest) and not receiver.status()["frames"]:
            time.sleep(0.001)
        return work(inputs, outputs)

    source.work = open_until_locked
    lines, status = run([source, receiver], tmp_path), receiver.status()
    assert 0 < len(lines) < 2 * FRAMES and status["samples_unsearched"]
    assert FRAMES - 1 <= len(lines) / 2 + status["samples_unsearched"] / LENGTH <= FRAMES + 1


def test_the_newest_frame_is_received_however_short_the_limit(sent, tmp_path):
    receiver = mamimo.receiver(sent[0], ANTENNAS, max_latency=1e-6)
    assert run([Burst(sent[1]), receiver], tmp_path)[-1]["frame"] == FRAMES - 1


def test_feedback_goes_before_frames_do(tmp_path):
    frame = ofdm_frame(**KEYS | {"users": 4})
    samples, _ = link(frame, ANTENNAS, 12, FRAMES, "rayleigh", doppler=2)
    found = {}
    for name, method, limit in (("linear", "lmmse", 0), ("all", "miced", 0), ("live", "miced", 10)):
        receiver = mamimo.receiver(frame, ANTENNAS, method, max_latency=limit)
        lines = run([Burst(samples), receiver], tmp_path)
        found[name] = np.reshape([line["crc"] for line in lines], (FRAMES, -1)).sum(axis=1)
    assert receiver.shed()["frames_skipped"] == 0 < receiver.shed()["frames_hurried"]
    old, new = slice(45), slice(-25, None)
    assert found["linear"][old].sum() <= found["live"][old].sum() < found["all"][old].sum()
    assert (found["live"][new] == found["all"][new]).all()


def test_files_never_shed(sent, described, cli, tmp_path):
    frame, samples, _ = sent
    samples.tofile(path := tmp_path / "x.bin")
    ours, stock = (
        mamimo.file_source(path, ANTENNAS, format="cf32"),
        blocks.file_source(32, str(path)),
    )
    for source in (ours, stock, vector_source(samples)):
        receiver = mamimo.receiver(frame, ANTENNAS, max_latency=1e-3)
        lines = run([source, blocks.copy(8 * ANTENNAS), receiver], tmp_path)
        assert len(lines) == 2 * FRAMES and "time" not in lines[0]
    options, before = [*described, "--max-latency", 1e-3, "--json"], os.dup(0)
    with open(path) as file:
        os.dup2(file.fileno(), 0)
    try:
        summaries = [cli("receive", name, *options).json for name in (path, "-")]
    finally:
        os.dup2(before, 0), os.close(before)
    assert [(own["blocks_ok"], own["warnings"]) for own in summaries] == [(2 * FRAMES, [])] * 2


def test_bad_limits_are_refused(sent):
    for keys in ({"max_latency": -1}, {"max_latency": np.nan}, {"max_latency": 1, "fused": False}):
        with pytest.raises(InputError, match=r"max_latency|fused"):
            mamimo.receiver(sent[0], ANTENNAS, **keys)


def test_the_recording_is_whole_while_the_receiver_sheds(sent, described, cli, tmp_path):
    options = ["--max-latency", 0.5, "--record", tmp_path / "r", "--json"]
    with piped(tmp_path / "pipe", sent[1]) as pipe:
        summary = cli("receive", pipe, *described, *options).json
    assert summary["frames"] + summary["frames_skipped"] == FRAMES > summary["frames"]
    assert f"skipped {summary['frames_skipped']} frames" in summary["warnings"][0]
    assert summary["blocks_ok"] == 2 * summary["frames"]
    assert (tmp_path / "r.sigmf-data").read_bytes() == sent[1].tobytes()


def test_a_stuck_disk_stalls_nothing_and_its_gaps_are_marked(tmp_path):
    os.mkfifo(data := tmp_path / "r.sigmf-data")
    disk = os.open(data, os.O_RDONLY | os.O_NONBLOCK)
    sink, top = mamimo.sigmf_sink(tmp_path / "r", 128, 1e6), gr.top_block()
    native.never_wait(sink)
    top.connect(blocks.null_source(1024), blocks.throttle(1024, 1e9), sink)
    top.start()
    while not native.samples_dropped(sink):
        time.sleep(0.01)
    os.set_blocking(disk, True)
    stored = 0
    while stored < 260 << 20:
        stored += len(os.read(disk, 1 << 20))
    top.stop()
    reader = threading.Thread(target=lambda: all(iter(lambda: os.read(disk, 1 << 20), b"")))
    reader.start(), top.wait()
    assert sink.error() == ""
    after = json.loads((tmp_path / "r.sigmf-meta").read_text())["captures"][1]
    assert 256 << 10 <= after["core:sample_start"] <= 258 << 10
    assert (
        0 < after["core:global_index"] - after["core:sample_start"] <= native.samples_dropped(sink)
    )
    del top, sink
    reader.join(), os.close(disk)


class Slow(gr.basic_block):
    def __init__(self, ready):
        gr.basic_block.__init__(self, "slow", None, None)
        self.message_port_register_in(pmt.intern("pdus"))
        self.set_msg_handler(pmt.intern("pdus"), self.take)
        self.ready, self.taken = ready, 0

    def take(self, _):
        while not self.taken and not self.ready():
            time.sleep(0.01)
        self.taken += 1


@pytest.mark.parametrize("live", [False, True])
def test_a_slow_consumer_has_a_bounded_queue(live):
    keys = {"fft_size": 16, "cyclic_prefix": 2, "subcarriers": 16, "symbols": 9, "users": 8}
    frame = ofdm_frame(**keys, sample_rate=60e3)
    frames, most = 2500, 16384
    samples = np.tile(link(frame, 8, 30)[0], (frames, 1))
    receiver = mamimo.receiver(frame, 8, "mr", threads=1, max_latency=10)
    top, log, seen = gr.top_block(), mamimo.block_log(), []

    def ready():
        """Once the receiver has ended, or stands still."""
        seen.append(sum(user.blocks for user in log.totals()))
        return seen[-1] == 8 * frames or (seen[-1] > most * 0.9 and len(set(seen[-20:])) == 1)

    slow, source = Slow(ready), (Burst if live else vector_source)(samples)
    top.connect(source, receiver)
    for consumer in (log, slow):
        top.msg_connect(receiver, "pdus", consumer, "pdus")
    top.run()
    dropped = receiver.shed()["pdus_dropped"]
    assert sum(user.blocks for user in log.totals()) == 8 * frames
    assert dropped > 8 * frames - most if live else dropped == 0 and seen[-1] < most


@pytest.mark.parametrize("between", ["nothing", "synchronizer", "front end"])
def test_blocks_and_captures_carry_the_clock_across_gaps(sent, between, tmp_path):
    frame, samples, _ = sent
    start, cut, lost = 1_800_000_000.25, 30 * LENGTH + 100, 5 * LENGTH
    stamps = [(0, start), (cut, start + (cut + lost) / RATE)]
    tags = [
        (
            item,
            pmt.intern("rx_time"),
            pmt.make_tuple(pmt.from_uint64(int(t)), pmt.from_double(t % 1)),
        )
        for item, t in stamps
    ]
    source = Burst(np.delete(samples, slice(cut, cut + lost), axis=0), tags)
    chain = {
        "nothing": [],
        "synchronizer": [mamimo.synchronizer(frame, ANTENNAS, search=False)],
        "front end": [mamimo.front_end(frame, ANTENNAS, RATE, offset=1e-3)],
    }[between]
    receiver = mamimo.receiver(frame, ANTENNAS, sync=between != "synchronizer" and "known")
    lines = run([source, *chain, receiver], tmp_path)
    assert len(lines) == 2 * (FRAMES - 6)
    for line in lines:
        assert line["time"] - start == pytest.approx(line["frame"] * LENGTH / RATE, abs=2e-6)

    top, source = gr.top_block(), Burst(samples, tags)
    top.connect(source, mamimo.sigmf_sink(tmp_path / "r", ANTENNAS, RATE))
    top.run()
    captures = json.loads((tmp_path / "r.sigmf-meta").read_text())["captures"]
    times = [
        datetime.fromisoformat(own["core:datetime"].replace("Z", "+00:00")) for own in captures
    ]
    assert [own.timestamp() - start for own in times] == pytest.approx([0, (cut + lost) / RATE])


def test_a_second_run_moves_the_first_aside(sent, described, cli, tmp_path):
    outputs = ["--record", tmp_path / "r", "--out", tmp_path / "out", "--json"]
    began = time.time()
    for frames in (3, 4, 5):
        with piped(tmp_path / "pipe", sent[1][: frames * LENGTH]) as pipe:
            outcome = cli("receive", pipe, *described, *outputs)
        assert (
            ("moved the earlier" in outcome.err) == ("moved_aside" in outcome.json) == (frames > 3)
        )
        # From now on the description is the recording's own.
        described[1] = tmp_path / "r.frame.yaml"
    assert began < read_lines(tmp_path / "out/blocks.jsonl")[0]["time"] < time.time()
    logs, metas = tmp_path.rglob("blocks.jsonl"), tmp_path.rglob("r.sigmf-meta")
    assert sorted(len(read_lines(path)) for path in logs) == [6, 8, 10]
    assert sorted(cli("receive", path, "--json").json["blocks_ok"] for path in metas) == [6, 8, 10]
    # A file can be received again, so its results are simply replaced.
    assert "moved" not in cli("receive", tmp_path / "r", "--out", tmp_path / "out").err


def test_the_status_and_warnings_show_while_it_runs(sent, described):
    """In a terminal and without one, side by side."""
    samples = sent[1].copy()
    samples[:, 3] = 0
    leader, follower = pty.openpty()
    command = [
        sys.executable,
        "-m",
        "gnuradio.mamimo",
        "receive",
        "-",
        *map(str, described),
        "--sync",
    ]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL}
    plain, shown = (
        subprocess.Popen(command, stderr=to, **pipes) for to in (subprocess.PIPE, follower)
    )
    for process in (plain, shown):
        process.stdin.write(samples.tobytes()), process.stdin.flush()
    screen = b""
    while b"BLER" not in screen:
        screen += os.read(leader, 4096)
    assert b"\r0:00:0" in screen
    assert plain.stderr.readline().startswith(b"mamimo: warning: antenna 3 is dead")
    line = plain.stderr.readline().decode()
    assert " locked | load " in line and " 0 skipped, 0 lost | user 0 " in line
    assert line.count(" dB BLER 0.0%") == 2
    for process in (plain, shown):
        process.communicate()
        assert process.returncode == 0
