#include "kernels/link/framing.h"

#include <algorithm>
#include <array>

#include "kernels/core/random.h"

namespace gr::mamimo {
namespace {

constexpr int kHeaderBytes = 14, kCrcBytes = 4, kWordBytes = 2;
constexpr uint8_t kVersion = 0x10, kContinues = 1;
// A segment's word is its length, with the top bit set where the packet ends.
constexpr size_t kEndsPacket = 0x8000, kEndOfStream = 0x7FFF, kLongestSegment = 0x7FFE;
// What an empty packet counts for in the queue.
constexpr size_t kEntryBytes = 64;

void put(uint8_t*& at, uint64_t value, int bytes) {
  while (bytes--) *at++ = value >> 8 * bytes;
}

uint64_t get(const uint8_t*& at, int bytes) {
  uint64_t value = 0;
  while (bytes--) value = value << 8 | *at++;
  return value;
}

// Uncoded frames have no scrambling of their own, and a file of zeros would be one tall pulse.
void scramble(int user, uint8_t* block, size_t size) {
  const uint64_t key = random_word(user, block[0]);
  for (size_t first = 0; first < size; first += 8) {
    const uint64_t word = random_word(key, first / 8);
    for (size_t i = std::max<size_t>(first, 1); i < std::min(size, first + 8); ++i) {
      block[i] ^= word >> 8 * (i - first);
    }
  }
}

}  // namespace

uint32_t crc32(const uint8_t* bytes, size_t count, uint32_t before) {
  static const auto table = [] {
    std::array<uint32_t, 256> entries;
    for (uint32_t byte = 0; byte < 256; ++byte) {
      uint32_t rest = byte;
      for (int bit = 0; bit < 8; ++bit) rest = rest >> 1 ^ (rest & 1 ? 0xEDB88320 : 0);
      entries[byte] = rest;
    }
    return entries;
  }();
  uint32_t rest = ~before;
  for (size_t i = 0; i < count; ++i) rest = rest >> 8 ^ table[(rest ^ bytes[i]) & 255];
  return ~rest;
}

void Packer::push(Bytes packet) {
  if (finished_) return void(++totals_.dropped);
  const Position position = pushed_;
  ++pushed_.packet, pushed_.offset += packet.size();
  digest_ = crc32(packet.data(), packet.size(), digest_);
  if (backlog_ + packet.size() + kEntryBytes * queue_.size() > kMostQueuedBytes) {
    return void(++totals_.dropped);
  }
  backlog_ += packet.size();
  queue_.push_back({position, std::move(packet)});
}

void Packer::fill(int bits, bool idle, Bytes& payload) {
  payload.assign((bits + 7) / 8, 0);
  const size_t size = bits / 8;
  if (size == 0) return;
  uint8_t* at = payload.data();
  put(at, blocks_++, 1);
  if (size < kLeastFramedBytes) return scramble(user_, payload.data(), size);

  const auto next = [&] { return queue_.empty() ? pushed_ : queue_.front().position; };
  uint64_t packet = next().packet;
  put(at, kVersion | (taken_ ? kContinues : 0), 1);
  put(at, stream_, 2), put(at, packet, 4), put(at, next().offset + taken_, 6);
  uint8_t* end = payload.data() + size - kCrcBytes;
  // The packets of a block are numbered in a row, so it ends where one was dropped.
  while (!idle && !queue_.empty() && next().packet == packet && end - at > kWordBytes) {
    const Bytes& bytes = queue_.front().bytes;
    const size_t left = bytes.size() - taken_;
    const size_t count = std::min({left, size_t(end - at - kWordBytes), kLongestSegment});
    put(at, count | (count == left ? kEndsPacket : 0), kWordBytes);
    at = std::copy_n(bytes.begin() + taken_, count, at);
    taken_ += count, backlog_ -= count, totals_.bytes += count;
    if (count == left) queue_.pop_front(), taken_ = 0, ++packet, ++totals_.packets;
  }
  if (!idle && finished_ && packet == pushed_.packet && end - at >= kWordBytes + kCrcBytes) {
    put(at, kEndOfStream, kWordBytes), put(at, digest_, kCrcBytes);
    end_is_sent_ = true;
  }
  put(end, crc32(payload.data(), size - kCrcBytes), kCrcBytes);
  scramble(user_, payload.data(), size);
}

std::optional<Cargo> unpack(int user, int bits, Bytes& payload) {
  if (bits < 8 * kLeastFramedBytes || payload.size() < size_t(bits / 8)) return {};
  const size_t size = bits / 8;
  scramble(user, payload.data(), size);
  const uint8_t *at = payload.data() + 1, *const end = payload.data() + size - kCrcBytes;
  const uint8_t flags = get(at, 1), *check = end;
  if ((flags & ~kContinues) != kVersion) return {};
  if (get(check, kCrcBytes) != crc32(payload.data(), size - kCrcBytes)) return {};

  Cargo cargo;
  cargo.continues = flags & kContinues;
  cargo.stream = get(at, 2), cargo.packet = get(at, 4), cargo.offset = get(at, 6);
  static_assert(kHeaderBytes + kWordBytes + 2 * kCrcBytes == kLeastFramedBytes);
  while (end - at >= kWordBytes) {
    const size_t word = get(at, kWordBytes), count = word & ~kEndsPacket;
    if (word == 0) break;
    if (size_t(end - at) < (word == kEndOfStream ? kCrcBytes : count)) return {};
    if (word == kEndOfStream) {
      cargo.digest = get(at, kCrcBytes);
      break;
    }
    cargo.segments.push_back({at, count, word != count});
    at += count;
  }
  return cargo;
}

void Reassembler::take(const Cargo& cargo, std::vector<Bytes>& packets) {
  if (stream_ != cargo.stream) {
    totals_.packets_lost += cargo.packet + int64_t{broken_ || !partial_.empty()};
    stream_ = cargo.stream, packet_ = cargo.packet, offset_ = cargo.offset;
    partial_.clear(), broken_ = cargo.continues, totals_.ended = false;
  }
  const int32_t skipped = cargo.packet - packet_;
  if (skipped < 0 || cargo.offset < offset_) return;
  if (skipped > 0 || cargo.offset > offset_) {
    totals_.packets_lost += skipped;
    packet_ = cargo.packet, offset_ = cargo.offset;
    partial_.clear(), broken_ = cargo.continues;
  }
  for (const Cargo::Segment& segment : cargo.segments) {
    offset_ += segment.size;
    broken_ = broken_ || partial_.size() + segment.size > kMostQueuedBytes;
    if (!broken_) partial_.insert(partial_.end(), segment.bytes, segment.bytes + segment.size);
    if (!segment.ends_packet) continue;
    if (broken_) {
      ++totals_.packets_lost;
    } else {
      ++totals_.packets, totals_.bytes += partial_.size();
      packets.push_back(std::move(partial_));
    }
    partial_.clear(), broken_ = false, ++packet_;
  }
  totals_.ended = totals_.ended || cargo.digest;
}

}  // namespace gr::mamimo
