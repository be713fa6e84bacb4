import csv
import re

import numpy as np
import pytest
from gnuradio import mamimo
from gnuradio.mamimo.study import dispatch as schedule
from gnuradio.mamimo.study import metrics
from gnuradio.mamimo.study.loading import load_study
from gnuradio.mamimo.study.results import Curve
from helpers import ROOT, nr_keys, ofdm_keys
from hypothesis import given, settings
from hypothesis import strategies as st
from study_helpers import study_keys, without_times, write_study


def test_baselines_agree_with_their_closed_forms(cli, tmp_path):
    summary = cli(
        "reproduce", "baselines", "--quick", "--workers", 0, "--out", tmp_path, "--json"
    ).json
    assert [claim["holds"] for claim in summary["claims"]] == [True] * 8
    assert set(summary["claims"][0]) == {"claim", "paper", "measured", "holds"}
    assert (tmp_path / "ber/ber.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "index.html").read_text().count("data:image/png") == 3


def test_measures_have_their_known_values():
    frame = ofdm_keys(users=1, symbols=10, modulation="qpsk")
    receivers = [{"name": "zf", "estimator": "ls", "label": "ls"}, "genie"]
    keys = study_keys(frame=frame, channel="rayleigh", antennas=64, snr=10, receivers=receivers)
    results = mamimo.sweep(keys | {"stop": {"frames": 60}})
    genie, share = results.row("genie"), 9 / 10 * 64 / 72
    assert results.row("ls")["nmse_db"] == pytest.approx(-10, abs=0.2)
    assert genie["nmse_db"] < -60
    assert genie["sinr_db_low"] < 10 * np.log10(630) < genie["sinr_db_high"]
    assert genie["se"] == pytest.approx(share * np.log2(640), rel=0.01)
    assert genie["goodput"] == pytest.approx(2 * share)
    assert results.sinr_samples("genie").mean() == pytest.approx(genie["block_sinr_db"])


def test_intervals_cover_the_truth_when_errors_come_in_bursts(rng):
    rates = rng.exponential(1e-2, (400, 60))
    bounds = np.array([metrics.rate(rng.binomial(5000, own), 5000, 4) for own in rates])
    assert 0.9 < np.mean((bounds[:, 1] < 1e-2) & (bounds[:, 2] > 1e-2)) < 0.99
    bounds = np.array([metrics.jackknife(own, np.log) for own in rates])
    assert 0.9 < np.mean((bounds[:, 1] < np.log(1e-2)) & (bounds[:, 2] > np.log(1e-2))) < 0.99
    assert metrics.rate(np.zeros(100), 1, 1) == pytest.approx((0, 0, 1 - 0.025**0.01))


def test_row_stops_at_the_first_frame_with_enough_errors():
    stop = {"errors": 20, "min_frames": 8, "max_frames": 60}
    keys = study_keys(axes={"snr": [0, 10, 40]}, stop=stop)
    low, middle, high = mamimo.sweep(keys).rows
    assert (low["frames"], high["frames"]) == (8, 60) and 8 < middle["frames"] < 60
    sooner = mamimo.sweep(study_keys(snr=10, stop={"frames": middle["frames"] - 1})).rows[0]
    assert sooner["block_errors"] < 20 <= middle["block_errors"]


def test_row_depends_on_the_seed_but_not_on_its_company_or_the_split(monkeypatch):
    keys = study_keys(channel={"model": "eva", "doppler": 100}, stop={"frames": 9})
    alone = without_times(mamimo.sweep(keys))
    assert without_times(mamimo.sweep(keys | {"seed": 1})) != alone
    monkeypatch.setattr(schedule, "TASK_SECONDS", 0)
    crowd = mamimo.sweep(keys | {"receivers": ["mr", "lmmse"], "axes": {"snr": [30, 5]}})
    assert without_times(crowd)[3] == alone[0] | {"snr": 5}


def test_receivers_with_their_own_frames_get_the_same_channel():
    comb = {"name": "genie", "label": "comb", "frame": {"pilots": {"scheme": "comb"}}}
    results = mamimo.sweep(study_keys(receivers=["genie", comb], channel="rayleigh", antennas=3))
    assert results.row("comb")["bits"] > results.row("genie")["bits"]
    assert abs(results.sinr_samples("comb") - results.sinr_samples("genie")).max() < 1
    assert results.sinr_samples("comb").std() > 1.5


def test_axes_reach_every_kind_of_key():
    axes = {
        "users": [3],
        "frame.users.mcs": [4],
        "receiver.span": {"from": 48, "to": 96, "step": 48},
        "road": [{"label": "fast", "doppler": "0.2 kHz", "channel.delay_spread": "30 ns"}],
    }
    receivers = ["zf", {"name": "mr", "span": 24, "fixed": "road"}, "genie"]
    rows = load_study(study_keys(frame=nr_keys(), axes=axes, receivers=receivers)).rows
    scene = rows[0].case.scene
    assert [(u["port"], u["mcs"]) for u in scene.description["users"]] == [(0, 4), (1, 4), (2, 4)]
    assert (scene.model.doppler, scene.model.delay_spread) == (200, 30e-9)
    assert [row.case.settings.span for row in rows[:4]] == [48, 96, 24, 24]
    assert rows[2].case.scene.model.doppler == 0
    assert rows[4].case.key == rows[5].case.key


def test_crossings_interpolate_error_rates_in_their_logarithm():
    def curve(*rates):
        return Curve(np.array([0, 2, 4]), np.array(rates), None, None, np.full(3, 1e-5))

    assert curve(1e-1, 1e-3, 0).crossing(1e-2) == pytest.approx(1)
    assert curve(1e-1, 1e-3, 0).gain_over(curve(1, 1e-1, 1e-3), 1e-2) == pytest.approx(2)
    assert np.isnan(curve(1e-1, 1e-3, 0).crossing(1e-6))


MISTAKES = [
    ({"antenas": 4}, "antenas", "did you mean antennas"),
    ({"snr": None}, "snr is missing"),
    ({"snr": [0, 5]}, "snr", "axes"),
    ({"frame": None}, "frame is missing"),
    ({"frame": "lost.yaml"}, "frame", "lost.yaml"),
    ({"frame": ofdm_keys(modulation="8psk")}, "modulation", "8psk"),
    ({"channel": {"model": "eva", "dopler": 1}}, "channel", "did you mean doppler"),
    ({"receivers": ["lmmse", "lmse"]}, "receivers[1]", "did you mean lmmse"),
    ({"receivers": [{"name": "zf", "spam": 48}]}, "receivers[0]", "did you mean span"),
    ({"receivers": ["zf", "zf"]}, "receivers[1]", "label"),
    ({"receivers": [{"name": "zf", "fixed": ["snr"]}]}, "fixed", "snr"),
    ({"receivers": ["zf"], "axes": {"antennas": [8, 2]}}, "axes.antennas = 2", "zero forcing"),
    ({"axes": {"antennas": [8, 300]}}, "axes.antennas = 300", "256"),
    ({"axes": {"snr": [0, "high"]}}, "snr", "high"),
    ({"axes": {"snr": [0, "0 dB"]}}, "axes.snr", "twice"),
    ({"axes": {"snr": {"from": 0, "to": 5, "step": -1}}}, "axes.snr", "step"),
    ({"axes": {"snr": {"from": 0, "to": 1e9}}}, "axes.snr", "1000"),
    ({"axes": {"snrs": [0]}}, "snrs", "did you mean snr"),
    ({"axes": {"snr": [0], "snr_db": [1]}}, "axes.snr_db", "axes.snr"),
    ({"axes": {"receiver.depth": [1]}}, "axes.receiver.depth"),
    ({"axes": {"doppler": [0, 1e6]}}, "axes.doppler", "out of range"),
    ({"stop": {"min_frames": 9, "max_frames": 3}}, "stop", "min_frames"),
    ({"figures": [{"y": "berr"}]}, "figures[0]", "did you mean ber"),
    ({"figures": [{"y": "ber", "x": "users"}]}, "figures[0]", "users"),
    ({"quick": {"stopp": {}}}, "quick", "stopp"),
    ({"format_version": 2}, "format_version", "upgrade"),
]


@pytest.mark.parametrize("mistake", MISTAKES, ids=lambda mistake: " ".join(mistake[1:]))
def test_mistake_is_reported_with_its_key_before_any_work(cli, tmp_path, mistake):
    keys, *words = mistake
    outcome = cli("sweep", write_study(tmp_path, **keys), "--out", tmp_path / "out")
    outcome.refuses("lab.study.yaml", *words)
    assert not (tmp_path / "out").exists()


_NAMES = ["name", "label", "frame", "channel", "fixed", "snr", "from", "to", "y", "x", "model"]
_NAMES += ["settings", "receiver.span", "frame.pilots", "users", "frames", "where", "receiver."]
_VALUES = st.recursive(
    st.sampled_from([None, "", "zf", "3", "-1", "1e99", "ber", "snr", "eva", "custom", "x.py:f"]),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(_NAMES), inner, max_size=2)
    ),
    max_leaves=4,
)


@settings(max_examples=120)
@given(st.sampled_from([*study_keys(), "axes", "channel", "quick", "users", "title"]), _VALUES)
def test_any_value_in_a_study_is_read_or_refused(key, value):
    try:
        assert load_study(study_keys(**{"receivers": ["genie"]} | {key: value})).rows
    except mamimo.InputError as error:
        assert str(error).startswith("study")


def test_names_from_the_user_stay_text(cli, tmp_path):
    labels = ["=1+1", '<script>alert("x")</script>', "_a, $\\broken$\n@b"]
    study = write_study(
        tmp_path,
        title="</title><img src=x>",
        receivers=[{"name": "mr", "label": label} for label in labels],
        axes={"snr": [-3], "@<b>": [{"label": "-cmd $^$", "antennas": 4}]},
        figures=[{"y": "ber", "x": "@<b>", "title": "$\\no$"}, {"y": "se"}, {"y": "sinr_cdf"}],
    )
    assert cli("sweep", study, "--out", tmp_path, "--workers", 0).status == 0
    with open(tmp_path / "results.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["receiver"] for row in rows] == ["'=1+1", *labels[1:]]
    assert (rows[0]["snr"], rows[0]["'@<b>"]) == ("-3", "'-cmd $^$")
    page = (tmp_path / "index.html").read_text()
    assert not re.search("<script|<img src=x|<b>", page)
    assert all(text in page for text in ("&lt;script&gt;", "Seed 0", mamimo.__version__))


def test_stored_and_example_studies_still_load():
    study = load_study(ROOT / "tests/stored/v1/all-keys.study.yaml")
    assert study.axes == {"snr": [0, 2.5, 5], "road": ["slow", "fast"], "receiver.span": [48]}
    assert len(study.rows) == 18
    assert len(load_study(ROOT / "examples/receivers.study.yaml").rows) == 44


def test_best_keeps_the_highest_goodput_along_an_axis(tmp_path, cli):
    keys = {"frame": ofdm_keys(coding={"ldpc": 0.6}), "receivers": ["mr", "lmmse"]}
    keys["axes"] = {"frame.modulation": ["16qam", "256qam", "qpsk"], "snr": [-2, 7, 30]}
    every, best = (
        mamimo.sweep(study_keys(**keys, **more)) for more in ({}, {"best": "modulation"})
    )
    assert len(best.rows) == 6
    for row in best.rows:
        rivals = every.curve(row["receiver"], "goodput", "modulation", snr=row["snr"])
        assert row["goodput"] == rivals.y.max()
        assert row["frame.modulation"] == rivals.x[rivals.y.argmax()] or not row["goodput"]
    chosen = [best.row("lmmse", snr=snr)["frame.modulation"] for snr in (-2, 7, 30)]
    assert chosen == ["qpsk", "16qam", "256qam"]
    keys["figures"] = [{"y": "goodput", "panels": "snr"}]
    done = cli(
        "sweep", write_study(tmp_path, **keys, best="modulation"), "--out", tmp_path, "--workers", 0
    )
    assert (tmp_path / "goodput.png").exists()
    assert "Goodput" in done.out and "256qam" in done.out and "27.3%" in done.out
    cli("sweep", write_study(tmp_path, best="mcs"), "--out", tmp_path).refuses("best", "mcs")


@pytest.mark.parametrize(
    ("frame", "overhead", "energy"),
    [
        ("nr-4-users", 2 / 14, 2 / 14),
        ("superimposed-4-users", 0, 0.3),
        ("scattered-pilots", 192 / 2800, 24 / (2800 - 168)),
        ("fbmc-4-users", 6 / 48, None),
    ],
)
def test_rows_state_what_the_pilots_cost(frame, overhead, energy):
    frame = mamimo.load_frame(mamimo.example(f"{frame}.frame.yaml"))
    keys = study_keys(
        frame=frame, receivers=[frame.default_receiver], stop={"frames": 1}, antennas=9
    )
    (row,) = mamimo.sweep(keys).rows
    assert row["pilot_overhead"] == pytest.approx(overhead)
    assert energy is None or row["pilot_energy"] == pytest.approx(energy)
