"""Files as testbeds' recorders write them, from parts [sample, antenna, 2]."""

import struct

import h5py
import numpy as np


def shorts(samples):
    return (np.stack([samples.real, samples.imag], -1) * 32767).round().astype("<i2")


def digital_rf(path, parts, index, rate=3_840_000):
    with h5py.File(path, "w") as file:
        pairs = np.ascontiguousarray(parts).view([("r", parts.dtype), ("i", parts.dtype)])
        data = file.create_dataset("rf_data", data=pairs[..., 0])
        data.attrs.update(sample_rate_numerator=3 * rate, sample_rate_denominator=3)
        file["rf_data_index"] = np.array(index, "u8")


def renew(path, slots, schedule, **attributes):
    """slots: [frame, slot, sample, antenna, 2], in the order of the schedule's P and U."""
    letters = np.array([letter for letter in schedule if letter in "PU"])
    stored = slots.transpose(0, 1, 3, 2, 4).reshape(len(slots), 1, len(letters), slots.shape[3], -1)
    with h5py.File(path, "w") as file:
        group = file.create_group("Data")
        group.attrs.update({key: [value] for key, value in attributes.items()})
        group.attrs["BS_FRAME_SCHED"] = [schedule]
        for name, letter in (("Pilot_Samples", "P"), ("UplinkData", "U")):
            own = stored[:, :, letters == letter]
            chunks = 1, 1, 1, 1, own.shape[4]
            data = group.create_dataset(name, (len(own) + 9, *own.shape[1:]), ">i2", chunks=chunks)
            data[: len(own)] = own


def kraken(samples, rate, length):
    fields = 0x2BF7B95A, 0, b"k", 0, samples.shape[1], 0, 3_500_000_000, rate, rate, length
    header = struct.pack("II16sIIIQQQIQIIQII", *fields, 0, 0, 0, 0, 3, 32).ljust(1024, b"\0")
    parts = samples.astype("<c8").reshape(-1, length, samples.shape[1])
    return b"".join(header + part.T.tobytes() for part in parts)


def vita49(parts, length, word=0x1860, header_words=7):
    """parts: [sample, 2] of one antenna."""
    return b"".join(
        struct.pack(">HH", word | n % 16, header_words + length)
        + bytes(4 * header_words - 4)
        + own.astype(">i2").tobytes()
        for n, own in enumerate(parts.reshape(-1, length, 2))
    )
