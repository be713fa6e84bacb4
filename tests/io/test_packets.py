"""The framing of packets, and the blocks at both of its ends."""

import zlib

import pmt
import pytest
from gnuradio import blocks, gr, mamimo
from gnuradio.mamimo.blocks.transmitter import make_transmitter
from helpers import ofdm_frame
from hypothesis import example, given, settings
from hypothesis import strategies as st

FRAME = ofdm_frame(users=2, subcarriers=11, modulation="qpsk", symbols=17)  # 41 bytes and 2 bits


def splitmix(seed, index):
    x = (seed + (index + 1) * 0x9E3779B97F4A7C15) % 2**64
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    x = (x ^ x >> 27) * 0x94D049BB133111EB % 2**64
    return x ^ x >> 31


def as_documented(user, block):
    """By docs/packets.md: packet number, offset, continues, [(bytes, ends its packet)], digest."""
    words = (splitmix(splitmix(user, block[0]), i) for i in range(len(block) // 8 + 1))
    mask = b"".join(word.to_bytes(8, "little") for word in words)
    plain = block[:1] + bytes(a ^ b for a, b in zip(block[1:], mask[1:], strict=False))
    body, segments, digest = plain[14:-4], [], None
    assert zlib.crc32(plain[:-4]) == int.from_bytes(plain[-4:], "big") and plain[1] >> 4 == 1
    while len(body) >= 2 and (word := int.from_bytes(body[:2], "big")):
        if word == 0x7FFF:
            digest = int.from_bytes(body[2:6], "big")
            break
        segments.append((body[2 : 2 + word % 0x8000], word >= 0x8000))
        body = body[2 + word % 0x8000 :]
    number, offset = (int.from_bytes(part, "big") for part in (plain[4:8], plain[8:14]))
    return number, offset, bool(plain[1] & 1), segments, digest


def pdu(data, **meta):
    return pmt.cons(pmt.to_pmt(meta), pmt.init_u8vector(len(data), list(data)))


def run_with(block, port, *, given, users=0):
    """Posts (port, message) pairs, runs until the block ends, and returns what left `port`."""
    mailbox, store, found = blocks.message_debug(), pmt.intern("store"), []
    block.message_port_sub(pmt.intern(port), pmt.cons(mailbox.alias_pmt(), store))
    for name, message in given:
        block.to_basic_block()._post(pmt.intern(name), message)
    if users:
        top = gr.top_block()
        top.connect(block, blocks.null_sink(8 * users))
        top.run()
    else:
        block.drain()
    while (message := mailbox.delete_head_nowait(store)) is not None:
        data = bytes(pmt.u8vector_elements(pmt.cdr(message)))
        found.append((pmt.to_python(pmt.car(message)), data))
    return found


def sent_blocks(packets, frame=FRAME, stream=1):
    source = make_transmitter(frame, [1], 0, streams=[stream])
    posted = [("packets", pdu(packet)) for packet in packets] + [("packets", pmt.PMT_EOF)]
    return run_with(source, "pdus", given=posted, users=1)


def decoded(transport_blocks, folder="", frame=FRAME):
    decoder = mamimo.packet_decoder(frame, folder)
    posted = [("pdus", pdu(data, **meta)) for meta, data in transport_blocks]
    packets = [data for _, data in run_with(decoder, "packets1", given=posted)]
    assert decoder.error() == ""
    return packets, decoder.totals()[1]


PACKETS = st.lists(st.binary(max_size=70), max_size=8)


@settings(max_examples=25)
@given(PACKETS)
@example([bytes(21)])
@example([b"", b"", bytes(200)])
def test_the_blocks_are_as_documented_and_give_the_packets_back(packets):
    sent, joined, whole, offset = sent_blocks(packets), b"", [], 0
    for meta, data in sent:
        number, first, continues, segments, digest = as_documented(1, data[: meta["bits"] // 8])
        assert (number, first, continues) == (len(whole), offset, bool(joined))
        for piece, ends in segments:
            joined, offset = joined + piece, offset + len(piece)
            whole, joined = ([*whole, joined], b"") if ends else (whole, joined)
    assert whole == packets and digest == zlib.crc32(b"".join(packets))
    got, totals = decoded(sent)
    assert got == packets and (totals["packets_lost"], totals["ended"]) == (0, True)


@settings(max_examples=40)
@given(PACKETS, st.sets(st.integers(0, 20)), st.booleans())
def test_exactly_the_packets_in_damaged_blocks_are_lost_and_counted(packets, damaged, flip):
    sent, heard, lost = sent_blocks(packets), [], set()
    for index, (meta, data) in enumerate(sent):
        if index not in damaged or index == len(sent) - 1:
            heard.append((meta, data))
            continue
        number, _, _, segments, _ = as_documented(1, data[: meta["bits"] // 8])
        lost |= set(range(number, number + len(segments)))
        heard += [(meta, data[:30] + bytes([data[30] ^ 4]) + data[31:])] * flip
    got, totals = decoded(heard)
    assert got == [packet for number, packet in enumerate(packets) if number not in lost]
    assert totals["packets_lost"] == len(lost)


def test_a_packet_may_be_longer_than_a_segment_and_a_block(rng):
    frame = ofdm_frame(users=2, fft_size=2048, subcarriers=2000, symbols=24, modulation="256qam")
    packets = [rng.bytes(size) for size in (0x7FFE, 0x7FFF, 100_000, 3)]
    assert decoded(sent_blocks(packets, frame), frame=frame)[0] == packets


def test_a_file_is_whole_only_once_a_second_pass_has_filled_its_holes(rng, tmp_path):
    data = rng.bytes(300)
    sent = sent_blocks([data])
    for heard, missing, ended in ((sent[:3] + sent[5:], 42, True), (sent[:-1], 0, False)):
        (tmp_path / "user-1.bin").write_bytes(b"from an earlier run")
        (file,) = decoded(heard, tmp_path)[1]["files"]
        assert (file["whole"], file["bytes_missing"], file["ended"]) == (False, missing, ended)
        assert [path.name for path in tmp_path.iterdir()] == ["user-1.partial.bin"]
    decoded(sent[6:] + sent[:2] + sent[::-1], tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"user-1.bin": data}


def test_two_transmissions_are_never_joined_into_one_file(rng, tmp_path):
    first, second = rng.bytes(100), rng.bytes(100)
    decoded(sent_blocks([first]) + sent_blocks([second], stream=2), tmp_path)
    assert [(tmp_path / f"user-1{n}.bin").read_bytes() for n in ("", ".2")] == [first, second]
    # Even if they have the same stream number by chance.
    (file,) = decoded(sent_blocks([first])[:2] + sent_blocks([second])[2:], tmp_path)[1]["files"]
    assert (file["whole"], file["bytes_missing"]) == (False, 0)


def test_packets_go_to_their_users_and_idle_frames_are_filled():
    source = mamimo.transmitter(FRAME, packets=True, frames=6)
    posted = [("packets", pdu(b"by key", user=1)), ("packets0", pdu(b"by port"))]
    sent = run_with(source, "pdus", given=posted, users=2)
    assert len({data for _, data in sent}) == 12
    decoder = mamimo.packet_decoder(FRAME)
    got = run_with(decoder, "packets", given=[("pdus", pdu(data, **meta)) for meta, data in sent])
    assert [(meta["user"], data) for meta, data in got] == [(0, b"by port"), (1, b"by key")]


@pytest.mark.parametrize(
    ("packets", "message", "words"),
    [
        (True, pdu(b"x"), "names no user"),
        (True, pmt.intern("x"), "no PDU"),
        (False, pdu(b"x", user=0), "packets=True"),
    ],
)
def test_a_message_that_cannot_be_sent_ends_the_transmitter(packets, message, words):
    source = mamimo.transmitter(FRAME, packets=packets)
    run_with(source, "pdus", given=[("packets", message)], users=2)
    assert words in source.error()


def test_bit_errors_are_counted_from_the_seed_wherever_the_sender_is(rng):
    frame = ofdm_frame(users=2)
    bits = int(frame.transports[1].payload_bits)
    payloads = mamimo.random_payloads(frame, 900, seed=8)
    heard = [bytearray(own[1]) for own in payloads[700:705] + payloads[890:893]]
    heard[0][0] ^= 0x11
    heard[1][::8] = bytes(byte ^ 1 for byte in heard[1][::8])
    heard[3] = bytearray(byte ^ 0x0F for byte in heard[3])
    noise = [rng.bytes(len(heard[0]))]
    meter = mamimo.bit_error_meter(frame, seed=8)
    for number, data in enumerate(noise + heard + 2 * noise):
        meter.to_basic_block()._post(pmt.intern("pdus"), pdu(data, frame=number, user=1, bits=bits))
    meter.drain()
    errors = 2 + len(heard[1][::8]) + 4 * len(heard[3])
    expected = {"compared": 8, "equal": 5, "bits": 8 * bits, "bit_errors": errors, "unmatched": 3}
    assert meter.totals()[1] == expected
