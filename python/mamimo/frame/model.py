"""A frame as arrays: all that transmitters and receivers know of a description."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import AfterValidator, Field

from ..base.arrays import Complex, Index, Mask, Real
from ..base.schema import Hertz, Section, Whole
from ..errors import InputError
from .transport import Transport

FORMAT_VERSION = 1
# Paths are expected between these fractions of the cyclic prefix.
DELAY_RANGE = (-0.25, 1.1)
MAX_ANTENNAS = 256
MAX_FFT_SIZE = 16384
MAX_FRAME_VALUES = 1 << 25  # samples in a frame times antennas


def _readable(version: int) -> int:
    if version != FORMAT_VERSION:
        raise ValueError(f"this release reads version {FORMAT_VERSION}, so upgrade gr-mamimo")
    return version


class Description(Section):
    """The keys that every waveform has."""

    format_version: Annotated[Whole, AfterValidator(_readable)] = FORMAT_VERSION
    waveform: str
    sample_rate: Hertz | None = Field(None, gt=0)


@dataclass
class Sender:
    """What a description says of one user: over all its grants, if it has a schedule."""

    rnti: int | None = None  # only in a schedule
    blocks: int = 0  # the transmissions that are described
    layers: int = 1  # the most
    modulations: set[int] = field(default_factory=set)  # in bits for each symbol
    rate_sum: float = 0.0  # of their code rates; 0 if they are uncoded


@dataclass(frozen=True, eq=False, repr=False)
class Frame:
    """What the users send in one frame, at one sample rate. Make it with `load_frame`.

    Pilots and prefixes repeat after `period` frames; a frame's index in that cycle is its slot.
    In a slot, a user sends `pilots * pilot_scrambling[slot] + data_gain * data`.
    """

    name: str  # where the description came from, for messages
    description: dict[str, Any] = field(compare=False)  # checked, with the defaults filled in
    sample_rate: float
    fft_size: int
    cyclic_prefix: Index  # [slot, symbol], in samples
    symbol_phase: Complex  # [slot, symbol]: the factor that the transmitters apply
    window_advance: int  # samples by which the receiver's FFT starts inside the prefix
    pilots: Complex  # [user, symbol, subcarrier]; 0 where the user sends no pilot
    pilot_scrambling: Complex  # [slot, symbol, subcarrier], of unit modulus, common to all users
    data_gain: Real  # [user, symbol, subcarrier]: the amplitude of the data; 0 where there is none
    transports: tuple[Transport, ...]

    scheduled: ClassVar[bool] = False  # whether grants say anew for each frame who sends what

    def __repr__(self) -> str:
        unit = "half symbols" if self.waveform == "fbmc" else "symbols"
        shape = f"{self.users} users, {self.symbols} {unit}, {self.subcarriers} subcarriers"
        return f"<Frame {self.name}: {self.waveform}, {shape}>"

    @property
    def waveform(self) -> str:
        return str(self.description["waveform"])

    @property
    def default_receiver(self) -> str:
        if self.waveform == "fbmc":
            return "fse"
        superimposed = (self.is_data & (self.pilots != 0)).any()
        return "miced" if superimposed else "lmmse"

    @property
    def coded(self) -> bool:
        """Whether its transport blocks have a code and a CRC."""
        return all(transport.coded for transport in self.transports)

    @property
    def users(self) -> int:
        return self.pilots.shape[0]

    @property
    def senders(self) -> list[Sender]:
        """[user], as the PDUs count them."""
        return [
            Sender(None, 1, 1, {part.bits_per_symbol for part in own.parts}, own.rate or 0.0)
            for own in self.transports
        ]

    @property
    def cycle(self) -> int:
        """The frames after which the users send alike again; 0 if they never do."""
        return 1

    @property
    def last(self) -> int:
        """The frames after which nobody sends any more; 0 if there is no end."""
        return 0

    @property
    def sent_powers(self) -> Real:
        """[user]: the mean power of its samples while it sends."""
        energy = (np.abs(self.pilots) ** 2 + self.data_gain**2).sum(axis=(1, 2))
        return energy / (self.lengths[0] - self.cyclic_prefix[0].sum())

    @property
    def most_layers(self) -> int:
        """On one resource element."""
        return self.users

    @cached_property
    def guard(self) -> int:
        """The echoes that the prefixes absorb, in samples. A symbol may share another's prefix."""
        own = self.cyclic_prefix[self.cyclic_prefix > 0]
        return int(own.min()) if own.size else 0

    @cached_property
    def symbol_bits(self) -> Index:
        """[user, symbol]: the bits in each of its QAM symbols."""
        return np.array(
            [
                [bits for _, bits in own.by_symbol] or [own.bits_per_symbol] * self.symbols
                for own in self.transports
            ]
        )

    @property
    def has_square_qam(self) -> bool:
        """Whether each user keeps to one constellation, and none to BPSK."""
        return all(own.bits_per_symbol > 1 and not own.by_symbol for own in self.transports)

    @property
    def delay_range(self) -> Real:
        """The earliest and latest path, as fractions of a symbol without its prefix."""
        return np.array(DELAY_RANGE) * max(1, self.guard) / self.fft_size

    @property
    def symbols(self) -> int:
        return self.pilots.shape[1]

    @property
    def subcarriers(self) -> int:
        return self.pilots.shape[2]

    @property
    def period(self) -> int:
        return len(self.cyclic_prefix)

    @property
    def subcarrier_spacing(self) -> float:
        return self.sample_rate / self.fft_size

    @property
    def bins(self) -> Index:
        """[subcarrier]: the distance from the centre, in subcarrier spacings."""
        return np.arange(self.subcarriers) - self.subcarriers // 2

    @cached_property
    def is_data(self) -> Mask:
        """[user, symbol, subcarrier]. Data fills resource elements in this array's order."""
        return self.data_gain > 0

    @cached_property
    def lengths(self) -> Index:
        """[slot]: the samples in a frame. They differ only at 60 kHz."""
        return (self.cyclic_prefix + self.fft_size).sum(axis=1)

    def with_window(self, advance: int) -> Frame:
        """For a receiver whose FFT starts so many samples inside the prefix."""
        return replace(self, window_advance=advance)

    def pilots_in(self, slot: int) -> Complex:
        """[user, symbol, subcarrier]: the pilots as sent in one slot."""
        return self.pilots * self.pilot_scrambling[slot % self.period]

    def samples_in(self, frames: int) -> int:
        """The length of so many frames, starting at slot 0."""
        cycles, rest = divmod(frames, self.period)
        return cycles * int(self.lengths.sum()) + int(self.lengths[:rest].sum())

    def frames_in(self, samples: int) -> int:
        """The whole frames in so many samples, starting at slot 0."""
        cycles, rest = divmod(samples, int(self.lengths.sum()))
        return cycles * self.period + int((self.lengths.cumsum() <= rest).sum())

    def require(self, *, fbmc: bool, what: str) -> None:
        """Refuses the frame unless its waveform suits `what`, which serves either FBMC or OFDM."""
        if fbmc != (self.waveform == "fbmc"):
            raise InputError(
                f"{self.name}: the waveform is {self.waveform}, and {what} serves only "
                f"{'FBMC' if fbmc else 'OFDM'} frames; use the {self.default_receiver} receiver."
            )

    def require_square_qam(self, what: str) -> None:
        if not self.has_square_qam:
            raise InputError(
                f"{self.name}: {what} decides on one square QAM for each user, and this frame has "
                "BPSK or a modulation that changes; use lmmse, or send only such QAM."
            )

    def require_constant(self, what: str) -> None:
        """Refuses the frame if its users change, which `what` cannot follow."""

    def check_antennas(self, antennas: int) -> None:
        if not 1 <= antennas <= MAX_ANTENNAS:
            raise InputError(f"{antennas} antennas are out of range; use 1 to {MAX_ANTENNAS}.")
        if antennas * int(self.lengths.max()) > MAX_FRAME_VALUES:
            raise InputError(
                f"{self.name}: a frame of {self.lengths.max()} samples at {antennas} antennas is "
                f"over the limit of {MAX_FRAME_VALUES} values; use fewer symbols or antennas."
            )
