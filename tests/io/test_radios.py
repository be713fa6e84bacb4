"""The interleaver, and what needs no driver. tests/radio has the rest, on the virtual radio."""

import numpy as np
import pytest
import yaml
from gnuradio import blocks, gr, mamimo
from gnuradio.mamimo.blocks import drivers, references
from gnuradio.mamimo.phy.samples import from_float
from helpers import gaussian, nr_frame, nr_keys
from impairments import time_tag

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


@pytest.mark.parametrize("antennas", [1, 2, 4, 8, 19])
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


class Boards:
    """The bridge to UHD has one board, so this stands in for a rack. Its PPS is 50 times fast."""

    place = "uhd:rack"

    def __init__(self, boards, without_pps=()):
        self.boards, self.without_pps = boards, without_pps
        self.sources, self.polls, self.set_at = {}, 0, None

    def reference(self, kind, board, name):
        return self.sources.setdefault((kind, board), name or "internal")

    def settle_clock(self):
        pass

    def last_pps(self, board):
        self.polls += board == 0
        if self.set_at is None or board in self.without_pps:
            return (self.polls // 2 + board) * drivers.SECOND + 123
        return self.set_at * drivers.SECOND

    def set_next_pps(self, second):
        self.set_at = second


@pytest.mark.parametrize("kind", ["clock", "time"])
def test_several_boards_need_common_references(kind):
    with pytest.raises(mamimo.InputError, match=f"2 boards have no common {kind}"):
        references.choose_references(Boards(2), kind, "")
    with pytest.raises(mamimo.InputError, match="give one, or 3"):
        references.choose_references(Boards(3), kind, "external,external")
    assert references.choose_references(Boards(2), kind, "gpsdo") == ["gpsdo"] * 2
    chain = references.choose_references(Boards(2), kind, "internal, external")
    assert chain == ["internal", "external"]


def test_a_board_that_misses_the_pps_is_named(monkeypatch):
    monkeypatch.setattr(references, "_PPS_SECONDS", 0.1)
    assert references.set_common_time(Boards(3), "external") <= 0.5
    with pytest.raises(mamimo.InputError, match="board 2 did not take the time"):
        references.set_common_time(Boards(3, without_pps=[2]), "external")


def test_5g_starts_on_a_whole_second_that_is_in_reach():
    second = 1_800_000_000 * drivers.SECOND
    assert references.first_start(nr_frame(), second - 400_000_000, None) == second
    assert references.first_start(nr_frame(), second - 200_000_000, None) == second + 10**9


@pytest.mark.parametrize("name", ["uhd", "soapy:"])
def test_mistakes_are_named_before_a_driver_is_loaded(name, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(drivers.Driver, "__init__", lambda *_, **__: pytest.fail("it was loaded"))
    (tmp_path / "f.yaml").write_text(yaml.safe_dump(nr_keys()))
    (tmp_path / "tuned.yaml").write_text(yaml.safe_dump(nr_keys(carrier_frequency=3.5e9)))
    receive = ["receive", name, "--antennas", 4, "--frame", tmp_path / "f.yaml"]
    transmit = ["transmit", name, "--user", 0, "--seed", 1, "--frame", tmp_path / "tuned.yaml"]
    cli(*receive).refuses("--frequency")
    cli(*transmit).refuses("--frequency", "licence")
    cli(*receive, "--frequency", 1e9, "--repeat", 2).refuses("--repeat")
    for command in (receive, transmit):
        cli(*command, "--frequency", 1e9, "--radio", "gian=3").refuses("did you mean gain")
