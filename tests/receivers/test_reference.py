"""Recordings that another implementation transmitted."""

import pytest
from helpers import read_lines


@pytest.mark.parametrize(
    ("name", "blocks", "least"),
    [("nr-64x8", 80, 80), ("nr-4x2", 20, 20), ("nr-32x4-edge", 80, 67), ("nr-64x8-weak", 160, 89)],
)
def test_blocks_that_pass_equal_the_truth(target, cli, recordings, tmp_path, name, blocks, least):
    summary = cli("receive", recordings / f"{name}.sigmf-meta", "--out", tmp_path, "--json").json
    lines, truth = (
        read_lines(tmp_path / "blocks.jsonl"),
        read_lines(recordings / f"{name}.truth.jsonl"),
    )
    passed = [(line, sent) for line, sent in zip(lines, truth, strict=True) if line["crc"]]
    assert all(line | sent == line for line, sent in passed)
    assert (summary["blocks"], summary["blocks_ok"]) == (blocks, len(passed))
    assert len(passed) >= least
