#include "kernels/coding/transport.h"

#include <array>

#include "kernels/coding/crc.h"

namespace gr::mamimo {
namespace {

constexpr int kBlockCrcBytes = 3;

bool segmented(const Transport& transport) {
  return transport.block_places.size() > 1;
}

Crc payload_crc(const Transport& transport) {
  return transport.crc_bits == 24 ? Crc::crc24a : Crc::crc16;
}

// The bytes of the payload and its CRC that one code block carries.
int block_share(const Transport& transport) {
  return transport.message_bits / 8 - (segmented(transport) ? kBlockCrcBytes : 0);
}

void append_crc(Crc kind, int bytes, std::vector<uint8_t>& message) {
  const uint32_t parity = crc_of(kind, message.data(), message.size());
  while (bytes-- > 0) message.push_back(parity >> (8 * bytes));
}

uint8_t bit_at(const uint8_t* bytes, size_t index) {
  return bytes[index / 8] >> (7 - index % 8) & 1;
}

// From the planes of the bits to [place][bit]. With their number known, the loop vectorises.
template <int kBits>
void weave_bits(const Demapper& demapper, ptrdiff_t places, int8_t* __restrict out) {
  const int8_t* const planes = demapper.llrs(0);
  const ptrdiff_t apart = demapper.llrs(1) - planes;
  for (ptrdiff_t i = 0; i < places; ++i) {
    for (int bit = 0; bit < kBits; ++bit) out[i * kBits + bit] = planes[bit * apart + i];
  }
}

// The rows of the code that a block of so many symbols reaches.
int rows_for(const Transport& transport, int places) {
  const Code& code = transport.code;
  const int parity = places * transport.bits_per_symbol + 2 * code.lifting - transport.message_bits;
  const int rows = (parity + code.lifting - 1) / code.lifting;
  return std::clamp(rows, kCoreRows, code.columns - code.message_columns);
}

// Rate matching. The interleaver gives each bit of the symbols a stretch of the circular buffer, so
// it comes down to runs: visit(bit of the symbol, place, position in the word, count, repeated).
template <class Visit>
void for_each_run(const Transport& transport, int places, Visit visit) {
  const Code& code = transport.code;
  const int start = 2 * code.lifting, parity = code.message_columns * code.lifting;
  const int end = code.columns * code.lifting;
  int position = start;
  bool repeated = false;
  for (int bit = 0; bit < transport.bits_per_symbol; ++bit) {
    for (int place = 0; place < places;) {
      if (position == end) position = start, repeated = true;
      if (position >= transport.message_bits && position < parity) position = parity;
      const int stop = position < parity ? transport.message_bits : end;
      const int count = std::min(places - place, stop - position);
      visit(bit, place, position, count, repeated);
      place += count, position += count;
    }
  }
}

class UsersDecoder : public Decoder {
 public:
  UsersDecoder(LayoutPtr layout, int iterations) : Decoder(layout), decoder_(iterations) {}

  void run(const Symbols& symbols, std::vector<TransportBlock>& blocks) override {
    blocks.resize(layout().users);
    for (int user = 0; user < layout().users; ++user) {
      decoder_.run(layout().transports[user], symbols, user, blocks[user]);
    }
  }

 private:
  TransportDecoder decoder_;
};

}  // namespace

void TransportEncoder::run(const Transport& transport, const uint8_t* payload, Complex* values) {
  const size_t places = transport.places, per_symbol = transport.bits_per_symbol;
  bits_.resize(places * per_symbol);
  if (transport.coded) {
    encode(transport, payload);
  } else {
    for (size_t bit = 0; bit < per_symbol; ++bit) {
      uint8_t* plane = &bits_[bit * places];
      for (size_t i = 0; i < places; ++i) plane[i] = bit_at(payload, i * per_symbol + bit);
    }
  }
  qam_modulate(bits_.data(), places, per_symbol, values);
}

void TransportEncoder::encode(const Transport& transport, const uint8_t* payload) {
  const Code& code = transport.code;
  with_crc_.assign(payload, payload + transport.payload_bytes());
  append_crc(payload_crc(transport), transport.crc_bits / 8, with_crc_);
  auto share = with_crc_.begin();
  size_t first = 0;
  for (int places : transport.block_places) {
    message_.assign(share, share + block_share(transport));
    share += block_share(transport);
    if (segmented(transport)) append_crc(Crc::crc24b, kBlockCrcBytes, message_);
    word_.assign(code.columns * code.lifting, 0);
    uint8_t* const word = word_.data();
    const uint8_t* const message = message_.data();
    for (int i = 0, count = transport.message_bits; i < count; ++i) word[i] = bit_at(message, i);
    ldpc_encode(code, rows_for(transport, places), word);
    for_each_run(transport, places, [&](size_t bit, int place, int position, int count, bool) {
      const size_t at = bit * transport.places + first + place;
      uint8_t* to = &bits_[at];
      const int8_t* flips = &transport.scrambling[at];
      for (int i = 0; i < count; ++i) to[i] = word[position + i] ^ (flips[i] & 1);
    });
    first += places;
  }
}

void TransportDecoder::run(const Transport& transport, const Symbols& symbols, int user,
                           TransportBlock& block, int8_t* beliefs) {
  block.sinr_db = demapper_.run(transport, symbols, user, !transport.coded);
  if (!transport.coded) {
    const int per_symbol = transport.bits_per_symbol;
    word_.resize(transport.payload_bits);
    constexpr std::array kByHalf = {weave_bits<2>, weave_bits<4>, weave_bits<6>, weave_bits<8>};
    kByHalf[per_symbol / 2 - 1](demapper_, transport.places, word_.data());
    block.payload.resize(transport.payload_bytes());
    pack_signs(word_.data(), transport.payload_bits, block.payload.data());
    block.crc.reset();
    if (beliefs) demapper_.run(transport, symbols, user, false);
    for (size_t bit = 0; beliefs && bit < size_t(per_symbol); ++bit) {
      std::copy_n(demapper_.llrs(bit), transport.places, beliefs + bit * transport.places);
    }
    return;
  }
  bool passed = true;
  int first = 0;
  block.payload.clear();
  for (int places : transport.block_places) {
    passed &= decode_block(transport, first, places);
    if (beliefs && (!passed || segmented(transport)))
      read_beliefs(transport, first, places, beliefs);
    block.payload.insert(block.payload.end(), message_.begin(),
                         message_.begin() + block_share(transport));
    first += places;
  }
  if (passed && segmented(transport)) {
    passed = crc_of(payload_crc(transport), block.payload.data(), block.payload.size()) == 0;
  }
  block.crc = passed;
  block.payload.resize(transport.payload_bytes());
}

bool TransportDecoder::decode_block(const Transport& transport, int first, int places) {
  const Code& code = transport.code;
  const int rows = rows_for(transport, places);
  word_.assign((code.message_columns + rows) * code.lifting, 0);
  for_each_run(transport, places, [&](int bit, int place, int position, int count, bool repeated) {
    const int8_t* from = demapper_.llrs(bit) + first + place;
    int8_t* to = &word_[position];
    if (!repeated) std::copy_n(from, count, to);
    for (int i = 0; repeated && i < count; ++i) to[i] = std::clamp(to[i] + from[i], -128, 127);
  });
  std::fill(&word_[transport.message_bits], &word_[code.message_columns * code.lifting], 127);

  ldpc_.start(code, rows, word_.data());
  message_.resize(transport.message_bits / 8);
  const Crc kind = segmented(transport) ? Crc::crc24b : payload_crc(transport);
  for (int left = iterations_; left-- > 0;) {
    const bool settled = ldpc_.iterate();
    if (!settled && left > 0) continue;
    ldpc_.beliefs(code.message_columns, word_.data());
    pack_signs(word_.data(), transport.message_bits, message_.data());
    if (settled && crc_of(kind, message_.data(), message_.size()) == 0) return true;
  }
  return false;
}

void TransportDecoder::read_beliefs(const Transport& transport, int first, int places,
                                    int8_t* beliefs) {
  ldpc_.beliefs(transport.code.message_columns + rows_for(transport, places), word_.data());
  for_each_run(transport, places, [&](size_t bit, int place, int position, int count, bool) {
    const size_t at = bit * transport.places + first + place;
    const int8_t *from = &word_[position], *flips = &transport.scrambling[at];
    for (int i = 0; i < count; ++i)
      beliefs[at + i] = (std::max<int8_t>(from[i], -127) ^ flips[i]) - flips[i];
  });
}

std::shared_ptr<Decoder> make_decoder(LayoutPtr layout, int iterations) {
  return std::make_shared<UsersDecoder>(layout, iterations);
}

}  // namespace gr::mamimo
