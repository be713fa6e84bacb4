"""Finding and keeping frames beside interference, through pauses, and by their data."""

import numpy as np
import pytest
from gnuradio import mamimo
from gnuradio.mamimo.blocks.sync import plan_for
from gnuradio.mamimo.native import native
from gnuradio.mamimo.sync import lattice, prototype
from gnuradio.mamimo.sync.health import antenna_faults
from gnuradio.mamimo.sync.plan import least_offset_share, offset_span
from gnuradio.mamimo.sync.whitening import whiten
from helpers import gaussian, link, nr_frame, ofdm_frame, relative_error
from impairments import noise_like, synchronised, with_offset

CODED = {"coding": {"ldpc": 0.5}, "fft_size": 128, "subcarriers": 100, "cyclic_prefix": 12}
FRAMES = {
    "nr": nr_frame,
    "ofdm": lambda: ofdm_frame(**CODED),
    "fbmc": lambda: mamimo.load_frame(mamimo.example("fbmc-4-users.frame.yaml")),
}
INTERFERENCE = {
    "noise-like": {"interferers": 20},
    "tone": {"tones": 10},
    "bursts": {"interferers": 25, "interferer_duty": 0.3},
}


def one_subcarrier(users):
    keys = {"fft_size": 256, "subcarriers": 150, "cyclic_prefix": 20, "symbols": 14}
    return ofdm_frame(**keys, users=users, coding={"ldpc": 0.5}, pilots={"scheme": "reference"})


def assert_all_found(frame, samples, cut=777, offset=1.3):
    """The frames after the first are found, each once, in its place and at its offset."""
    plan, taken = plan_for(frame), with_offset(frame, samples, offset)[cut:]
    known = least_offset_share(frame), offset_span(frame)
    found = native.find_frames(native.SyncPlan(plan), taken, *known, 100)
    assert len(found) == frame.frames_in(len(samples)) - 1
    for number, (start, slot, frequency, _, offsets) in enumerate(found, 1):
        assert -0.75 * plan.zone <= start + cut - frame.samples_in(number) <= 3
        assert slot == number % frame.period and not any(offsets)
        assert abs(frequency * frame.fft_size - offset) < 0.01


@pytest.mark.parametrize(("antennas", "snr_db"), [(2, 15), (5, 5), (17, 0), (64, -3)])
@pytest.mark.parametrize("kind", INTERFERENCE)
@pytest.mark.parametrize("name", ["nr", "ofdm"])
def test_frames_are_found_under_interference(name, kind, antennas, snr_db):
    frame = FRAMES[name]()
    samples, _ = link(frame, antennas, snr_db, frames=6, **INTERFERENCE[kind])
    assert_all_found(frame, samples)
    monitor = native.AntennaMonitor(antennas)
    monitor.observe(samples)
    assert antenna_faults(monitor.moments()) == []


@pytest.mark.parametrize("kind", INTERFERENCE)
def test_fbmc_frames_are_found_under_interference(kind):
    frame = FRAMES["fbmc"]()
    assert_all_found(frame, link(frame, 24, 12, frames=6, **INTERFERENCE[kind])[0])


@pytest.mark.parametrize("delay", [0, 61])
def test_frames_are_found_beside_a_louder_cell(delay):
    frame, other = nr_frame(resource_blocks=12), nr_frame(resource_blocks=12, cell_id=8)
    louder = np.roll(link(other, 16, 60, frames=6, seed=2)[0], delay, 0)
    assert_all_found(frame, link(frame, 16, 5, frames=6)[0] + 6 * louder)


def test_the_crowded_reference_capture_keeps_its_lock(cli, recordings):
    summary = cli("receive", recordings / "nr-64x8-crowded.sigmf-meta", "--sync", "--json").json
    assert (summary["frames"], summary["gaps"], summary["antenna_faults"]) == (20, 0, [])


@pytest.mark.parametrize("antennas", [1, 3, 8, 9, 35])
def test_the_whitener_is_the_prototypes(antennas, target):
    samples, _ = link(nr_frame(), antennas, 5, interferers=20, tones=25)
    got, expected = native.sync_whiten(samples), whiten(samples)
    assert relative_error(abs(got), abs(samples)) > 0.5
    # Beams of nearly equal power may mix, which leaves their products over the antennas alone.
    products = [np.einsum("nm,nm->n", x[1:], x[:-1].conj()) for x in (got, expected)]
    assert relative_error(*products) < 5e-3


def test_the_fit_to_the_lattice_is_the_prototypes(target):
    frame = one_subcarrier(3)
    plan, (samples, _) = plan_for(frame), link(frame, 19, 15, frames=2)
    by_chance = 1.7 / np.sqrt(6 * len(plan.lattice.places))
    fits = []
    for centre in (2, 278):
        spectra = prototype._spectra(plan, samples, prototype.Guess(centre, 0, 1e-5))
        fits.append(lattice.lattice_fit(plan.lattice, spectra.reshape(-1, 19)))
        score = native.sync_match(native.SyncPlan(plan), samples, centre, 0, 1e-5)[0]
        assert score + by_chance == pytest.approx(fits[-1], abs=2e-3)
    assert fits[0] > 0.4 > 0.2 > fits[1]


@pytest.mark.parametrize("offset", [-2, 0.49])
@pytest.mark.parametrize(("users", "antennas"), [(1, 2), (2, 8), (7, 24)])
def test_a_frame_with_one_pilot_subcarrier_is_found_by_its_data(users, antennas, offset):
    frame = one_subcarrier(users)
    samples, _ = link(frame, antennas, 15, frames=5, offset_spread=100)
    assert_all_found(frame, samples, offset=offset)


@pytest.mark.parametrize("change", [-276, -1500, 552, 5000])
def test_such_a_frame_is_found_again_within_two_after_lost_or_added_samples(change, rng):
    frame = one_subcarrier(2)
    samples, _ = link(frame, 8, 15, frames=10)
    at, length = frame.samples_in(4) + 900, frame.lengths[0]
    added = noise_like(rng, samples, max(0, change), 15)
    taken = np.vstack([samples[:at], added, samples[at - min(0, change) :]])
    known = least_offset_share(frame), offset_span(frame)
    found = native.find_frames(native.SyncPlan(plan_for(frame)), taken, *known, 100)
    starts = np.array([start for start, *_ in found])
    for number in (0, 1, 2, 3, 6, 7, 8, 9):
        assert abs(starts - number * length - change * (number > 4)).min() < 10


def test_noise_is_not_taken_for_such_a_frame(rng):
    frame = one_subcarrier(2)
    known = least_offset_share(frame), offset_span(frame)
    other = link(ofdm_frame(fft_size=256, subcarriers=150, cyclic_prefix=20, symbols=9), 8, 15, 4)[
        0
    ]
    samples = np.vstack([gaussian(rng, 30_000, 8), other])
    assert native.find_frames(native.SyncPlan(plan_for(frame)), samples, *known, 100) == []


@pytest.mark.parametrize("pause", [150, 1000, 9001])
@pytest.mark.parametrize("name", FRAMES)
def test_pauses_between_bursts_are_no_losses(name, pause, rng, tmp_path):
    frame = FRAMES[name]()
    burst, payloads = link(frame, 12, 20, frames=2)
    pieces = [p for _ in range(4) for p in (noise_like(rng, burst, pause, 20), burst)]
    got = synchronised(frame, np.vstack([*pieces, pieces[0]]), tmp_path)
    assert got.right(payloads * 4) == list(range(8))
    counts = [got.status[key] for key in ("gaps", "samples_lost", "frames_lost", "pauses")]
    assert (counts, got.faults) == ([0, 0, 0, 3], [])


@pytest.mark.parametrize("filler", [0, 0.1, 10])
@pytest.mark.parametrize("name", ["nr", "ofdm"])
def test_idle_frames_keep_their_numbers_and_are_no_losses(name, filler, rng, tmp_path):
    frame = FRAMES[name]()
    samples, payloads = link(frame, 4, 20, frames=15)
    for first in (2, 7):
        idle = samples[frame.samples_in(first) : frame.samples_in(first + 3)]
        idle[:] = filler * gaussian(rng, len(idle), 1) * 1j ** np.arange(4)
    got = synchronised(frame, samples, tmp_path)
    assert got.right(payloads) == [0, 1, 5, 6, *range(10, 15)]
    counts = [got.status[key] for key in ("gaps", "samples_lost", "frames_lost", "frames_idle")]
    assert (counts, got.faults) == ([0, 0, 0, 6], [])


def test_a_silent_user_gets_no_offset_and_no_delay(tmp_path):
    frame = nr_frame(3, resource_blocks=24)
    sent = mamimo.transmit(frame, mamimo.random_payloads(frame, 8)) * [1, 0, 1]
    status = synchronised(frame, mamimo.propagate(frame, sent, 8, "tdl-c", 20), tmp_path).status
    for key in ("user_frequency_offsets_hz", "user_delays_samples"):
        assert [value is None for value in status[key]] == [False, True, False]


@pytest.mark.parametrize("datatype", ["cf32", "ci16"])
def test_clipping_at_a_twelve_bit_converters_limit_is_named(datatype, rng):
    parts = (rng.standard_normal((30_000, 3, 2)) * [[400], [700], [0.8]]).round().clip(-2048, 2047)
    monitor = native.AntennaMonitor(3)
    monitor.observe(parts.astype("i2") if datatype == "ci16" else (parts @ [1, 1j]).astype("c8"))
    faults = antenna_faults(monitor.moments())
    assert [fault["antenna"] for fault in faults if fault["fault"] == "clipping"] == [1]


@pytest.mark.parametrize("period", [7 * 256, 7680, 76800])
def test_a_looped_signal_clips_only_where_it_does(period, rng):
    parts = 0.1 * rng.standard_normal((period, 16, 2), np.float32)
    parts[:, 3] = parts[:, 3].clip(-0.12, 0.12)
    monitor = native.AntennaMonitor(16)
    for _ in range(3_000_000 // period):
        monitor.observe(parts.view(np.complex64)[..., 0])
    assert [fault["antenna"] for fault in antenna_faults(monitor.moments())] == [3]
