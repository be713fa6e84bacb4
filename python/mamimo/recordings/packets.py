"""Names files of packets, and the options that read the samples between their headers."""

from __future__ import annotations

import struct

from .layout import Axis, Layout

_KRAKEN_WORD, _KRAKEN_HEADER = b"\x5a\xb9\xf7\x2b", 1024
_VITA_PACKETS = 32  # that are looked at
_LEAST_VITA_PACKETS = 4  # whose headers agree; by chance that is less likely than 2**-48


def _kraken(start: bytes) -> tuple[str, str] | None:
    if not start.startswith(_KRAKEN_WORD) or len(start) < _KRAKEN_HEADER:
        return None
    antennas, frequency, rate, samples, bits = struct.unpack_from("<28xI8xQ8xQI32xI", start)
    layout = Layout((Axis("packet"), Axis("antenna"), Axis("sample", samples)), _KRAKEN_HEADER)
    return "a file of KrakenSDR (Heimdall) frames", (
        f"pass --format {'cu8' if bits == 8 else 'cf32'} --antennas {antennas} --rate {rate} "
        f"--frequency {frequency} {layout}"
    )


def _vita_words(start: bytes, order: str) -> list[int]:
    """The first word of each packet, as far as each one's length leads to another packet."""
    words: list[int] = []
    at = 0
    while at + 4 <= len(start) and len(words) < _VITA_PACKETS:
        (word,) = struct.unpack_from(order + "I", start, at)
        if word >> 28 > 7 or word & 0xFFFF < 2:
            return []
        words.append(word)
        at += 4 * (word & 0xFFFF)
    return words


def _vita(start: bytes, order: str) -> tuple[str, str] | None:
    words = _vita_words(start, order)
    data = [word for word in words if word >> 28 < 4]
    counts = {word >> 16 & 15 for word in data}
    if len(data) < _LEAST_VITA_PACKETS or len(counts) < 2 or len({w >> 20 for w in data}) > 1:
        return None
    word, what = data[0], "a dump of VITA 49 packets"
    stream, kind, trailer = word >> 28 & 1, word >> 27 & 1, word >> 26 & 1
    header = 1 + stream + 2 * kind + bool(word >> 22 & 3) + 2 * bool(word >> 20 & 3)
    # Each stream counts its own packets.
    one_stream = all((own >> 16) - (word >> 16) - n & 15 == 0 for n, own in enumerate(data))
    samples = (word & 0xFFFF) - header
    if trailer or len({own & ~0xF0000 for own in words}) > 1 or not one_stream or samples < 1:
        return what, "save each stream's samples without the packets around them"
    layout = Layout((Axis("packet"), Axis("sample", samples), Axis("antenna", 1)), 4 * header)
    datatype = "ci16_be" if order == ">" else "ci16"
    return what, f"for samples of 16 bits, pass --format {datatype} {layout}"


def packets_in(start: bytes) -> tuple[str, str] | None:
    """What a file that begins with these bytes is, and how to read it."""
    if start.startswith(b"VRLP"):
        return "a dump of VITA 49.1 frames", "save the samples without the packets around them"
    return _kraken(start) or _vita(start, ">") or _vita(start, "<")
