"""The usual orthogonal pilots: users apart in time, in frequency or in delay."""

from __future__ import annotations

from typing import Annotated, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field

from ...base.arrays import Complex
from ...base.schema import Whole, listed
from ...errors import InputError
from ..nr.gold import gold_qpsk
from . import GridShape, Scheme


def zadoff_chu_book(users: int, length: int) -> Complex:
    """[user, length]: cyclic shifts of the Zadoff-Chu sequence with root 1."""
    n = np.arange(length)
    root = np.exp(-1j * np.pi * n * (n + length % 2) / length)
    return np.array([np.roll(root, user) for user in range(users)])


class _Repeated(Scheme):
    """A pattern that starts at each of the symbols `at`."""

    at: Annotated[list[Whole], BeforeValidator(listed)] = Field([0], min_length=1)

    def pattern(self, shape: GridShape) -> Complex:
        """[user, symbol of the pattern, subcarrier], with NaN for data."""
        raise NotImplementedError

    def pilot_array(self, shape: GridShape) -> Complex:
        # A pseudo-random cover keeps the pilot symbols from being impulses in time.
        pattern = self.pattern(shape) * gold_qpsk(1, shape.subcarriers)
        length, array, free = pattern.shape[1], shape.all_data(), 0
        for start in sorted(self.at):
            if start < free or start + length > shape.symbols:
                raise InputError(
                    f"{length} pilot symbols from symbol {start} overlap others or leave the "
                    f"{shape.symbols} symbols of the frame; change `at`, or add symbols."
                )
            free = start + length
            array[:, start:free] = pattern
        return array


class BlockPilots(_Repeated):
    """Orthogonal sequences over `length` symbols, on every `spacing`-th subcarrier."""

    name: ClassVar[str] = "block"
    length: Whole | None = Field(None, ge=1)
    spacing: Whole = Field(1, ge=1)

    def pattern(self, shape: GridShape) -> Complex:
        length = self.length or shape.users
        if not shape.users <= length <= shape.symbols:
            raise InputError(
                f"a block of {length} pilot symbols must be at least as long as the {shape.users} "
                f"users and fit the {shape.symbols} symbols of the frame; change length or symbols."
            )
        pattern = shape.all_data()[:, :length]
        first = (shape.subcarriers - 1) % self.spacing // 2
        pattern[:, :, first :: self.spacing] = zadoff_chu_book(shape.users, length)[:, :, None]
        return pattern


class Comb(_Repeated):
    """One symbol in which user u has every subcarrier k with k % users == u to itself."""

    name: ClassVar[str] = "comb"

    def pattern(self, shape: GridShape) -> Complex:
        own = np.arange(shape.subcarriers) % shape.users == np.arange(shape.users)[:, None]
        return (np.sqrt(shape.users) * own[:, None, :]).astype(complex)


class CyclicShift(_Repeated):
    """One symbol in which user u sends a common sequence, delayed by u / users of a symbol."""

    name: ClassVar[str] = "cyclic-shift"

    def pattern(self, shape: GridShape) -> Complex:
        turns = np.outer(np.arange(shape.users), np.arange(shape.subcarriers)) / shape.users
        return np.exp(-2j * np.pi * turns)[:, None, :]
