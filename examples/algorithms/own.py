"""An estimator and a detector in NumPy, for the `custom` receiver. See docs/python.md."""

import numpy as np


def windowed_least_squares(frame, grid, slot, width=12):
    """Fits one channel to the pilots in each `width` subcarriers."""
    pilots = np.where(frame.is_data.any(axis=0), 0, frame.pilots_in(slot))
    channel = np.zeros((frame.subcarriers, grid.shape[2], frame.users), complex)
    for first in range(0, frame.subcarriers, width):
        part = slice(first, first + width)
        sent = pilots[:, :, part].reshape(frame.users, -1).T
        channel[part] = (np.linalg.pinv(sent) @ grid[:, part].reshape(len(sent), -1)).T
    return channel


class RegularisedZeroForcing:
    """Zero forcing with `loading` times the noise on the diagonal; 1 is LMMSE."""

    def __init__(self, loading=1.0):
        self.loading = loading

    def __call__(self, frame, grid, channel, noise):
        matched = channel.conj().swapaxes(-1, -2)
        gram = matched @ channel
        inverse = np.linalg.inv(gram + self.loading * noise * np.eye(frame.users))
        gain = np.einsum("tkuv,tkvu->tku", inverse, gram).real
        return ((inverse @ (matched @ grid[..., None]))[..., 0] / gain).transpose(2, 0, 1)
