"""No radio is opened here. Stand-ins take the place of GNU Radio's sources, and tag as they do."""

import json

import numpy as np
import pytest
import yaml
from gnuradio import blocks, gr, mamimo, soapy, uhd
from gnuradio.mamimo.phy.samples import from_float
from helpers import flat, gaussian, link, nr_frame, nr_keys, payloads_of, read_lines
from impairments import time_tag, with_offset

RATE = 1.92e6


def port_source(stored, tags=()):
    """One antenna's samples, in any datatype."""
    raw = np.ascontiguousarray(stored).view(np.uint8)
    return blocks.vector_source_b(raw.ravel(), False, raw.size // len(stored), list(tags))


def interleaved(ports, datatype):
    antennas, size = len(ports), {"cf32": 8, "ci16": 4, "ci8": 2}[datatype]
    top, sink = gr.top_block(), blocks.vector_sink_b(antennas * size)
    block = mamimo.interleaver(antennas, RATE, datatype=datatype)
    for index, port in enumerate(ports):
        top.connect(port, (block, index))
    top.connect(block, sink)
    top.run()
    tags = [(tag.offset, str(tag.key), str(tag.value)) for tag in sink.tags()]
    return bytes(sink.data()), tags


@pytest.mark.parametrize("antennas", [1, 19])
@pytest.mark.parametrize("datatype", ["cf32", "ci16", "ci8"])
def test_the_interleaver_transposes(datatype, antennas, rng, target):
    stored = from_float(0.2 * gaussian(rng, 333, antennas), datatype)
    ports = [port_source(stored[:, m]) for m in range(antennas)]
    assert interleaved(ports, datatype) == (stored.tobytes(), [])


def test_a_gap_on_one_port_keeps_all_in_step(rng):
    samples = gaussian(rng, 1000, 3)

    def lossy(antenna, at, count):
        tags = [time_tag(0, 0, RATE), time_tag(at, at + count, RATE)]
        return port_source(np.delete(samples[:, antenna], slice(at, at + count)), tags)

    got, tags = interleaved(
        [lossy(0, 100, 50), port_source(samples[:, 1]), lossy(2, 130, 70)], "cf32"
    )
    assert got == np.delete(samples, slice(100, 200), axis=0).tobytes()
    assert tags == [(100, "samples_missing", "100")]


class StandIn(gr.hier_block2):
    """Plays ci16 samples with one overflow. It takes only the calls that the real class has."""

    def __init__(self, real, stored, tags, rate):
        antennas = stored.shape[1]
        ports = gr.io_signature(antennas, antennas, 4)
        gr.hier_block2.__init__(self, "stand_in", gr.io_signature(0, 0, 0), ports)
        self.calls, self.real = [], real
        self.answers = {"get_num_mboards": 2, "get_samp_rate": rate, "get_sample_rate": rate}
        for m in range(antennas):
            self.connect(port_source(stored[:, m], tags), (self, m))

    def __getattr__(self, name):
        if not name.startswith(("set_", "get_")):
            return super().__getattr__(name)
        assert hasattr(self.real, name), name
        return lambda *arguments: self.calls.append((name, *arguments)) or self.answers.get(name)


@pytest.fixture
def radio(monkeypatch, cli, tmp_path):
    """Runs `receive` on a stand-in that starts within slot 0 and overflows within slot 4."""
    frame = nr_frame()
    samples, payloads = link(frame, 4, 20, frames=9)
    stored = from_float(0.1 * with_offset(frame, samples, 0.8), "ci16")[700:]
    tags = [time_tag(0, 0, RATE), time_tag(7500, 9500, RATE)]
    stored = np.delete(stored, slice(7500, 9500), axis=0)
    (tmp_path / "f.yaml").write_text(yaml.safe_dump(nr_keys()))

    def run(name, *arguments, rate=RATE):
        def opener(real):
            def make(*given):
                if rate is None:
                    raise RuntimeError("LookupError: KeyError: No devices found for ----->\nx")
                run.made, run.device = given, StandIn(real, stored, tags, rate)
                return run.device

            return make

        monkeypatch.setattr(uhd, "usrp_source", opener(real["uhd"]))
        monkeypatch.setattr(soapy, "source", opener(real["soapy"]))
        common = ["--frame", tmp_path / "f.yaml", "--out", tmp_path, "--json"]
        return cli("receive", name, "--antennas", 4, *common, *arguments)

    real = {"uhd": uhd.usrp_source, "soapy": soapy.source}
    run.expected = flat(payloads[1:4] + payloads[6:])
    return run


def test_uhd_is_set_up_and_its_overflow_is_a_gap(radio, tmp_path):
    settings = ["--radio", "gain=31 dB", "--radio", "clock=external", "--radio", "port=RX2"]
    summary = radio("uhd:addr0=a,addr1=b", "--frequency", "3.5 GHz", *settings).json
    assert payloads_of(read_lines(tmp_path / "blocks.jsonl")) == radio.expected
    assert (summary["samples_lost"], summary["frames_lost"]) == (2000, 2)
    device, stream = radio.made
    assert (device, stream.cpu_format, stream.channels) == ("addr0=a,addr1=b", "sc16", [0, 1, 2, 3])
    calls = radio.device.calls
    assert ("set_clock_source", "external", 1) in calls and ("set_samp_rate", RATE) in calls
    assert "set_time_unknown_pps" in [call[0] for call in calls]
    for call in (("set_center_freq", 3.5e9, 3), ("set_gain", 31, 3), ("set_antenna", "RX2", 3)):
        assert call in calls


def test_soapy_is_set_up_and_its_recording_replays_with_the_gap(radio, cli, tmp_path):
    import sigmf

    stem = tmp_path / "kept"
    radio("soapy:driver=x", "--frequency", "2e9", "--radio", "gain=7", "--record", stem)
    assert payloads_of(read_lines(tmp_path / "blocks.jsonl")) == radio.expected
    assert radio.made[:3] == ("driver=x", "sc16", 4)
    for call in (("set_sample_rate", 3, RATE), ("set_frequency", 3, 2e9), ("set_gain", 3, 7)):
        assert call in radio.device.calls

    sigmf.fromfile(f"{stem}.sigmf-meta").validate()
    captures = json.loads((tmp_path / "kept.sigmf-meta").read_text())["captures"]
    assert list(captures[1].values()) == [7500, 9500, 2e9]
    assert cli("receive", stem, "--sync", "--out", tmp_path, "--json").json["samples_lost"] == 2000
    assert payloads_of(read_lines(tmp_path / "blocks.jsonl")) == radio.expected


@pytest.mark.parametrize("name", ["uhd", "soapy:"])
def test_a_radio_that_cannot_serve_is_named(name, radio):
    radio(name).refuses("--frequency")
    radio(name, "--frequency", 1e9, rate=None).refuses("No devices found", "check the radio")
    radio(name, "--frequency", 1e9, rate=1.923e6).refuses("1923000", "master clock")
    radio(name, "--frequency", 1e9, "--radio", "gian=3").refuses("did you mean gain")
    radio(name, "--frequency", 1e9, "--repeat", 2).refuses("--repeat")
