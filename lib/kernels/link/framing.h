// Carries packets of any length in one user's transport blocks. docs/packets.md has the format.
#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <optional>
#include <vector>

namespace gr::mamimo {

using Bytes = std::vector<uint8_t>;

// A smaller transport block carries nothing.
inline constexpr int kLeastFramedBytes = 24;
// The most that waits for one user, and so the longest packet.
inline constexpr size_t kMostQueuedBytes = 64 << 20;

// The CRC-32 of IEEE 802.3. `before` is that of the bytes that precede these.
uint32_t crc32(const uint8_t* bytes, size_t count, uint32_t before = 0);

// Fills a user's transport blocks from a queue of packets.
class Packer {
 public:
  // `stream` tells this transmission from others of the same user.
  Packer(int user, uint16_t stream) : user_(user), stream_(stream) {}

  // A packet that finds no room keeps its number, so the receiver counts it as lost.
  void push(Bytes packet);
  // No packet follows. Every block after the last packet says so.
  void finish() { finished_ = true; }
  // The next transport block. With `idle` it carries nothing, whatever waits.
  void fill(int bits, bool idle, Bytes& payload);

  bool finished() const { return finished_; }
  bool end_is_sent() const { return end_is_sent_; }
  size_t backlog() const { return backlog_; }
  struct Totals {
    int64_t packets = 0, bytes = 0;  // that went into blocks
    int64_t dropped = 0;
  };
  const Totals& totals() const { return totals_; }

 private:
  struct Position {
    uint64_t packet = 0, offset = 0;
  };
  struct Waiting {
    Position position;
    Bytes bytes;
  };

  int user_;
  uint16_t stream_;
  std::deque<Waiting> queue_;
  size_t taken_ = 0;  // of the first packet
  size_t backlog_ = 0;
  Position pushed_;
  uint32_t digest_ = 0;
  uint8_t blocks_ = 0;
  bool finished_ = false, end_is_sent_ = false;
  Totals totals_;
};

// What one transport block carries.
struct Cargo {
  struct Segment {
    const uint8_t* bytes;
    size_t size;
    bool ends_packet;
  };
  uint16_t stream;
  uint32_t packet;  // the number of the first segment's packet, or of the next if there is none
  uint64_t offset;  // the bytes of all packets before the first segment
  bool continues;   // whether that packet began in an earlier block
  std::vector<Segment> segments;
  std::optional<uint32_t> digest;  // at the end of the stream: the CRC-32 of all its bytes
};

// Nothing if the block is damaged or not framed. Descrambles `payload`, which the segments point
// to.
std::optional<Cargo> unpack(int user, int bits, Bytes& payload);

// Joins one user's segments, and counts the packets that lack any.
class Reassembler {
 public:
  // Appends the packets that this block completes. A block that is out of order is ignored.
  void take(const Cargo& cargo, std::vector<Bytes>& packets);

  struct Totals {
    int64_t packets = 0, bytes = 0, packets_lost = 0;
    bool ended = false;
  };
  const Totals& totals() const { return totals_; }

 private:
  std::optional<uint16_t> stream_;
  uint32_t packet_ = 0;
  uint64_t offset_ = 0;
  Bytes partial_;
  bool broken_ = false;  // the packet at hand
  Totals totals_;
};

}  // namespace gr::mamimo
