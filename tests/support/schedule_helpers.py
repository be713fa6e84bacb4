"""Schedules, and the signals that they make."""

import json

import numpy as np
from gnuradio import blocks, gr, mamimo
from gnuradio.mamimo.phy import kernels
from gnuradio.mamimo.receivers.linear import smoothing
from gnuradio.mamimo.receivers.linear.detector import detect
from gnuradio.mamimo.receivers.table import find_receiver
from helpers import gaussian, read_lines


def cell_keys(**keys):
    return {
        "waveform": "nr-pusch",
        "subcarrier_spacing": 15000,
        "resource_blocks": 24,
        "cell_id": 311,
    } | keys


def grant(slot=0, rnti=100, first_rb=0, rbs=4, mcs=10, **keys):
    return {"slot": slot, "rnti": rnti, "first_rb": first_rb, "rbs": rbs, "mcs": mcs} | keys


def scheduled(folder, grants, **keys):
    path = folder / "cell.grants.jsonl"
    path.write_text("".join(json.dumps(own) + "\n" for own in grants))
    return mamimo.load_frame(cell_keys(schedule=path, **keys))


def random_grant(rng, slot, rnti, ports, width, dmrs):
    """Legal on its own. It takes its layers' ports from the end of `ports`."""
    precoded = dmrs["type"] == 1 and dmrs["cdm_groups_without_data"] == 2 and rng.random() < 0.3
    rbs = int(rng.integers(1, width + 1))
    while precoded and 30**8 % rbs:
        rbs -= 1
    layers = 1 if precoded else int(rng.integers(1, min(4, len(ports)) + 1))
    keys = {"ports": [ports.pop() for _ in range(layers)], "transform_precoding": bool(precoded)}
    keys["dmrs"] = dmrs | {"hopping": str(rng.choice(["none", "group", "sequence"]))}
    if rng.random() < 0.5:
        sizes = rng.integers([6, 25, 12]).tolist()
        keys["uci"] = dict(zip(("ack_bits", "csi1_bits", "csi2_bits"), sizes, strict=True))
        keys["uci"] |= {"ack_beta": 2, "csi1_beta": 1.25, "csi2_beta": 1.25, "scaling": 0.2}
    table = int(rng.integers(1, 4))
    first = int(rng.integers(width - rbs + 1))
    return grant(
        slot, rnti, first, rbs, int(rng.integers([0, 17, 13, 22][table])), mcs_table=table, **keys
    )


def random_schedule(rng, slots, width=24):
    """Users that overlap in part, with the DMRS of any type in the same symbols."""
    grants = []
    for slot in range(slots):
        kind, length = rng.integers(1, 3, 2).tolist()
        groups = int(rng.integers(1, kind + 2))
        dmrs = {"type": kind, "length": length, "cdm_groups_without_data": groups}
        dmrs |= {"additional_position": int(rng.integers(4 if length == 1 else 2))}
        dmrs |= {"scrambling_id": int(rng.integers(1008)), "n_scid": int(rng.integers(2))}
        time = {"symbols": int(rng.integers(6, 15))}
        if rng.random() < 0.5:
            time |= {"mapping": "B", "first_symbol": int(rng.integers(15 - time["symbols"]))}
        every = range(2 * (kind + 1) * length)
        ports = rng.permutation([p for p in every if p // 2 % (kind + 1) < groups]).tolist()
        for rnti in rng.permutation(3)[: rng.integers(slot == 0, 4)].tolist():
            if ports:
                grants.append(random_grant(rng, slot, 100 + rnti, ports, width, dmrs) | time)
    return grants


def tdd_schedule(rng, slots, rbs=(2, 8), **keys):
    """Two users on the two halves of the carrier, in two slots of ten."""
    return [
        grant(
            slot,
            100 + user,
            12 * user + int(rng.integers(4)),
            int(rng.integers(*rbs)),
            int(rng.integers(4, 12)),
            **keys,
        )
        for slot in range(slots)
        for user in range(2)
        if slot % 10 >= 8
    ]


def sent(frame, folder, slots=0):
    """The Transmitter block's samples [sample, layer], and its payloads by slot and RNTI."""
    top, users = gr.top_block(), mamimo.transmitter(frame, frames=slots, seed=5)
    sink, log = blocks.vector_sink_c(frame.users), mamimo.block_log(folder / "truth.jsonl")
    top.connect(users, sink)
    top.msg_connect(users, "pdus", log, "pdus")
    top.run()
    truth = {(x["slot"], x["rnti"]): x["payload"] for x in read_lines(folder / "truth.jsonl")}
    return np.array(sink.data(), np.complex64).reshape(-1, frame.users), truth


def heard(frame, folder, antennas, snr_db, slots=0, **channel):
    samples, truth = sent(frame, folder, slots)
    channel = {"delay_spread": 100e-9} | channel
    return mamimo.propagate(frame, samples, antennas, "tdl-c", snr_db, seed=3, **channel), truth


def passed(lines):
    return {(x["slot"], x["rnti"]): x["payload"] for x in lines if x["crc"]}


def payload_for(rng, own):
    return rng.bytes(own.payload_bits // 8)


def filled(frame, grants, payloads):
    """[symbol, subcarrier, layer]."""
    return kernels.grid_array(frame, kernels.filled_grid(frame, payloads, grants[0].slot, grants))


def noisy(rng, grid, snr_db):
    return grid + 10 ** (-snr_db / 20) * gaussian(rng, *grid.shape)


def kernel_for(frame, antennas, name="lmmse", **settings):
    return find_receiver(name, settings).chain(frame, antennas)


class Linear:
    """The prototype of a linear receiver on one band."""

    def __init__(self, frame, index, method="lmmse"):
        self.frame, self.index, self.method = frame, index, method

    def start(self, grid, slot):
        band, _, _, estimate = smoothing.solve(self.frame, grid, slot)[self.index]
        return detect(grid[band.area], estimate, self.method, band.spans)
