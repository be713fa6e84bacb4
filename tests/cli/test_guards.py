"""No output destroys an input, and trouble with the machine gets a plain message."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from captures import KEYS, assert_decodes, scene, write
from gnuradio.mamimo.jobs import reception
from helpers import gaussian


@pytest.fixture
def folder(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "c", scene("nr", 3, 4)[1], 3.84e6, KEYS["nr"])
    os.link("c.frame.yaml", "linked")
    with open("h.truth.jsonl", "wb") as file:
        np.save(file, gaussian(rng, 2, 3, 1).repeat(256, axis=2))
    return tmp_path


@pytest.mark.parametrize(
    "command",
    [
        "receive c.sigmf-meta --report c.frame.yaml",
        "receive c.sigmf-meta --report linked",
        "receive c.sigmf-data --pcap c.sigmf-meta",
        "receive c.sigmf-meta --record c",
        "receive - --format cf32 --antennas 3 --rate 3.84e6 --frame c.frame.yaml --record c",
        "inspect c.sigmf-data --report c.sigmf-meta",
        "transmit c.sigmf-meta --frame c.frame.yaml --user 0 --input c.sigmf-meta",
        "transmit c.sigmf-meta --frame c.frame.yaml --user 0 --input -",
        "simulate --frame c.frame.yaml --antennas 3 --channel file --set file=h.truth.jsonl "
        "--set response=frequency --out h",
    ],
)
def test_an_input_is_never_written_over(command, cli, folder):
    before, kept = {path: path.read_bytes() for path in folder.iterdir()}, os.dup(0)
    with open("c.sigmf-data" if "-" in command.split() else os.devnull) as file:
        os.dup2(file.fileno(), 0)
    try:
        cli(*command.split()).refuses("is an input of this run")
    finally:
        os.dup2(kept, 0)
        os.close(kept)
    assert before == {path: path.read_bytes() for path in folder.iterdir()}


def test_two_outputs_may_not_share_a_file(cli, folder):
    cli("receive", "c.sigmf-meta", "--report", "o", "--pcap", "./o").refuses("two outputs")


def test_a_closed_standard_output_is_no_error(folder):
    command = [sys.executable, "-m", "gnuradio.mamimo", "receive", "c.sigmf-meta", "--out", "o"]
    done = subprocess.run(["sh", "-c", '"$@" >&-', "sh", *command], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert (folder / "o/blocks.jsonl").read_text().count("\n") == 8


def test_a_full_scratch_folder_is_named(cli, folder, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: type("Usage", (), {"free": 0}))
    cli("receive", "c.sigmf-meta", "--axes", "sample,antenna,sample=2").refuses("no room", "TMPDIR")


def test_running_out_of_memory_is_named(cli, folder, monkeypatch):
    monkeypatch.setattr(reception, "Flowgraph", lambda *_: bytes(1 << 60))
    cli("receive", "c.sigmf-meta").refuses("the memory ran out")


def test_the_advice_of_semi_blind_works(cli, folder):
    (refusal := cli("receive", "c.sigmf-meta", "--receiver", "semi-blind")).refuses("or use")
    name, _, setting = refusal.err.rstrip(".\n").split()[-3:]
    options = "--receiver", name, "--set", setting, "--json"
    assert_decodes(cli("receive", "c.sigmf-meta", *options).json, 8)
