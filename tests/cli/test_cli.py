import json

import numpy as np
import pytest
import sigmf
import yaml
from gnuradio import blocks, gr, mamimo
from gnuradio.mamimo.native import native
from gnuradio.mamimo.phy import samples
from helpers import (
    ROOT,
    gaussian,
    nr_keys,
    ofdm_frame,
    ofdm_keys,
    payloads_of,
    read_lines,
    vector_source,
)


@pytest.fixture
def simulate(cli, tmp_path):
    def run(keys, *options, antennas=4):
        (tmp_path / "given.yaml").write_text(yaml.safe_dump(keys))
        stem = tmp_path / "out" / "run 2.5GHz"
        common = ["--antennas", antennas, "--snr", 25, "--frames", 3, "--out", stem]
        outcome = cli("simulate", "--frame", tmp_path / "given.yaml", *common, *options)
        assert outcome.status == 0, outcome.err
        return lambda ending="sigmf-meta": stem.with_name(f"{stem.name}.{ending}")

    return run


def test_no_arguments_decodes_eight_users(cli):
    outcome = cli()
    assert outcome.status == 0
    assert "64 antennas, 8 users" in outcome.out
    assert "320 of 320 blocks passed" in outcome.out


@pytest.mark.parametrize("datatype", ["cf32", "ci16", "ci8"])
def test_simulate_then_receive_returns_every_payload(cli, simulate, tmp_path, datatype):
    file = simulate(
        nr_keys(), "--format", datatype, "--channel", "EVA", "--set", "user_powers=0,-6"
    )
    sigmf.sigmffile.fromfile(str(file())).validate()
    summary = cli("receive", file(), "--out", tmp_path, "--repeat", 2, "--json").json
    assert (summary["frames"], summary["blocks"], summary["blocks_ok"]) == (6, 12, 12)
    assert summary["realtime_factor"] == pytest.approx(6e-3 / summary["seconds"])
    assert summary["simd"] == native.simd_targets()[0]
    lines = read_lines(tmp_path / "blocks.jsonl")
    assert list(lines[-1]) == ["frame", "user", "crc", "sinr_db", "payload"]
    assert lines[-1]["frame"] == 5
    assert payloads_of(lines) == 2 * payloads_of(read_lines(file("truth.jsonl")))


def test_simulation_with_custom_pilots_stands_on_its_own(cli, simulate, tmp_path):
    frame = ofdm_frame()
    np.save(tmp_path / "p.npy", np.where(frame.is_data, np.nan, frame.pilots))
    file = simulate(ofdm_keys(pilots={"scheme": "custom", "file": "p.npy"}), antennas=16)
    (tmp_path / "p.npy").unlink()
    truth = cli("receive", file(), "--truth", file("truth.jsonl"), "--json").json["truth"]
    assert (truth["compared"], truth["equal"]) == (9, 9)


def test_truth_file_counts_the_wrong_bits(cli, simulate):
    file = simulate(nr_keys())
    lines = read_lines(file("truth.jsonl"))
    lines[3]["payload"] = f"{int(lines[3]['payload'][0], 16) ^ 5:x}" + lines[3]["payload"][1:]
    file("truth.jsonl").write_text("\r\n".join(map(json.dumps, lines)), "utf-16")
    truth = cli("receive", file(), "--truth", file("truth.jsonl"), "--json").json["truth"]
    assert (truth["equal"], truth["bit_errors"], truth["false_passes"]) == (5, 2, 1)


@pytest.mark.parametrize(("lost_bytes", "frames"), [(1, 2), (32 * 2000 + 5, 1), (32 * 5760, 0)])
def test_recording_cut_mid_frame_gives_its_whole_frames_and_a_warning(
    cli, simulate, lost_bytes, frames
):
    file = simulate(nr_keys())
    file("sigmf-data").write_bytes(file("sigmf-data").read_bytes()[:-lost_bytes])
    outcome = cli("receive", file(), "--json", "--repeat", 2)
    assert (outcome.json["frames"], outcome.json["blocks_ok"]) == (2 * frames, 4 * frames)
    assert "warning" in outcome.err and "cut off" in outcome.err


@pytest.mark.parametrize("ending", ["sigmf-meta", "sigmf-data", "frame.yaml"])
def test_missing_file_is_named(cli, simulate, ending):
    file = simulate(nr_keys())
    file(ending).unlink()
    cli("receive", file()).refuses(str(file(ending)), "no such file")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"celll_id": 1}, "unknown key celll_id"),
        ({"users": [{"rnti": r, "port": 1, "mcs": 4} for r in (1, 2)]}, "both use DMRS port 1"),
    ],
)
def test_bad_description_is_named(cli, simulate, change, words):
    file = simulate(nr_keys())
    file("frame.yaml").write_text(yaml.safe_dump(nr_keys() | change))
    cli("receive", file()).refuses(str(file("frame.yaml")), words)


def test_a_sample_rate_that_has_no_room_for_the_band_is_named(cli, simulate):
    file = simulate(nr_keys())
    meta = json.loads(file().read_text())
    meta["global"]["core:sample_rate"] = 1e6
    file().write_text(json.dumps(meta))
    cli("receive", file()).refuses("1000000 Hz", "no room", "resource_blocks")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--receiver", "zf"], "cannot separate 4 users with 2 antennas"),
        (["--receiver", "lmse"], "did you mean lmmse"),
        (["--set", "estimater=ls"], "did you mean estimator"),
        (["--set", "span"], "KEY=VALUE"),
        (["--repeat", "0"], "--repeat"),
        (["--out", "/dev/null/x"], "/dev/null/x"),
    ],
)
def test_bad_option_is_named(cli, simulate, options, words):
    cli("receive", simulate(nr_keys(4), antennas=2)(), *options).refuses(words)


@pytest.mark.parametrize("datatype", ["cf32", "ci16", "ci8"])
def test_sigmf_sink_and_source_match_the_prototype(target, rng, tmp_path, datatype):
    values = gaussian(rng, 1001, 3)
    top = gr.top_block()
    top.connect(
        vector_source(values),
        mamimo.sigmf_sink(tmp_path / "a", 3, 1e6, datatype=datatype, gain=0.5),
    )
    top.run()
    stored = samples.from_float(values, datatype, 0.5)
    assert (tmp_path / "a.sigmf-data").read_bytes() == stored.tobytes()
    top, sink = gr.top_block(), blocks.vector_sink_c(3)
    top.connect(mamimo.sigmf_source(tmp_path / "a.sigmf-meta", 3), sink)
    top.run()
    assert np.array_equal(sink.data(), samples.to_float(stored).ravel())


@pytest.mark.parametrize(
    "meta", sorted(ROOT.glob("tests/stored/v*/*.sigmf-meta")), ids=lambda p: p.stem
)
def test_files_of_every_release_still_decode(cli, meta):
    truth = meta.with_suffix(".truth.jsonl")
    summary = cli("receive", meta, "--truth", truth, "--json").json
    assert summary["truth"]["equal"] == summary["blocks"] == len(read_lines(truth))
