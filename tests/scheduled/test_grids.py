"""Resource grids as input."""

import json
import subprocess
import sys

import numpy as np
import pytest
import yaml
from gnuradio import mamimo
from gnuradio.mamimo.errors import InputError
from helpers import flat, link, nr_frame, ofdm_frame, payloads_of, pdus_of, read_lines
from log_writers import project_cell, project_grant, stamp
from schedule_helpers import grant, scheduled

USUAL = "slot", "symbol", "subcarrier", "antenna"


def plain_fft(frame, samples, first_slot=0):
    """[slot, symbol, subcarrier, antenna], with the symbol phase left in."""
    grids, start = [], 0
    while start + frame.lengths[slot := (first_slot + len(grids)) % frame.period] <= len(samples):
        ends = start + (frame.cyclic_prefix[slot] + frame.fft_size).cumsum()
        bodies = samples[ends[:, None] + np.arange(-frame.fft_size, 0)]
        grids.append(np.fft.fft(bodies, axis=1, norm="ortho")[:, frame.bins])
        start = ends[-1]
    return np.array(grids, np.complex64)


def without_phase(frame, grids):
    phases = frame.symbol_phase[np.arange(len(grids)) % frame.period, :, None, None]
    return (grids * phases.conj()).astype(np.complex64)


def received(cli, *arguments):
    status, out, errors = cli("receive", *arguments, "--grid", "--json")
    assert status == 0, errors
    return json.loads(out)


@pytest.fixture
def cell(tmp_path):
    frame = nr_frame(2, carrier_frequency=1747.5e6)
    samples, payloads = link(frame, 3, 30, 4)
    (tmp_path / "g.frame.yaml").write_text(yaml.safe_dump(frame.description))
    return frame, plain_fft(frame, samples), flat(payloads)


def test_the_block_receives_grids_with_and_without_their_phase(cell, tmp_path):
    frame, grids, payloads = cell
    grids[0, 5, 7, 1] = np.nan
    for given, mode in ((grids, "rotated"), (without_phase(frame, grids), True)):
        block = mamimo.receiver(frame, 3, grid=mode, threads=2)
        assert payloads_of(pdus_of(given.reshape(-1, 3), block, tmp_path)) == payloads
    with pytest.raises(InputError, match="--sync"):
        mamimo.receiver(frame, 3, grid=True, sync=True)


def test_a_frame_that_is_not_5g_is_received_from_grids(tmp_path):
    frame = ofdm_frame()
    samples, payloads = link(frame, 8, 40, 2)
    block = mamimo.receiver(frame, 8, grid=True)
    lines = pdus_of(plain_fft(frame, samples).reshape(-1, 8), block, tmp_path)
    assert payloads_of(lines) == flat(payloads)


@pytest.mark.parametrize(
    ("axes", "kind"),
    [
        (USUAL, "cf32"),
        (("slot", "antenna", "symbol", "subcarrier"), "ci16"),
        (("antenna", "subcarrier", "symbol", "slot"), "npy"),
    ],
)
def test_files_in_any_order_give_the_blocks(cell, cli, tmp_path, axes, kind):
    frame, grids, payloads = cell
    grids = grids if kind == "cf32" else without_phase(frame, grids)
    values = np.ascontiguousarray(grids.transpose([USUAL.index(axis) for axis in axes]))
    options = ["--axes", ",".join(axes)] * (axes != USUAL)
    if kind == "npy":
        np.save(path := tmp_path / "g.npy", values)
    else:
        stored = values if kind == "cf32" else (2000 * values.view("f4")).round().astype("<i2")
        stored.tofile(path := tmp_path / "g.bin")
        options += ["--format", kind, "--antennas", 3]
    report = ["--report", tmp_path / "r.html"] * (kind == "cf32")
    assert received(cli, path, *options, *report, "--out", tmp_path)["warnings"] == []
    assert payloads_of(read_lines(tmp_path / "blocks.jsonl")) == payloads


def test_another_order_and_a_cut_are_named(cell, cli, tmp_path):
    cell[1].transpose(0, 3, 1, 2).ravel()[:-30].tofile(path := tmp_path / "g.bin")
    cut, order = received(cli, path, "--format", "cf32", "--antennas", 3)["warnings"][-2:]
    assert "the 3 whole ones" in cut and "--axes slot,antenna,symbol,subcarrier" in order


def test_grids_come_through_a_pipe(cell, tmp_path):
    options = "--grid", "--format", "cf32", "--antennas", "3", "--json", "--frame", "g.frame.yaml"
    command = sys.executable, "-m", "gnuradio.mamimo", "receive", "-", *options
    grids = without_phase(*cell[:2]).tobytes()
    done = subprocess.run(command, input=grids, capture_output=True, cwd=tmp_path, timeout=60)
    assert json.loads(done.stdout)["blocks_ok"] == 8, done.stderr


def test_the_log_gives_the_slots_of_a_dump_or_a_start_slot_does(cli, tmp_path):
    grants = [grant(slot, rbs=3 + slot % 5) for slot in (14, 18, 19, 29)]
    frame = scheduled(tmp_path, grants, dmrs={"additional_position": 2})
    (tmp_path / "sent.yaml").write_text(yaml.safe_dump(frame.description))
    sent = "--frame", tmp_path / "sent.yaml", "--antennas", 2, "--snr", 25, "--format", "cf32"
    cli("simulate", *sent, "--frames", 30, "--out", tmp_path / "sent")
    grids = plain_fft(frame, np.fromfile(tmp_path / "sent.sigmf-data", "c8").reshape(-1, 2))
    log, values = project_cell(), np.zeros(0, "c8")
    for slot in (4, 14, 18, 19, 24, 29):
        log += f"{stamp(slot)} RX_SYMBOL: sector=0 offset={len(values)} size={grids[0].size}\n"
        log += "".join(map(project_grant, frame.schedule.grants(slot, slot + 1)))
        prach = np.ones(839 * (slot == 14), "c8")
        values = np.r_[values, grids[slot].transpose(2, 0, 1).ravel(), prach]
    (tmp_path / "gnb.log").write_text(log)
    values.tofile(tmp_path / "rx_symbols.bin")
    np.save(tmp_path / "later.npy", grids[11:])
    for given in (["rx_symbols.bin", "--repeat", 2], ["later.npy", "--start-slot", 13]):
        more = "--schedule", tmp_path / "gnb.log", "--truth", tmp_path / "sent.truth.jsonl"
        summary = received(cli, tmp_path / given[0], *given[1:], *more)
        assert summary["truth"]["equal"] == summary["blocks"] == 4 * (1 + ("--repeat" in given))
        assert (summary["array_gain"]["grants_ok"], summary["warnings"]) == (4, [])


@pytest.mark.parametrize("name", ["nr-4x2", "mixed-16x7"])
def test_grids_of_a_recording_give_the_blocks_of_its_samples(recordings, cli, tmp_path, name):
    from gnuradio.mamimo.diagnosis.excerpt import Reader
    from gnuradio.mamimo.recordings.opening import open_files

    recording, described = open_files(recordings / f"{name}.sigmf-meta"), f"{name}.frame.yaml"
    frame = mamimo.load_frame(recordings / described, recording.sample_rate)
    np.save(tmp_path / "g.npy", plain_fft(frame, Reader(recording).read(0, recording.samples)))
    summary = received(cli, tmp_path / "g.npy", "--frame", recordings / described)
    assert summary["blocks_ok"] == summary["blocks"] == {"nr-4x2": 20, "mixed-16x7": 62}[name]
