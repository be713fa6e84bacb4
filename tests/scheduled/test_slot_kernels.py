import numpy as np
import pytest
from gnuradio import mamimo
from gnuradio.mamimo.errors import InputError
from gnuradio.mamimo.native import native
from gnuradio.mamimo.phy import pusch, schedules
from gnuradio.mamimo.receivers.scheduled import estimator, prototype, regions
from gnuradio.mamimo.receivers.scheduled.plan import slot_plan
from helpers import first_grid, gaussian, nr_keys, relative_error
from schedule_helpers import (
    filled,
    grant,
    heard,
    kernel_for,
    noisy,
    payload_for,
    random_schedule,
    scheduled,
    slot_grids,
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
    lanes = schedules.first_lanes(frame, range(len(frame.schedule.users)))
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


@pytest.mark.parametrize(("method", "doppler"), [("lmmse", 0), ("zf", 500), ("mr", 0)])
def test_the_receiver_equals_its_prototype(tmp_path, target, method, doppler):
    frame = scheduled(tmp_path, MIXED)
    grid, grants = next(slot_grids(frame, heard(frame, tmp_path, 7, 12, doppler=doppler)[0]))
    kernel = kernel_for(frame, 7, method, track_phase=False, reject_interference=False)
    results = kernel.run(grid, grants)
    for region in regions.regions(grants):
        levels = {own: kernel.last_noise(grants.index(own)) for own in region}
        noise, under_data = levels[region[0]][0], {own: pair[1] for own, pair in levels.items()}
        assert 10 * np.log10(noise) == pytest.approx(-12, abs=1)
        channels = estimator.estimate(slot_plan(frame.carrier), grid, region, 10, noise, under_data)
        for own, (values, sinr) in prototype.separate(grid, channels, noise, method).items():
            index, channel = grants.index(own), channels[own]
            expected = np.einsum("uj,jukm->ukm", channel.weights[:, 9], channel.terms)
            assert (
                relative_error(kernel.last_channel(index, 9), expected[:, own.subcarriers]) < 3e-3
            )
            assert relative_error(kernel.last_places(index)[0], values) < 1e-2
            assert relative_error(kernel.last_places(index)[1], sinr) < 1e-2
            if own.rbs < 6:
                block = prototype.decode(own, values, sinr)[0]
                assert block.crc == results[index][1] and (
                    block.payload == results[index][0] or not block.crc
                )


def test_soft_combining_equals_its_prototype(tmp_path, rng, target):
    frame, earlier = scheduled(tmp_path, repeats(4, mcs=16, uci={"ack_bits": 1})), None
    kernel, harq, outcomes = kernel_for(frame, 1), native.HarqTable(), []
    payload = payload_for(rng, next(frame.schedule.grants()))
    for own in frame.schedule.grants():
        (found, crc, _, repeated), *_ = kernel.run(
            noisy(rng, filled(frame, [own], [payload]), 3), [own], harq
        )
        block, earlier = prototype.decode(own, *kernel.last_places(0), earlier)
        assert (block.crc, crc and found == payload) == (crc, crc)
        outcomes.append((crc, repeated))
    assert outcomes == [(False, False), (False, False), (True, False), (True, True)]


def test_four_transmissions_gain_five_decibels(tmp_path, rng):
    frame = scheduled(tmp_path, repeats(4), resource_blocks=4)
    grants, kernel = list(frame.schedule.grants()), kernel_for(frame, 2)

    def error_rate(snr_db, transmissions):
        failures = 0
        for _ in range(60):
            harq, payload = native.HarqTable(), payload_for(rng, grants[0])
            for own in grants[:transmissions]:
                grid = noisy(rng, filled(frame, [own], [payload]) * [1, 1j], snr_db)
                found, crc, *_ = kernel.run(grid, [own], harq)[0]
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
    kernel, harq = kernel_for(frame, 1), native.HarqTable()
    for own, snr_db in zip(frame.schedule.grants(), (first_snr_db, 4, 20), strict=True):
        payload = payload_for(rng, own)
        found, crc, _, repeated = kernel.run(
            noisy(rng, filled(frame, [own], [payload]), snr_db), [own], harq
        )[0]
        assert (crc, crc and found == payload, repeated) == (snr_db == 20, snr_db == 20, False)


def test_the_harq_buffers_stay_within_their_bound(tmp_path, rng):
    frame = scheduled(
        tmp_path, [grant(slot, rnti=slot, rbs=1) for slot in range(40)], resource_blocks=1
    )
    kernel, harq, sizes = kernel_for(frame, 1), native.HarqTable(10_000), []
    for own in frame.schedule.grants():
        assert not kernel.run(gaussian(rng, 14, 12, 1), [own], harq)[0][1]
        sizes.append(harq.bytes())
    assert 8_000 < max(sizes) <= 10_000


@pytest.mark.parametrize("value", [0, 1e-20, 1e8])
def test_silence_and_extreme_levels_pass_no_block(tmp_path, rng, value):
    frame = scheduled(tmp_path, MIXED)
    results = kernel_for(frame, 3, "miced", iterations=1).run(
        value * gaussian(rng, 14, 288, 3), list(frame.schedule.grants())
    )
    assert [crc for _, crc, _, _ in results] == [False] * 5


def test_a_constant_schedule_is_received_as_well_as_a_list_of_users(tmp_path):
    fixed = mamimo.load_frame(nr_keys(4, resource_blocks=24, cell_id=311))
    grid = first_grid(fixed, 16, 4)
    frame = scheduled(tmp_path, [grant(0, 100 + user, 0, 24, ports=[user]) for user in range(4)])
    expected = mamimo.receivers.table.find_receiver("lmmse").whole(fixed, 16).run(grid, 0)
    found = kernel_for(frame, 16).run(grid, list(frame.schedule.grants()))
    assert [block[:2] for block in found] == [(block[0], True) for block in expected]
    assert [block[2] for block in found] == pytest.approx([block[2] for block in expected], abs=0.3)


def passes(frame, samples, antennas, name="lmmse", **settings):
    kernel = kernel_for(frame, antennas, name, **settings)
    return sum(block[1] for slot in slot_grids(frame, samples) for block in kernel.run(*slot))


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
        *(
            (name, {}, f"the {name} receiver needs the same users")
            for name in ("sliding", "em-sp", "wdrced", "fse")
        ),
        ("lmmse", {"estimator": "ls"}, "estimator=ls"),
        ("zf", {}, "4 layers with 3 antennas"),
    ],
)
def test_what_cannot_serve_a_schedule_says_so(tmp_path, name, settings, words):
    with pytest.raises(InputError, match=words):
        mamimo.receiver(scheduled(tmp_path, MIXED), 3, name, settings)
