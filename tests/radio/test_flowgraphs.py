"""The blocks and the example flowgraphs on the virtual radio."""

import json
import shutil

import pytest
import yaml
from companion import generate
from gnuradio.mamimo.benchmarks import isolation
from gnuradio.mamimo.benchmarks import radio as benchmark
from helpers import ROOT, ofdm_keys
from virtual import DRIVERS, device, require

KEYS = ofdm_keys(users=2, sample_rate=100e3, coding={"ldpc": 0.5}, pilots={"scheme": "comb"})
UDP_PEER = """
import random, socket
listener, sender = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))
listener.bind(("127.0.0.1", 5003))
listener.settimeout(0.2)
while True:
    sender.sendto(b"anyone?", ("127.0.0.1", 5001))
    try:
        listener.recv(65536)
        break
    except TimeoutError:
        pass
packets = [random.Random(size).randbytes(size) for size in (1, 1400, 64, 9000, 2)]
for packet in packets:
    sender.sendto(packet, ("127.0.0.1", 5001))
listener.settimeout(30)
heard = filter(b"anyone?".__ne__, iter(lambda: listener.recv(65536), None))
assert [next(heard) for _ in packets] == packets
"""
LOOPBACK_UP = """
import fcntl, socket, struct
fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sH22x", b"lo", 0x41))  # SIOCSIFFLAGS
"""
SETTINGS = """
import json, sys, time, pmt
from gnuradio import blocks, gr, mamimo
kind, device = sys.argv[1].split(":")
source = getattr(mamimo, kind + "_source")(device, 2, 1e5, 2e9, gain=7, port="RX2", lo_offset=6e4)
radio, uhd = source.radio, kind == "uhd"
tuned = radio.get_center_freq if uhd else radio.get_frequency
found = [tuned(1), radio.get_gain(1), radio.get_antenna(1), radio.get_bandwidth(1)]
command = blocks.message_strobe(pmt.to_pmt({"chan": 1, "gain": 21.0}), 20)
top = gr.top_block()
top.connect(source, blocks.null_sink(16))
top.msg_connect(command, "strobe", radio, "command" if uhd else "cmd")
top.start()
while radio.get_gain(1) != 21 or not source.status()["samples"]:
    time.sleep(0.01)
source.set_frequency(2.1e9)
top.stop(), top.wait()
oscillator = 2.1e9 + 6e4 if uhd else radio.get_frequency(0, "RF")
print(json.dumps([*found, tuned(0), oscillator, source.error(), source.warnings()]))
"""
STOCK_SOURCE = """
import sys
from gnuradio import blocks, gr, mamimo, soapy
radio = soapy.source(sys.argv[1].split(":")[1], "fc32", 2, "", "", [""], [""])
radio.set_sample_rate(0, 1e5)
top, joined, sink = gr.top_block(), mamimo.interleaver(2, 1e5), blocks.vector_sink_c(2)
top.connect(radio, joined, blocks.head(16, 30000), sink)
top.connect((radio, 1), (joined, 1))
top.run()
print([int(str(tag.value)) for tag in sink.tags() if str(tag.key) == "samples_missing"])
"""


def test_the_example_flowgraphs_carry_udp_packets(start, tmp_path):
    def example(name, *arguments):
        radio = device("soapy", air="air", buffer=1).removeprefix("soapy:")
        common = ["--description", "f.yaml", "--device", radio]
        return start(*common, *arguments, script=(tmp_path / f"{name}.py").read_text())

    (tmp_path / "f.yaml").write_text(yaml.safe_dump(KEYS))
    generate(tmp_path, *(shutil.copy(path, tmp_path) for path in ROOT.glob("examples/udp_*.grc")))
    assert not [path.read_text() for path in tmp_path.glob("*.errors")]
    assert start(script=LOOPBACK_UP).outcome().status == 0
    assert "give the frequency" in example("udp_user").outcome().err
    example("udp_array"), example("udp_user", "--frequency", "3.5G", "--user", 1)
    assert start(script=UDP_PEER).outcome() == (0, "", "")


@pytest.mark.parametrize("driver", DRIVERS)
def test_settings_and_commands_reach_the_radio(driver, start):
    outcome = start(device(driver), script=SETTINGS).outcome()
    assert outcome.status == 0, outcome.err
    found = json.loads(outcome.out.splitlines()[-1])
    assert found == [2e9, 7, "RX2", 2.2e5, 2.1e9, 2.1e9 + 6e4, "", []]


def test_the_streaming_benchmark_runs():
    require(isolation.obstacle())
    found = {result.key: result.value for result in benchmark.stream(0.05)}
    assert found["radio_passed"] == 100 and found["radio_latency_50"] > 0


def test_gnu_radios_own_source_and_the_interleaver_count_an_overflow(start):
    radio = device("soapy", fault="lapse", after=0.1, lasts=0.05, paced=0)
    assert start(radio, script=STOCK_SOURCE).outcome().json == [5000]
