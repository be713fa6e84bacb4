"""`receive` maps plain recordings, and copies only where mapping cannot serve."""

import os
import threading
from pathlib import Path

import pytest
import yaml
from helpers import nr_keys, ofdm_keys


@pytest.fixture
def recorded(cli, tmp_path):
    def make(keys, antennas, frames):
        stem, description = tmp_path / "long", tmp_path / "given.yaml"
        description.write_text(yaml.safe_dump(keys))
        options = ["--antennas", antennas, "--snr", 30, "--frames", frames, "--channel", "rayleigh"]
        assert cli("simulate", "--frame", description, *options, "--out", stem).status == 0
        return stem

    return make


@pytest.mark.parametrize("repeat", [1, 3])
@pytest.mark.parametrize(
    ("keys", "antennas", "frames"),
    [(nr_keys(), 32, 12), (nr_keys(), 32, 57), (ofdm_keys(), 31, 33)],
    ids=["kept", "released", "no-whole-pages"],
)
def test_every_frame_of_every_pass_arrives(cli, recorded, keys, antennas, frames, repeat):
    stem = recorded(keys, antennas, frames)
    options = ["--truth", f"{stem}.truth.jsonl", "--repeat", repeat, "--threads", 2, "--json"]
    summary = cli("receive", stem, *options).json
    assert summary["frames"] == frames * repeat
    assert summary["truth"]["equal"] == summary["blocks"]


def test_a_finished_run_leaves_nothing_mapped(cli, recorded):
    stem = recorded(nr_keys(), 32, 12)
    assert cli("receive", stem).status == 0
    assert "sigmf-data" not in Path("/proc/self/maps").read_text()


def test_file_cut_short_while_it_is_read_gives_a_message_and_no_crash(cli, recorded, tmp_path):
    stem, log = recorded(nr_keys(), 32, 12), tmp_path / "blocks.jsonl"
    os.mkfifo(log)

    def cut_once_blocks_arrive():
        with log.open() as lines:
            lines.readline()
            os.truncate(f"{stem}.sigmf-data", 0)
            lines.read()

    threading.Thread(target=cut_once_blocks_arrive, daemon=True).start()
    cli("receive", stem, "--repeat", 10**6, "--out", tmp_path).refuses("got shorter")
