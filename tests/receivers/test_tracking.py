import numpy as np
import pytest
import yaml
from gnuradio import mamimo
from gnuradio.mamimo.chain import prototype as miced
from gnuradio.mamimo.chain.build import make_chain
from gnuradio.mamimo.chain.phase.prototype import track
from gnuradio.mamimo.phy import kernels
from gnuradio.mamimo.phy.stages import Symbols
from gnuradio.mamimo.receivers.miced.band import WidebandEqualizer
from gnuradio.mamimo.receivers.miced.coherence import BlockEqualizer
from gnuradio.mamimo.receivers.sliding import predictive as tracker
from gnuradio.mamimo.receivers.sliding.plan import sliding_plan
from gnuradio.mamimo.receivers.table import find_receiver
from helpers import nr_frame, relative_error
from lab_helpers import OFF, RECEIVERS, delivered, frame_for

OFFSETS = {"lmmse": 1500, "sliding": 300, "em-sp": 700, "wdrced": 350, "miced": 100, "fse": 350}


def grid_of(frame, antennas=19, snr_db=10, **keys):
    return mamimo.demodulate(frame, mamimo.simulate(frame, antennas, "tdl-c", snr_db, **keys)[0])


def with_tracking_pilots(folder, modulation="64qam"):
    """Like 802.11: a pilot symbol for each user, and four subcarriers that never carry data."""
    pilots = np.full((2, 40, 53), np.nan, complex)
    pilots[:, :2] = np.eye(2)[:, :, None]
    pilots[:, 2:, [5, 19, 33, 47]] = [1, 1, -1, 1]
    np.save(folder / "p.npy", pilots)
    keys = {"waveform": "ofdm", "sample_rate": 5e6, "fft_size": 64, "cyclic_prefix": 16}
    keys |= {
        "subcarriers": 53,
        "symbols": 40,
        "users": 2,
        "modulation": modulation,
        "coding": {"ldpc": 0.8},
    }
    return mamimo.load_frame(keys | {"pilots": {"scheme": "custom", "file": str(folder / "p.npy")}})


@pytest.mark.parametrize("receiver", ["lmmse", "em-sp", "fse", "pilots"])
def test_kernel_matches_its_prototype(target, receiver, tmp_path):
    frame = with_tracking_pilots(tmp_path) if receiver == "pilots" else frame_for(receiver)
    grid = grid_of(frame, offset_spread=OFFSETS.get(receiver, 900), phase_noise=20)
    grid[frame.is_data.any(axis=(0, 2)), 7] += 9
    chosen = find_receiver(frame.default_receiver if receiver == "pilots" else receiver)
    chains = [
        make_chain(frame, 19, chosen.stages(frame, 19), track_phase=on) for on in (False, True)
    ]
    for chain in chains:
        chain.equalize(grid)
    bare, tracked = (chain.last_symbols() for chain in chains)
    real, imag, sinr = (x[..., : frame.subcarriers] for x in bare.planes())
    expected = track(frame, Symbols(real + 1j * imag, sinr))
    actual, data = kernels.symbol_arrays(frame, tracked), frame.is_data
    assert relative_error(expected.values[data], (real + 1j * imag)[data]) > 0.1
    assert relative_error(actual.values[data], expected.values[data]) < 2e-3
    assert relative_error(actual.sinr[data], expected.sinr[data]) < 2e-3
    assert np.median(actual.sinr[:, :, 7][data[:, :, 7]]) < 0.2 * np.median(actual.sinr[data])


@pytest.mark.parametrize("keys", [{"offset_spread": 300}, {"carrier_leak": -20}], ids=str)
def test_the_sliding_kernel_follows_as_its_prototype_does(target, keys):
    frame = frame_for("sliding")
    grid = grid_of(frame, 37, **keys)
    expected = tracker.estimate(frame, sliding_plan(frame), grid, 0, 4, follows=True).channel
    assert relative_error(mamimo.estimate(frame, grid, "sliding", OFF).channel, expected) > 0.1
    assert relative_error(mamimo.estimate(frame, grid, "sliding").channel, expected) < 5e-3


@pytest.mark.parametrize("kind", [BlockEqualizer, WidebandEqualizer])
def test_miced_follows_as_its_prototype_does(target, kind):
    blocks = kind is BlockEqualizer
    frame = frame_for("miced") if blocks else nr_frame(2, 20, {"additional_position": 0})
    grid = grid_of(frame, 9, 3 if blocks else 1, offset_spread=90 if blocks else 400)
    settings = {"iterations": 1, "reject_interference": False}
    actual = find_receiver("miced", settings).chain(frame, 9).run(grid)
    expected = miced.receive(frame, kind(frame), grid, iterations=1, follows=True)
    for (_, crc, sinr_db), block in zip(actual, expected, strict=True):
        assert (crc, sinr_db) == (block.crc, pytest.approx(block.sinr_db, abs=0.1))


@pytest.mark.parametrize("receiver", RECEIVERS)
def test_every_receiver_follows_each_user_s_offset_and_phase_noise(receiver):
    assert delivered(receiver, 48, 4, offset_spread=OFFSETS[receiver]) == 1
    assert delivered(receiver, 48, 4, phase_noise=20) == 1
    if receiver != "wdrced":
        assert delivered(receiver, 48, 4, OFF, offset_spread=OFFSETS[receiver]) < 0.9


@pytest.mark.parametrize("receiver", RECEIVERS)
@pytest.mark.parametrize("dbc", [-20, -10])
def test_a_carrier_leak_costs_no_transport_block(receiver, dbc):
    assert delivered(receiver, 48, 6, carrier_leak=dbc) == 1


@pytest.mark.parametrize("receiver", RECEIVERS)
@pytest.mark.parametrize("snr_db", [0, 10, 100])
def test_a_steady_user_loses_nothing(receiver, snr_db):
    keys = {"frame": frame_for(receiver).description, "antennas": 16, "snr": snr_db, "figures": []}
    keys |= {
        "receivers": [receiver, {"name": receiver, "label": "off"} | OFF],
        "stop": {"frames": 8},
    }
    on, off = (row["sinr_db"] for row in mamimo.sweep(keys | {"channel": "rayleigh"}).rows)
    assert on > min(off - 0.1, 45)


def test_tracking_pilots_do_not_bend_the_channel_estimate(tmp_path):
    frame = with_tracking_pilots(tmp_path, "16qam")
    assert delivered("lmmse", 8, 25, frame=frame, offset_spread=1000, phase_noise=30) == 1


@pytest.mark.parametrize(
    "name", ["simo_103_180_145", "simo_189_24_145", "simo_24_32_145", "rx_mimo_data_08_02"]
)
def test_captures_from_real_radios_decode(cli, recordings, name):
    stem = recordings.parent / "captures" / name
    options = "--sync", "--truth", f"{stem}.reference.jsonl", "--json"
    truth = cli("receive", f"{stem}.mat", *options).json["truth"]
    assert truth["bits"] == 8832 and truth["bit_errors"] <= 20


@pytest.mark.parametrize("offsets", ["0,2600,-900", "-3000,0,0", "0,1000,0"])
def test_a_user_beyond_the_range_is_named(cli, tmp_path, offsets):
    frame = nr_frame(3, 14, {"length": 1}, resource_blocks=25)
    (path := tmp_path / "f.yaml").write_text(yaml.safe_dump(frame.description))
    keys = "--antennas", 16, "--set", f"user_offsets={offsets}", "--out", tmp_path / "x"
    cli("simulate", "--frame", path, *keys)
    warnings = cli("receive", tmp_path / "x", "--json").json["warnings"]
    beyond = [u for u, hertz in enumerate(offsets.split(",")) if abs(int(hertz)) > 2000]
    assert [text[:16] for text in warnings] == [f"User {user}'s carrier" for user in beyond]
