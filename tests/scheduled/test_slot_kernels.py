import numpy as np
import pytest
from gnuradio import mamimo
from gnuradio.mamimo.chain import prototype
from gnuradio.mamimo.chain.rejection.prototype import reject
from gnuradio.mamimo.errors import InputError
from gnuradio.mamimo.phy import kernels, pusch
from gnuradio.mamimo.phy.stages import Estimate
from gnuradio.mamimo.receivers.linear import least_squares, smoothing
from gnuradio.mamimo.receivers.miced.band import WidebandEqualizer
from gnuradio.mamimo.receivers.wdrced import band as wdrced
from helpers import gaussian, relative_error
from lab_helpers import OFF
from schedule_helpers import (
    Linear,
    filled,
    grant,
    heard,
    kernel_for,
    noisy,
    payload_for,
    random_schedule,
    scheduled,
)

# Partial overlap, two DMRS types, data on another's DMRS, transform precoding and UCI.
MIXED = [
    grant(0, 1, 0, 17, 6, ports=[0, 1], uci={"ack_bits": 2, "csi1_bits": 7}),
    grant(0, 2, 9, 10, 8, ports=[2], dmrs={"additional_position": 2}),
    grant(0, 3, 15, 4, 4, ports=[3], uci={"ack_bits": 5}),
    grant(0, 4, 19, 5, 9, symbols=9, transform_precoding=True),
    grant(0, 5, 20, 3, 9, mapping="B", first_symbol=9, symbols=5, dmrs={"type": 2}),
]


def repeats(slots, **keys):
    """One block, in the usual order of redundancy versions."""
    return [
        grant(slot, rv=(0, 2, 3, 1)[slot % 4], new_data=slot % 4 == 0, **keys)
        for slot in range(slots)
    ]


def test_the_transmitter_equals_its_prototype(tmp_path, rng):
    lines = random_schedule(rng, 25, 14)
    lines = [
        own | {"rv": int(rng.integers(4)), "tbs_lbrm": 30000 * (own["slot"] % 2)} for own in lines
    ]
    hopping = {"transform_precoding": True, "dmrs": {"hopping": "sequence"}}
    lines += [grant(30 + rbs, rbs=rbs, **hopping) for rbs in (1, 2, 3, 4, 5, 12, 20)]
    frame = scheduled(tmp_path, [*lines, grant(60, rbs=24, mcs=20, rv=3, tbs_lbrm=13000)])
    lanes = kernels.first_lanes(frame)
    for own in frame.schedule.grants():
        payload = payload_for(rng, own)
        grid = filled(frame, [own], [payload])[:, own.subcarriers].transpose(2, 0, 1)
        made, expected = (
            grid[lanes[own.user] :][: own.layers],
            pusch.fill(own, payload, frame.period),
        )
        difference, control = made - expected, np.logical_or(*own.control)
        if own.precoded:
            difference = np.fft.ifft(difference, norm="ortho")
        assert np.abs(difference[:, ~control]).max() < 1e-4
        assert (np.abs(difference[:, control]) > 0.05).all()


def mixed_slot(folder, snr_db=12, **channel):
    """With a sixth grant that shares some of its symbols with each of two others."""
    frame = scheduled(
        folder, [*MIXED, grant(0, 6, 21, 2, 3, ports=[2], mapping="B", first_symbol=6, symbols=6)]
    )
    samples = heard(frame, folder, 7, snr_db, **channel)[0]
    return frame, samples, mamimo.demodulate(frame, samples), kernels.allocation(frame).bands


@pytest.mark.parametrize("doppler", [0, 500])
@pytest.mark.parametrize("name", ["lmmse", "ls"])
def test_the_estimators_equal_their_prototypes(tmp_path, target, name, doppler):
    frame, _, grid, bands = mixed_slot(tmp_path, doppler=doppler)
    kernel, solutions = kernel_for(frame, 7, estimator=name, **OFF), smoothing.solve(frame, grid)
    kernel.equalize(grid)
    for index, (band, found) in enumerate(zip(bands, kernel.band_estimates(), strict=True)):
        expected = (
            least_squares.estimate(frame, grid, 0, index)
            if name == "ls"
            else solutions[index].estimate
        )
        actual = Estimate(*found.arrays(band.layout))
        assert 10 * np.log10(actual.noise) == pytest.approx(-12, abs=1)
        assert actual.noise == pytest.approx(expected.noise, rel=1e-3)
        assert relative_error(actual.channel, expected.channel) < 3e-3
        assert relative_error(actual.error, expected.error) < 1e-2


@pytest.mark.parametrize("name", ["lmmse", "zf", "mr", "miced"])
def test_the_chain_equals_its_prototype(tmp_path, target, name):
    frame, _, grid, bands = mixed_slot(tmp_path, -9 if name == "miced" else 12)
    settings = {"iterations": 1} if name == "miced" else {}
    each = [
        WidebandEqualizer(frame, index=i) if settings else Linear(frame, i, name)
        for i in range(len(bands))
    ]
    expected = prototype.receive(frame, each, grid, iterations=len(settings))
    kernel = kernel_for(frame, 7, name, **settings, **OFF)
    for (payload, crc, sinr_db), block in zip(kernel.run(grid), expected, strict=True):
        assert (crc, sinr_db) == (block.crc, pytest.approx(block.sinr_db, abs=0.1))
        assert payload == block.payload or not crc
    assert bool(kernel.last_values().get("iterations_used")) == ("iterations" in settings)


def test_wdrced_equals_its_prototype(tmp_path, target):
    frame, _, grid, bands = mixed_slot(tmp_path, doppler=300)
    found = mamimo.equalize(frame, grid, "wdrced", OFF)
    spread = kernels.first_lanes(frame)[3]
    for index, band in enumerate(bands):
        precoded = [user for user, lane in enumerate(band.lanes) if lane == spread]
        expected = wdrced.equalize(frame, grid, index=index, precoded=precoded).values
        data = band.arrays()[1] > 0
        data[precoded] = False
        actual = found.values[band.lanes, band.first_symbol :, band.first :]
        actual = actual[:, : data.shape[1], : data.shape[2]]
        assert not data.any() or relative_error(actual[data], expected[data]) < 2e-2


def test_rejection_equals_its_prototype(tmp_path, target):
    frame, samples, grid, _ = mixed_slot(tmp_path, interferers=20, tones=10)
    expected = reject(frame, lambda own: mamimo.demodulate(frame, own), samples, grid)
    assert relative_error(expected, grid) > 0.3
    assert (
        relative_error(mamimo.demodulate(frame, samples, reject_interference=True), expected) < 5e-3
    )


def test_soft_combining_equals_its_prototype(tmp_path, rng, target):
    frame, soft = scheduled(tmp_path, repeats(4, mcs=16, uci={"ack_bits": 1})), {}
    kernel, outcomes = kernel_for(frame, 1, **OFF), []
    payload = payload_for(rng, next(frame.schedule.grants()))
    for own in frame.schedule.grants():
        grid = noisy(rng, filled(frame, [own], [payload]), 3)
        ((found, crc, _),) = kernel.run(grid, own.slot)
        (block,) = prototype.receive(frame, Linear(frame, 0), grid, own.slot, 0, harq=soft)
        assert (block.crc, crc and found == payload) == (crc, crc)
        outcomes.append((crc, *kernel.last_repeated()))
    assert outcomes == [(False, False), (False, False), (True, False), (True, True)]


def test_four_transmissions_gain_five_decibels(tmp_path, rng):
    frame = scheduled(tmp_path, repeats(4), resource_blocks=4)
    grants, kernel = list(frame.schedule.grants()), kernel_for(frame, 2)

    def error_rate(snr_db, transmissions):
        failures = 0
        for _ in range(60):
            kernel.forget()
            payload = payload_for(rng, grants[0])
            for own in grants[:transmissions]:
                grid = noisy(rng, filled(frame, [own], [payload]) * [1, 1j], snr_db)
                found, crc, *_ = kernel.run(grid, own.slot)[0]
            assert not crc or found == payload
            failures += not crc
        return failures / 60

    assert error_rate(0.5, 1) > 0.1 > error_rate(-4.5, 4)


@pytest.mark.parametrize("first_snr_db", [-5, 20])
def test_a_new_block_that_is_called_a_retransmission_is_not_taken_for_the_old(
    tmp_path, rng, first_snr_db
):
    frame = scheduled(
        tmp_path, [grant(0), grant(1, rv=2, new_data=False), grant(2, new_data=False)]
    )
    kernel = kernel_for(frame, 1)
    for own, snr_db in zip(frame.schedule.grants(), (first_snr_db, 4, 20), strict=True):
        payload = payload_for(rng, own)
        found, crc, _ = kernel.run(noisy(rng, filled(frame, [own], [payload]), snr_db), own.slot)[0]
        (repeated,) = kernel.last_repeated()
        assert (crc, crc and found == payload, repeated) == (snr_db == 20, snr_db == 20, False)


def test_the_harq_buffers_stay_within_their_bound(tmp_path, rng):
    frame = scheduled(
        tmp_path, [grant(slot, rnti=slot, rbs=1) for slot in range(40)], resource_blocks=1
    )
    kernel, sizes = kernel_for(frame, 1), []
    kernel.limit_harq(10_000)
    for own in frame.schedule.grants():
        assert not kernel.run(gaussian(rng, 14, 12, 1), own.slot)[0][1]
        sizes.append(kernel.harq_bytes())
    assert 8_000 < max(sizes) <= 10_000


@pytest.mark.parametrize("value", [0, 1e-20, 1e8])
def test_silence_and_extreme_levels_pass_no_block(tmp_path, rng, value):
    frame = scheduled(tmp_path, MIXED)
    results = kernel_for(frame, 3, "miced", iterations=1).run(value * gaussian(rng, 14, 288, 3))
    assert [crc for _, crc, _ in results] == [False] * 5


def passes(frame, samples, antennas, name="lmmse", **settings):
    assert samples.shape[1] == antennas
    return sum(
        block.crc for slot in mamimo.receive(frame, samples, name, settings) for block in slot
    )


def test_miced_decodes_what_the_pilots_alone_cannot(tmp_path):
    own = [(1, 0, 9, [0, 1]), (2, 4, 8, [2]), (3, 6, 6, [3])]
    lines = [grant(slot, *mine[:3], 4, ports=mine[3]) for slot in range(8) for mine in own]
    frame = scheduled(tmp_path, lines, dmrs={"additional_position": 0}, resource_blocks=12)
    samples = heard(frame, tmp_path, 32, -14.5)[0]
    assert passes(frame, samples, 32, "miced") >= passes(frame, samples, 32) + 8


def test_an_interferer_is_rejected(tmp_path, rng):
    frame = scheduled(
        tmp_path,
        [grant(slot, rnti, 9 * rnti, 12, ports=[rnti]) for slot in range(3) for rnti in (0, 1)],
    )
    samples = heard(frame, tmp_path, 8, 8)[0]
    samples += 5 * gaussian(rng, len(samples), 1) * gaussian(rng, 8)
    assert (passes(frame, samples, 8), passes(frame, samples, 8, reject_interference=False)) == (
        6,
        0,
    )


def test_a_users_phase_is_followed_beyond_its_only_dmrs(tmp_path):
    frame = scheduled(tmp_path, [grant(rbs=8, mcs=14)], dmrs={"additional_position": 0})
    samples = heard(frame, tmp_path, 4, 20)[0]
    samples *= np.exp(2j * np.pi * 300 / frame.sample_rate * np.arange(len(samples)))[:, None]
    assert (passes(frame, samples, 4), passes(frame, samples, 4, track_phase=False)) == (1, 0)


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        *((name, {}, f"the {name} receiver needs the same users") for name in ("sliding", "em-sp")),
        ("fse", {}, "serves only FBMC"),
        ("wdrced", {"scope": "subcarrier"}, "on each subcarrier alone needs the same users"),
        ("miced", {"equalizer": "blocks"}, "equalizer=blocks needs the same users"),
        ("zf", {}, "4 layers with 3 antennas"),
    ],
)
def test_what_cannot_serve_a_schedule_says_so(tmp_path, name, settings, words):
    with pytest.raises(InputError, match=words):
        mamimo.receiver(scheduled(tmp_path, MIXED), 3, name, settings)
