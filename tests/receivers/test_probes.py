"""The probes give stock sinks one user's symbols, channel, SINR and BLER."""

import numpy as np
import pytest
from gnuradio import blocks, gr, mamimo
from helpers import ROOT, flat, link, nr_frame, ofdm_frame, vector_source

PLAIN = {"reject_interference": False}


def probed(samples, receiver, *probes):
    """What each (probe, its port, its sinks) puts out."""
    top = gr.top_block()
    top.connect(vector_source(samples), receiver)
    for probe, port, *sinks in probes:
        top.msg_connect(receiver, port, probe, port)
        for output, sink in enumerate(sinks):
            top.connect((probe, output), sink)
    top.run()
    assert receiver.error() == ""
    return [np.array(sink.data()) for _, _, *sinks in probes for sink in sinks]


@pytest.mark.parametrize("how", [{"threads": 1}, {"threads": 3}, {"fused": False}], ids=str)
def test_the_probes_show_what_the_array_functions_give(how):
    frame = nr_frame(3, dmrs={"additional_position": 2})
    samples, width = link(frame, 5, 15, 4, doppler=300)[0], frame.subcarriers
    symbols, channel, gains = probed(
        samples,
        mamimo.receiver(frame, 5, "lmmse", PLAIN, **how),
        (mamimo.symbol_probe(frame, 1), "probe", blocks.vector_sink_c()),
        (
            mamimo.channel_probe(frame, 5, 2, 4, decibels=False),
            "probe",
            blocks.vector_sink_c(width),
        ),
        (mamimo.channel_probe(frame, 5, 2, 4), "probe", blocks.vector_sink_f(width)),
    )
    values, responses = [], []
    for slot in range(4):
        grid = mamimo.demodulate(frame, samples[frame.samples_in(slot) :], slot=slot)
        values += [*mamimo.equalize(frame, grid, "lmmse", PLAIN, slot=slot)[0][1][frame.is_data[1]]]
        responses += [*mamimo.estimate(frame, grid, "lmmse", PLAIN, slot=slot).channel[7, :, 4, 2]]
    assert symbols == pytest.approx(values, abs=1e-3) and np.abs(symbols).min() > 0
    assert channel == pytest.approx(responses, abs=1e-4)
    assert gains == pytest.approx(20 * np.log10(np.abs(responses)), abs=0.01)


def test_an_estimator_shows_its_channel_and_has_no_symbols():
    frame = nr_frame()
    samples, top = link(frame, 4, 20)[0], gr.top_block()
    estimator, sink = mamimo.pilot_estimator(frame, 4), blocks.vector_sink_c(frame.subcarriers)
    channel, symbols = mamimo.channel_probe(frame, 4, decibels=False), mamimo.symbol_probe(frame)
    top.connect(
        vector_source(samples), mamimo.ofdm_demodulator(frame, 4), estimator, blocks.null_sink(32)
    )
    for probe, end in (channel, sink), (symbols, blocks.null_sink(8)):
        top.msg_connect(estimator, "probe", probe, "probe")
        top.connect(probe, end)
    top.run()
    wanted = mamimo.estimate(frame, mamimo.demodulate(frame, samples), "lmmse", PLAIN).channel
    assert sink.data() == pytest.approx(wanted[7, :, 0, 0], abs=1e-4)
    assert "no symbols" in symbols.error()


@pytest.mark.parametrize("name", ["nr-tdd-cell", "fbmc-4-users"])
def test_each_user_of_a_schedule_or_fbmc_has_a_clean_constellation(name):
    frame = mamimo.load_frame(ROOT / f"examples/{name}.frame.yaml")
    samples, users = link(frame, 16, 40, 20 if frame.scheduled else 1)[0], range(len(frame.senders))
    probes = [(mamimo.symbol_probe(frame, u), "probe", blocks.vector_sink_c()) for u in users]
    response = mamimo.channel_probe(frame, 16), "probe", blocks.vector_sink_f(frame.subcarriers)
    *symbols, gains = probed(samples, mamimo.receiver(frame, 16, "auto"), *probes, response)
    for own in symbols:
        assert np.mean(np.abs(own) ** 2) == pytest.approx(1, abs=0.1) and np.abs(own).min() > 0.04
    rows = gains.reshape(-1, frame.subcarriers)
    assert (rows.max(axis=1) > -30).all() and (rows.min() == -120) == frame.scheduled


@pytest.mark.parametrize("coded", [True, False])
def test_the_link_probe_gives_each_block_s_sinr_and_a_moving_bler(coded):
    frame = nr_frame(2, 14) if coded else ofdm_frame(users=2)
    samples = link(frame, 2, 12, 20, doppler=500)[0]
    probe = mamimo.link_probe(frame, 0, window=4)
    probe.set_user(1.0)
    sinks = blocks.vector_sink_f(), blocks.vector_sink_f()
    sinr, bler = probed(samples, mamimo.receiver(frame, 2), (probe, "pdus", *sinks))
    wanted = flat(mamimo.receive(frame, samples, "lmmse"))[1::2]
    assert sinr == pytest.approx([block.sinr_db for block in wanted], abs=0.01)
    failed = [not block.crc for block in wanted]
    if coded:
        assert 0 < sum(failed) < 20
        assert bler == pytest.approx([np.mean(failed[max(0, i - 3) : i + 1]) for i in range(20)])
    else:
        assert len(bler) == 20 and np.isnan(bler).all()


def test_mistakes_are_named():
    frame = nr_frame()
    with pytest.raises(mamimo.InputError, match=r"user is 2; .* 0 to 1"):
        mamimo.symbol_probe(frame, 2)
    with pytest.raises(mamimo.InputError, match="antenna is 4"):
        mamimo.channel_probe(frame, 4).set_antenna(4)
    wider = mamimo.channel_probe(frame, 8, antenna=7)
    samples = link(frame, 4, 10)[0]
    probed(samples, mamimo.receiver(frame, 4), (wider, "probe", blocks.vector_sink_f(72)))
    assert "fewer antennas" in wider.error()
