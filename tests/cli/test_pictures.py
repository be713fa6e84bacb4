import base64
import os
import re
import time

import numpy as np
import pytest
import yaml
from gnuradio import gr, mamimo
from gnuradio.mamimo.pictures import view
from helpers import gaussian, link, nr_frame, nr_keys, vector_source


def tapped(frame, samples, most=8):
    top, tap = gr.top_block(), view.tap_for(frame, samples.shape[1], "cf32", most)
    top.connect(vector_source(samples), tap)
    top.run()
    return tap.take()


def test_the_tap_keeps_frames_from_all_over(rng):
    samples = gaussian(rng, 1920 * 50 + 7, 2)
    frames = tapped(nr_frame(), samples)
    assert [(number, slot) for number, slot, _ in frames] == [(n, n % 10) for n in range(0, 50, 8)]
    assert frames[3][2] == samples[1920 * 24 : 1920 * 25].tobytes()


def test_the_view_shows_the_symbols_the_powers_and_the_channel(rng):
    frame = nr_frame(mcs=2)
    gains = np.array([[1, 1, 1, 1, 1], [0.1, -0.1, 0.1j, -0.1j, 0]]) * [1, 1, 1, 1, 2]
    samples = (mamimo.transmit(frame, mamimo.random_payloads(frame, 2)) @ gains).astype("c8")
    samples += 1e-3 * gaussian(rng, *samples.shape)
    seen = view.Viewer(frame, 5, "zf", None, "cf32").view(tapped(frame, samples))
    assert seen.antenna_db[4] - seen.antenna_db[0] == pytest.approx(6, abs=0.1)
    for points in seen.points:
        assert np.allclose(np.abs([points.real, points.imag]), 0.5**0.5, atol=0.05)
    expected = 10 * np.log10((np.abs(gains) ** 2).mean(axis=1, keepdims=True))
    assert np.abs(seen.channel_db - expected).max() < 1


def test_a_receiver_that_hides_its_channel_is_shown_through_the_usual_one():
    def matched(frame, grid, slot):
        return mamimo.equalize(frame, grid, "mr", slot=slot).values

    viewer = view.Viewer(frame := nr_frame(), 4, "custom", {"equalizer": matched}, "cf32")
    seen = viewer.view(tapped(frame, link(frame, 4, 20)[0]))
    assert len(seen.points) == len(seen.channel_db) == 2
    assert "lmmse's" in viewer.channel_note


@pytest.mark.parametrize("waveform", ["nr", "fbmc"])
def test_the_report_is_one_page_and_names_stay_text(waveform, cli, tmp_path):
    description, stem = tmp_path / "f.yaml", tmp_path / "<i>a&b"
    description.write_text(yaml.safe_dump(nr_keys()))
    chosen = description if waveform == "nr" else mamimo.example("fbmc-4-users.frame.yaml")
    cli("simulate", "--frame", chosen, "--antennas", 16, "--snr", 20, "--out", stem)
    summary = cli("receive", stem, "--sync", "--report", tmp_path / "r/r.html", "--json").json
    page = (tmp_path / "r/r.html").read_text()
    assert "&lt;i&gt;a&amp;b" in page and "<i>" not in page
    assert f"<td>{summary['users'][1]['sinr_db']:.1f}</td><td>10/10</td><td>0.0%</td>" in page
    links = re.findall(r'(?:src|href)="([^"]*)"', page)
    pictures = [base64.b64decode(link.removeprefix("data:image/png;base64,")) for link in links]
    assert [picture[1:4] for picture in pictures] == [b"PNG"] * 4


def test_a_report_of_nothing_says_why(cli, rng, tmp_path):
    np.save(tmp_path / "x.npy", gaussian(rng, 9000, 2))
    (tmp_path / "x.frame.yaml").write_text(yaml.safe_dump(nr_keys(sample_rate=1.92e6)))
    assert cli("receive", tmp_path / "x.npy", "--sync", "--report", tmp_path / "r").status == 0
    assert "no lock" in (tmp_path / "r").read_text()


@pytest.mark.filterwarnings("error:overflow encountered")
def test_the_dashboard_shows_a_running_receiver():
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    from PyQt5.QtWidgets import QApplication

    application = QApplication.instance() or QApplication([])
    frame = nr_frame(mcs=16)
    samples, _ = link(frame, 8, 20, frames=5, user_powers=[0, -30])
    samples[:, 6] = 0
    top, source = gr.top_block(), vector_source(samples)
    receiver, dashboard = mamimo.receiver(frame, 8), mamimo.dashboard(frame, 8)
    top.connect(source, receiver)
    top.connect(source, dashboard)
    top.msg_connect(receiver, "pdus", dashboard, "pdus")
    top.run()
    panels = dashboard.widget
    panels.refresh()
    assert "5 of 10 blocks passed" in panels.status.text()
    assert [curve.yData[-1] for curve in panels.error_curves] == [0, 100]
    assert panels.sinr_curves[0].yData[-1] > panels.sinr_curves[1].yData[-1] + 20
    while panels.channel_curves[0].yData is None:
        time.sleep(0.01)
        panels.refresh()
    assert len(panels.channel_curves[0].yData) == 72 and len(panels.constellations[1].data) > 500
    assert list(panels.power_bars.opts["height"] > 0) == [m != 6 for m in range(8)]
    assert not panels.grab().isNull()
    application.processEvents()
