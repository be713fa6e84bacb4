"""However a frame is described, and however its receiver is run, the result is the same."""

import gc
import json

import numpy as np
import pytest
import yaml
from gnuradio import gr, mamimo
from gnuradio.mamimo.sim.air import Air
from gnuradio.mamimo.sim.models.table import read_channel
from helpers import ROOT, nr_keys, read_lines, vector_source
from lab_helpers import RECEIVERS, frame_for
from schedule_helpers import cell_keys, grant, random_schedule, scheduled

OWN = f"{ROOT}/examples/algorithms/own.py"


def as_schedule(keys, folder):
    """The keys of a list of users, with a schedule in its place."""
    lines = [
        grant(0, user["rnti"], 0, keys["resource_blocks"], user["mcs"], ports=[user["port"]])
        | {"mcs_table": user.get("mcs_table", 1)}
        for user in keys["users"]
    ]
    (path := folder / "same.jsonl").write_text("\n".join(map(json.dumps, lines)))
    rest = {key: value for key, value in keys.items() if key != "users"}
    return rest | {"schedule": str(path), "schedule_period": 1}


@pytest.mark.parametrize("beside", [{}, {"interferers": [20, 12]}, {"tones": 15}], ids=str)
@pytest.mark.parametrize("name", ["lmmse", "wdrced", "miced"])
@pytest.mark.parametrize(("blocks", "dmrs"), [(25, {}), (5, {"type": 2, "length": 2})])
def test_a_list_and_a_schedule_give_the_same_blocks(tmp_path, name, beside, blocks, dmrs):
    keys = nr_keys(4, resource_blocks=blocks, dmrs=dmrs)
    samples = mamimo.simulate(
        keys, 12, "tdl-c", -2, frames=6, user_powers=[6, 0, -2, -8], **beside
    )[0]
    listed, granted = (
        [block for slot in mamimo.receive(own, samples, name) for block in slot]
        for own in (keys, as_schedule(keys, tmp_path))
    )
    # Decisions on a failing block make much of the rounding.
    close = 0.01 if name == "lmmse" else 0.2
    assert 0 < sum(block.crc for block in listed) < 24
    assert [b.crc and b.payload for b in granted] == [b.crc and b.payload for b in listed]
    assert [b.sinr_db for b in granted] == pytest.approx([b.sinr_db for b in listed], abs=close)


COUNTS = {
    "nr-32x4-edge": {"lmmse": 69, "wdrced": 69, "miced": 72},
    "nr-64x8-weak": {"lmmse": 93, "wdrced": 97, "miced": 123},
    "nr-64x8-crowded": {"lmmse": 111, "wdrced": 112, "miced": 129},
    "nr-4x4-loaded": {"lmmse": 112, "wdrced": 112, "miced": 135},
    "nr-8x8-loaded": {"lmmse": 183, "wdrced": 183, "miced": 276},
}


@pytest.mark.parametrize("name", ["lmmse", "wdrced", "miced"])
@pytest.mark.parametrize("recording", COUNTS)
def test_the_recordings_keep_their_counts_either_way(cli, recordings, tmp_path, recording, name):
    stem = recordings / recording
    keys = mamimo.load_frame(f"{stem}.frame.yaml").description
    (other := tmp_path / "other.yaml").write_text(yaml.safe_dump(as_schedule(keys, tmp_path)))
    for path in (f"{stem}.frame.yaml", other):
        found = cli("receive", f"{stem}.sigmf-meta", "--frame", path, "--receiver", name, "--json")
        assert found.json["blocks_ok"] >= COUNTS[recording][name] - 1
        if name == "miced":
            assert not [text for text in found.json["warnings"] if "no usable signal" in text]


def in_flowgraph(frame, samples, name, settings, folder, fused):
    top, log = gr.top_block(), mamimo.block_log(folder / "blocks.jsonl")
    receiver = mamimo.receiver(frame, samples.shape[1], name, settings, fused=fused)
    top.connect(vector_source(samples), receiver)
    top.msg_connect(receiver, "pdus", log, "pdus")
    top.run()
    assert receiver.error() == ""
    lines = read_lines(folder / "blocks.jsonl")
    return [(x["crc"], x["crc"] and bytes.fromhex(x["payload"]), x["sinr_db"]) for x in lines]


def assert_alike(found, expected):
    assert [own[:2] for own in found] == [(b.crc, b.crc and b.payload) for b in expected]
    assert [own[2] for own in found] == pytest.approx([b.sinr_db for b in expected], abs=0.02)


def by_stages(frame, samples, name, settings, slot=0):
    grid = mamimo.demodulate(frame, samples, slot=slot, reject_interference=True)
    return mamimo.decode(frame, *mamimo.equalize(frame, grid, name, settings, slot=slot), slot=slot)


OTHERS = {
    "zf": {},
    "mr": {},
    "semi-blind": {},
    "custom": {"detector": f"{OWN}:RegularisedZeroForcing"},
}


@pytest.mark.parametrize("name", [*RECEIVERS, *OTHERS])
def test_every_way_to_run_a_receiver_gives_one_result(tmp_path, name):
    frame = frame_for({"semi-blind": "wdrced"}.get(name, name if name in RECEIVERS else "lmmse"))
    channel, settings = (
        {"model": "tdl-c", "interferers": 20, "user_powers": [3] * (frame.users - 1) + [-20]},
        OTHERS.get(name),
    )
    air = Air(frame, 24, read_channel(channel), 0)
    air.start(0)
    air.grid(8)
    (expected,) = mamimo.receive(frame, air.samples, name, settings)
    assert {block.crc for block in expected} == {True, False}
    for fused in (True, False):
        assert_alike(in_flowgraph(frame, air.samples, name, settings, tmp_path, fused), expected)
    staged = by_stages(frame, air.samples, name, settings)
    assert [b.crc and b.payload for b in staged] == [b.crc and b.payload for b in expected]

    keys = {"frame": frame.description, "antennas": 24, "snr": 8, "channel": channel}
    keys |= {"receivers": [{"name": name, **(settings or {})}], "stop": {"frames": 1}}
    (row,) = mamimo.sweep(keys, workers=1).rows
    wrong = (
        np.frombuffer(block.payload, "u1") ^ np.frombuffer(sent, "u1")
        for block, sent in zip(expected, air.truth.payloads, strict=True)
    )
    assert row["bit_errors"] == sum(np.unpackbits(own).sum() for own in wrong) > 0


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("lmmse", {}),
        ("lmmse", {"estimator": "ls"}),
        ("wdrced", {}),
        ("miced", {}),
        ("custom", {"estimator": f"{OWN}:windowed_least_squares", **OTHERS["custom"]}),
    ],
)
def test_every_way_serves_a_schedule(tmp_path, rng, name, settings):
    frame = scheduled(tmp_path, random_schedule(rng, 8))
    samples, payloads = mamimo.simulate(frame, 16, "tdl-a", 25, frames=8, delay_spread=30e-9)
    slots = mamimo.receive(frame, samples, name, settings)
    assert [[block.payload for block in slot] for slot in slots] == payloads
    expected = [block for slot in slots for block in slot]
    for fused in (True, False):
        assert_alike(in_flowgraph(frame, samples, name, settings, tmp_path, fused), expected)
    for slot, sent in enumerate(payloads):
        staged = by_stages(frame, samples[frame.samples_in(slot) :], name, settings, slot)
        assert [block.payload for block in staged] == sent


def test_the_array_functions_reject_interference_and_show_each_estimate():
    frame = frame_for("lmmse")
    grid = mamimo.demodulate(frame, mamimo.simulate(frame, 16, "tdl-c", 10, interferers=25)[0])
    for rejects in (True, False):
        symbols = mamimo.equalize(frame, grid, "lmmse", {"reject_interference": rejects})
        assert [block.crc for block in mamimo.decode(frame, *symbols)] == [rejects] * 3
    assert mamimo.estimate(frame, grid, "wdrced").channel.shape == (*grid.shape, 3)


def test_a_study_retransmits_what_fails(tmp_path):
    scheduled(
        tmp_path,
        [grant(0, 1, 0, 6, 16), grant(3, 2, 4, 6, 16), grant(4, 2, 4, 6, 16, rv=2, new_data=False)],
    )
    keys = {"frame": cell_keys(schedule=str(tmp_path / "cell.grants.jsonl")), "antennas": 2}
    keys |= {"channel": {"model": "tdl-c", "doppler": 100}, "receivers": ["lmmse", "genie"]}
    keys |= {"axes": {"snr": [-15, 3, 30]}, "stop": {"frames": 30}}
    looped, once = (
        mamimo.sweep(keys | {"harq": {"versions": versions}}, workers=1)
        for versions in ([0, 2, 3, 1], [0])
    )
    lost, middle, clear = (looped.row("lmmse", snr=snr) for snr in (-15, 3, 30))
    assert (lost["bler"], lost["transmissions"], lost["throughput"]) == (1, 4, 0)
    assert (clear["bler"], clear["transmissions"], clear["throughput_share"]) == (0, 1, 1)
    assert clear["throughput"] == pytest.approx(clear["bits"] / 30 * 2 / 4e-3 / 1e6)
    assert middle["bler"] < 0.1 and once.row("lmmse", snr=3)["bler"] > 0.7
    assert middle["throughput"] > 1.5 * once.row("lmmse", snr=3)["throughput"]
    assert looped.row("genie", snr=3)["nmse_db"] < -60 < middle["nmse_db"] < -5


def test_a_finished_flowgraph_frees_its_receiver(tmp_path):
    freed = []

    class Watched:
        def __call__(self, frame, grid, slot):
            return np.zeros(frame.pilots.shape)

        def __del__(self):
            freed.append(True)

    frame = frame_for("lmmse")
    samples = mamimo.simulate(frame, 2)[0]
    in_flowgraph(frame, samples, "custom", {"equalizer": Watched()}, tmp_path, True)
    gc.collect()
    assert freed
