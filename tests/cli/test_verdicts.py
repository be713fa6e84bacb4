"""GRC turns a block red exactly if the code that it generates for that block raises."""

import json

import pytest
import yaml
from companion import PLATFORM, python
from gnuradio import mamimo
from helpers import ROOT, nr_frame

FRAMES = sorted(
    path.name.removesuffix(".frame.yaml") for path in ROOT.glob("examples/*.frame.yaml")
)
STAGES = """ofdm_demodulator fbmc_demodulator interference_rejector pilot_estimator em_sp
mvu_estimator detector fse sliding wdrced miced"""
JUDGE = """
import json
from gnuradio import mamimo
frames, blocks = json.loads(sys.argv[1])
graph, found = platform.make_flow_graph(), []
graph.import_data(platform.parse_flow_graph(platform.config.default_flow_graph))
made = []
for index, (kind, given) in enumerate([["frame", {"id": "frame"}], *blocks]):
    made.append(graph.new_block("mamimo_" + kind))
    for key, value in ({"id": f"b{index}"} | given).items():
        made[-1].params[key].set_value(value)
for name in frames:
    made[0].params["example"].set_value(name)
    graph.rewrite()
    graph.validate()
    for block, asked in zip(made[1:], blocks):
        errors = [text for _, text in block.iter_error_messages() if "not connected" not in text]
        try:
            eval(block.templates.render("make"), dict(graph.namespace))
            raised = ""
        except mamimo.InputError as error:
            raised = str(error)
        found.append([name, asked, errors, raised])
json.dump(found, open("found.json", "w"))
"""


def options_of(block, key):
    parameters = yaml.safe_load((ROOT / f"grc/mamimo_{block}.block.yml").read_text())["parameters"]
    return next(own["options"] for own in parameters if own["id"] == key)


def test_the_frame_block_lists_every_example():
    assert sorted(options_of("frame", "example")) == ["", *FRAMES]


def test_the_verdict_on_every_frame_and_receiver_is_what_happens_at_start(tmp_path):
    blocks = [["receiver", {"method": m, "threads": "1"}] for m in options_of("receiver", "method")]
    blocks += [[name, {}] for name in STAGES.split()]
    blocks = [[kind, given | {"antennas": "8"}] for kind, given in blocks]
    python(tmp_path, "-c", PLATFORM + JUDGE, json.dumps([FRAMES, blocks]))
    found = json.loads((tmp_path / "found.json").read_text())
    assert len(found) == len(FRAMES) * len(blocks)
    assert [own for own in found if len(own[2]) != bool(own[3])] == []
    assert all(errors[0].endswith(raised) for *_, errors, raised in found if raised)
    assert 0.2 < sum(bool(own[3]) for own in found) / len(found) < 0.8


@pytest.mark.parametrize(
    ("method", "key", "name"),
    [
        ("custom", "estimator", "own.py:f"),
        ("custom", "detector", "own.so:F"),
        ("miced", "covariances", "own.npy"),
    ],
)
def test_a_missing_file_passes_only_if_the_flowgraph_s_folder_may_hold_it(
    tmp_path, method, key, name
):
    frame = mamimo.example("superimposed-4-users.frame.yaml") if method == "miced" else nr_frame()
    assert mamimo.check_block(mamimo.receiver, frame, 8, method, {key: name})
    with pytest.raises(mamimo.InputError, match=r"[Nn]o such file"):
        mamimo.check_block(mamimo.receiver, frame, 8, method, {key: f"{tmp_path}/{name}"})
