"""A payload to coded bits and back: CRCs, segmentation, rate matching and scrambling.

TS 38.212 6.2 and TS 38.211 6.3.1.1.
"""

from __future__ import annotations

from itertools import islice
from typing import Literal

import numpy as np

from ..base.arrays import Bits, Complex, Index, Real
from ..frame.transport import BLOCK_CRC_BITS, Transport
from . import ldpc, qam
from .stages import TransportBlock

CRC16, CRC24A, CRC24B = 0x11021, 0x1864CFB, 0x1800063
ITERATIONS = 20


def crc(bits: Bits, polynomial: int) -> Bits:
    """The parity of TS 38.212 5.1. It is all zero for bits that end in their own parity."""
    length, register = polynomial.bit_length() - 1, 0
    for bit in (*bits.tolist(), *[0] * length):
        register = register << 1 | bit
        if register >> length:
            register ^= polynomial
    return (register >> np.arange(length)[::-1] & 1).astype(np.uint8)


def _block_polynomial(transport: Transport) -> int:
    return CRC24B if transport.code_blocks > 1 else _payload_polynomial(transport)


def _payload_polynomial(transport: Transport) -> int:
    return CRC24A if transport.crc_bits == 24 else CRC16


def _sent_positions(transport: Transport, places: int) -> Index:
    """Where in the word each sent bit of a code block lies (5.4.2.1 and 5.4.2.2)."""
    code = transport.code
    every = 2 * code.lifting + np.roll(np.arange(transport.buffer_bits), -transport.buffer_start)
    filler = (every >= transport.message_bits) & (every < code.message_columns * code.lifting)
    return np.resize(every[~filler], (transport.bits_per_symbol, places)).T.ravel()


def _bit_order(transport: Transport) -> Literal["big", "little"]:
    return "little" if transport.lsb_first else "big"


def modulate(transport: Transport, payload: bytes) -> Complex:
    """[place]: the data symbols of one frame."""
    parts = transport.parts
    ends = np.cumsum([part.places * part.bits_per_symbol for part in parts])
    pairs = zip(np.split(encode(transport, payload), ends[:-1]), parts, strict=True)
    return np.concatenate([qam.modulate(bits, part.bits_per_symbol) for bits, part in pairs])


def _demap(transport: Transport, values: Complex, sinr: Real) -> tuple[Real, float]:
    """Each modulation's stretch alone. The SINR is that of their mean squared error."""
    parts = transport.parts
    ends = np.cumsum(places := [part.places for part in parts])[:-1]
    stretches = np.split(values, ends), np.split(sinr, ends), (p.bits_per_symbol for p in parts)
    llrs, levels = zip(*map(qam.demap, *stretches), strict=True)
    if len(parts) == 1:
        return llrs[0], levels[0]
    ratios = 10 ** (np.array(levels) / 10)
    mean = np.average(ratios, weights=places / (1 + ratios))
    return np.concatenate(llrs), float(10 * np.log10(mean))


def encode(transport: Transport, payload: bytes) -> Bits:
    """The scrambled bits of one frame."""
    bits = np.unpackbits(np.frombuffer(payload, np.uint8), bitorder=_bit_order(transport))
    bits = bits[: transport.payload_bits]
    if not transport.coded:
        return bits ^ transport.scrambling
    bits = np.concatenate([bits, crc(bits, _payload_polynomial(transport))])
    sent = []
    messages = np.split(bits, transport.code_blocks)
    for message, places in zip(messages, transport.block_places, strict=True):
        if transport.code_blocks > 1:
            message = np.concatenate([message, crc(message, CRC24B)])
        sent.append(ldpc.encode(transport.code, message)[_sent_positions(transport, places)])
    return np.concatenate(sent) ^ transport.scrambling


def soft_words(
    transport: Transport, llrs: Index, earlier: list[Index] | None = None
) -> list[Index]:
    """Each code block's ratios, from descrambled ones and from the `earlier` transmissions'.

    A word ends with the last column that has been sent.
    """
    code, words = transport.code, []
    ends = np.cumsum(transport.block_places[:-1], dtype=int) * transport.bits_per_symbol
    for index, own in enumerate(np.split(llrs, ends)):
        positions = _sent_positions(transport, len(own) // transport.bits_per_symbol)
        before = earlier[index] if earlier else np.zeros(0, int)
        columns = max(code.message_columns + ldpc.CORE_ROWS, positions.max() // code.lifting + 1)
        word = np.bincount(positions, own, max(columns * code.lifting, len(before)))
        word[: len(before)] += before
        word[transport.message_bits : code.message_columns * code.lifting] = 127
        words.append(word.clip(-128, 127).astype(np.int8))
    return words


def _decode_word(transport: Transport, word: Index, iterations: int) -> tuple[Bits, bool, Index]:
    """The message, whether it passed, and the decoder's beliefs."""
    code = transport.code
    rows = len(word) // code.lifting - code.message_columns
    whole = np.pad(word, (0, code.columns * code.lifting - len(word)))
    for beliefs, settled in islice(ldpc.iterate(code, whole, rows), iterations):
        message = (beliefs[: transport.message_bits] < 0).astype(np.uint8)
        # A CRC alone would pass silence, and one wrong word in 65536 on every iteration.
        if settled and not crc(message, _block_polynomial(transport)).any():
            return message, True, beliefs
    return message, False, beliefs


def decode_words(
    transport: Transport, words: list[Index], iterations: int = ITERATIONS
) -> tuple[bytes, bool, Index]:
    """The payload, whether it passed, and the decoder's beliefs in the bits that were sent."""
    messages, passes, beliefs = zip(
        *(_decode_word(transport, w, iterations) for w in words), strict=True
    )
    kept = transport.message_bits - (BLOCK_CRC_BITS if len(words) > 1 else 0)
    bits = np.concatenate([message[:kept] for message in messages])
    passed = all(passes) and not crc(bits, _payload_polynomial(transport)).any()
    pairs = zip(beliefs, transport.block_places, strict=True)
    sent = np.concatenate([own[_sent_positions(transport, places)] for own, places in pairs])
    return np.packbits(bits[: transport.payload_bits]).tobytes(), passed, sent


def decode_softly(
    transport: Transport, values: Complex, sinr: Real, iterations: int = ITERATIONS
) -> tuple[TransportBlock, Real]:
    """As decode, with the ratios log(P0 / P1) of the sent bits after decoding."""
    llrs, sinr_db = _demap(transport, values, sinr)
    if not transport.coded:
        packed = np.packbits((llrs < 0) ^ transport.scrambling, bitorder=_bit_order(transport))
        block = TransportBlock(packed.tobytes(), None, sinr_db)
        return block, ldpc.quantize(llrs) / ldpc.STEPS_PER_NAT
    signs = 1.0 - 2.0 * transport.scrambling
    words = soft_words(transport, ldpc.quantize(signs * llrs))
    payload, passed, beliefs = decode_words(transport, words, iterations)
    return TransportBlock(payload, passed, sinr_db), signs * beliefs / ldpc.STEPS_PER_NAT


def decode(
    transport: Transport, values: Complex, sinr: Real, iterations: int = ITERATIONS
) -> TransportBlock:
    """values, sinr: [place], one user's data symbols of one frame."""
    return decode_softly(transport, values, sinr, iterations)[0]
