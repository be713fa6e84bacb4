"""Random legal frames, and what a lab does to them. A seed gives one link."""

import json
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from gnuradio import mamimo
from helpers import gaussian
from impairments import with_offset
from schedule_helpers import random_schedule, sent

FRAMES = 8
LINKS_OF_A_FRAME = 10  # planning a frame costs more than receiving it


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def nr_keys(rng):
    kind, length = pick(rng, 1, 1, 2), pick(rng, 1, 1, 2)
    groups = int(rng.integers(1, kind + 2))
    dmrs = {"type": kind, "length": length, "cdm_groups_without_data": groups}
    dmrs["additional_position"] = int(rng.integers(4 if length == 1 else 2))
    ports = [p for p in range(2 * (kind + 1) * length) if p // 2 % (kind + 1) < groups]
    ports = rng.permutation(ports)[: pick(rng, 1, 2, 2, 3, 4)].tolist()
    users = [
        {"rnti": 100 + port, "port": port, "mcs": int(rng.integers(25))} for port in sorted(ports)
    ]
    return carrier(rng) | {"dmrs": dmrs, "users": users}


def carrier(rng):
    return {
        "waveform": "nr-pusch",
        "subcarrier_spacing": pick(rng, 15000, 15000, 30000, 60000),
        "resource_blocks": pick(rng, 2, 3, 4, 5, 6, 6, 8, 11),
        "cell_id": int(rng.integers(1008)),
    }


def grid_keys(rng, waveform):
    size = pick(rng, 64, 64, 128)
    return {
        "waveform": waveform,
        "sample_rate": 15e3 * size,
        "fft_size": size,
        "subcarriers": int(rng.integers(size // 2, size * 7 // 8)),
        "users": pick(rng, 1, 2, 2, 3, 4),
        "modulation": pick(rng, "qpsk", "16qam", "64qam"),
        "coding": {"ldpc": pick(rng, 0.33, 0.5, 0.75)},
    }


def ofdm_keys(rng):
    keys, symbols = grid_keys(rng, "ofdm"), int(rng.integers(9, 17))
    at = pick(rng, [0], [1], [0, symbols // 2 + 1])
    pilots = pick(
        rng,
        *({"scheme": name, "at": at} for name in ("block", "comb", "cyclic-shift")),
        {"scheme": "scattered", "count": keys["subcarriers"] // max(keys["users"], 2)},
        {"scheme": "reference"},
        {"scheme": "regular"},
    )
    prefix = keys["fft_size"] // pick(rng, 4, 8, 12)
    return keys | {"cyclic_prefix": prefix, "symbols": symbols, "pilots": pilots}


def fbmc_keys(rng):
    keys = grid_keys(rng, "fbmc") | {"symbols": pick(rng, 24, 32), "pilots": {"symbols": 2}}
    return keys | {"subcarriers": keys["subcarriers"] // 4 * 4}


def schedule_keys(rng, folder):
    keys, path = carrier(rng), folder / f"{rng.integers(1 << 60)}.jsonl"
    grants = random_schedule(rng, FRAMES, keys["resource_blocks"])
    path.write_text("".join(json.dumps(own) + "\n" for own in grants))
    return keys | {"schedule": str(path)}


def receivers_of(keys):
    if keys["waveform"] != "ofdm":
        nr = ["lmmse", "lmmse", "zf", "mr", "wdrced", "miced"]
        return nr if keys["waveform"] == "nr-pusch" else ["fse"]
    special = {"scattered": ["em-sp"], "reference": ["sliding"]}
    return special.get(keys["pilots"]["scheme"], ["lmmse", "zf", "wdrced", "semi-blind", "miced"])


@lru_cache(1)
def transmission(number, folder):
    """The keys, the frame, its samples [sample, layer], and the frame of each payload."""
    rng = np.random.default_rng([0, number])
    while True:
        draw = pick(rng, *[nr_keys] * 3, *[ofdm_keys] * 3, fbmc_keys, None, None)
        keys = draw(rng) if draw else schedule_keys(rng, folder)
        try:
            frame = mamimo.load_frame(keys)
            mamimo.synchronizer(frame, frame.users)
        except mamimo.InputError:
            continue
        if frame.scheduled:
            samples, truth = sent(frame, folder, FRAMES)
            return keys, frame, samples, {own: slot for (slot, _), own in truth.items()}
        payloads = mamimo.random_payloads(frame, FRAMES, seed=number)
        truth = {own.hex(): n for n, row in enumerate(payloads) for own in row}
        return keys, frame, mamimo.transmit(frame, payloads), truth


def impairment(rng, frame):
    spacing, rate = frame.subcarrier_spacing, frame.sample_rate
    return pick(
        rng,
        {"interferers": [int(rng.integers(25))]},
        {"interferers": [int(rng.integers(25))], "interferer_duty": 0.2},
        {"tones": [int(rng.integers(20))]},
        {"offset_spread": round(rng.uniform(0, 0.01) * spacing)},
        {"delay_range": float(rng.uniform(0, 2) / rate)},
        {"doppler": round(rng.uniform(0, 0.004) * spacing)},
        {"phase_noise": round(rng.uniform(0, 2), 1)},
        {"iq_image": -int(rng.integers(22, 45))},
        {"carrier_leak": -int(rng.integers(15, 40))},
        {"back_off": int(rng.integers(4, 12))},
        {"adc_bits": int(rng.integers(5, 13))},
    )


class Link(NamedTuple):
    seed: int
    keys: dict
    method: str
    antennas: int
    snr_db: int
    channel: dict
    silent: list  # layers
    offset: float  # of the carrier, in subcarriers
    cut: tuple  # samples, from the start and from the end
    pause: tuple  # the frame that it comes before, and its samples

    def heard(self, folder, more_db=0):
        _, frame, samples, _ = transmission(self.seed // LINKS_OF_A_FRAME, folder)
        samples = samples * ~np.isin(np.arange(frame.users), self.silent)
        snr_db = self.snr_db + more_db
        return mamimo.propagate(
            frame, samples, self.antennas, snr_db=snr_db, seed=self.seed, **self.channel
        )

    def captured(self, frame, samples):
        """As a radio gives them, and the frames that are whole in that."""
        first, end = self.cut[0], len(samples) - self.cut[1]
        edges = [frame.samples_in(n) for n in range(FRAMES + 1)]
        whole = {n for n in range(FRAMES) if first <= edges[n] and edges[n + 1] <= end}
        at, count = edges[self.pause[0]], self.pause[1]
        noise = gaussian(np.random.default_rng(self.seed), count, self.antennas)
        pieces = samples[first:at], noise * 10 ** (-self.snr_db / 20), samples[at:end]
        if count and frame.waveform == "fbmc":  # its frames reach into each other
            whole -= {self.pause[0] - 1, self.pause[0]}
        return with_offset(frame, np.concatenate(pieces), self.offset), whole


def random_link(seed, folder):
    keys, frame, _, _ = transmission(seed // LINKS_OF_A_FRAME, folder)
    rng, length = np.random.default_rng([1, seed]), int(frame.lengths[0])
    antennas = pick(rng, 1, 2, 2, 3, 4, 4, 4, 5, 6, 8, 8, 8, 12, 16, 17, pick(rng, 24, 32, 64))
    antennas = max(antennas, frame.users)
    method = pick(rng, *receivers_of(keys))
    try:
        mamimo.receiver(frame, antennas, method, threads=1)
    except mamimo.InputError:
        method = frame.default_receiver
    spread = float(rng.uniform(0.1, 1) * frame.fft_size / 150 / frame.sample_rate)
    channel = pick(
        rng, {"model": "rayleigh"}, *({"model": f"tdl-{m}", "delay_spread": spread} for m in "acd")
    )
    for _ in range(pick(rng, 0, 1, 1, 2, 2)):
        channel |= impairment(rng, frame)
    silent = rng.permutation(frame.users)[1 : pick(rng, 1, 1, 1, 2, 3)].tolist()
    reach = mamimo.synchronizer(frame, antennas).status()
    offset = pick(rng, 0, 1, 1) * rng.uniform(-0.9, 0.9) * reach["frequency_range_hz"]
    cut = [pick(rng, 0, int(rng.integers(80)), int(rng.integers(length))) for _ in range(2)]
    pause = int(rng.integers(1, FRAMES)), pick(rng, 0, 0, 0, int(rng.integers(3 * length)))
    return Link(
        seed,
        keys,
        method,
        antennas,
        int(rng.integers(61)),
        channel,
        silent,
        round(offset / frame.subcarrier_spacing, 3),
        tuple(cut),
        pause,
    )
