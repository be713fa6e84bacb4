#include "kernels/coding/transport.h"

#include <array>
#include <cmath>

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

uint8_t reversed(uint8_t byte) {
  uint8_t result = 0;
  for (int bit = 0; bit < 8; ++bit) result |= (byte >> bit & 1) << (7 - bit);
  return result;
}

// visit(each stretch of one modulation, its first place, its first bit).
template <class Visit>
void for_each_part(const Transport& transport, Visit visit) {
  if (transport.parts.empty()) return visit(transport, 0, 0);
  int place = 0, bit = 0;
  for (const Transport& part : transport.parts) {
    visit(part, place, bit);
    place += part.places;
    bit += part.payload_bits;
  }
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

// Rate matching. The interleaver gives each bit of the symbols a stretch of the circular buffer, so
// it comes down to runs: visit(bit of the symbol, place, position in the word, count, wrapped).
template <class Visit>
void for_each_run(const Transport& transport, const Redundancy& version, int places, Visit visit) {
  const Code& code = transport.code;
  const int start = 2 * code.lifting, parity = code.message_columns * code.lifting;
  const int end = version.buffer ? start + version.buffer : code.columns * code.lifting;
  int position = start + version.start;
  bool wrapped = false;
  for (int bit = 0; bit < transport.bits_per_symbol; ++bit) {
    for (int place = 0; place < places;) {
      if (position == end) position = start, wrapped = true;
      if (position >= transport.message_bits && position < parity) position = parity;
      const int stop = position < parity ? transport.message_bits : end;
      const int count = std::min(places - place, stop - position);
      visit(bit, place, position, count, wrapped);
      place += count, position += count;
    }
  }
}

// The rows of the code that a block of so many symbols reaches.
int rows_for(const Transport& transport, const Redundancy& version, int places) {
  const Code& code = transport.code;
  int end = 0;
  for_each_run(transport, version, places, [&](int, int, int position, int count, bool) {
    end = std::max(end, position + count);
  });
  return std::max((end + code.lifting - 1) / code.lifting - code.message_columns, kCoreRows);
}

}  // namespace

void TransportEncoder::run(const Transport& transport, const uint8_t* payload, Complex* values,
                           const Redundancy& version) {
  if (transport.lsb_first) {
    message_.resize(transport.payload_bytes());
    std::transform(payload, payload + message_.size(), message_.begin(), reversed);
    payload = message_.data();
  }
  for_each_part(transport, [&](const Transport& part, int first_place, int first_bit) {
    const size_t places = part.places, per_symbol = part.bits_per_symbol;
    bits_.resize(places * per_symbol);
    if (part.coded) encode(part, payload, version);
    for (size_t bit = 0; !part.coded && bit < per_symbol; ++bit) {
      uint8_t* plane = &bits_[bit * places];
      const int8_t* flips = &part.scrambling[bit * places];
      for (size_t i = 0; i < places; ++i) {
        plane[i] = bit_at(payload, first_bit + i * per_symbol + bit) ^ (flips[i] & 1);
      }
    }
    qam_modulate(bits_.data(), places, per_symbol, values + first_place);
  });
}

void TransportEncoder::encode(const Transport& transport, const uint8_t* payload,
                              const Redundancy& version) {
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
    ldpc_encode(code, rows_for(transport, version, places), word);
    for_each_run(transport, version, places,
                 [&](size_t bit, int place, int position, int count, bool) {
                   const size_t at = bit * transport.places + first + place;
                   uint8_t* to = &bits_[at];
                   const int8_t* flips = &transport.scrambling[at];
                   for (int i = 0; i < count; ++i) to[i] = word[position + i] ^ (flips[i] & 1);
                 });
    first += places;
  }
}

void TransportDecoder::decide(const Transport& transport, const Symbols& symbols, int user,
                              TransportBlock& block, int8_t* beliefs) {
  const int per_symbol = transport.bits_per_symbol;
  word_.resize(transport.payload_bits);
  double signal = 0, error = 0;
  for_each_part(transport, [&](const Transport& part, int, int first_bit) {
    constexpr std::array kByHalf = {weave_bits<1>, weave_bits<2>, weave_bits<4>, weave_bits<6>,
                                    weave_bits<8>};
    const double sinr = std::pow(10.0, demapper_.run(part, symbols, user, true) / 10);
    kByHalf[part.bits_per_symbol / 2](demapper_, part.places, word_.data() + first_bit);
    signal += part.places * sinr / (1 + sinr);
    error += part.places / (1 + sinr);
  });
  block.sinr_db = 10 * std::log10(signal / error);
  block.payload.resize(transport.payload_bytes());
  pack_signs(word_.data(), transport.payload_bits, block.payload.data());
  if (transport.lsb_first) {
    for (uint8_t& byte : block.payload) byte = reversed(byte);
  }
  block.crc.reset();
  if (beliefs) demapper_.run(transport, symbols, user, false);
  for (size_t bit = 0; beliefs && bit < size_t(per_symbol); ++bit) {
    std::copy_n(demapper_.llrs(bit), transport.places, beliefs + bit * transport.places);
  }
}

float TransportDecoder::demap(const Transport& transport, const Symbols& symbols, int user,
                              const Redundancy& version, const int8_t* added) {
  const float sinr_db = demapper_.run(transport, symbols, user, false);
  if (added) demapper_.use_priors(transport, added);
  for (int place : version.erased) demapper_.erase(place);
  return sinr_db;
}

void TransportDecoder::decode(const Transport& transport, const Redundancy& version,
                              const SoftBits* earlier, TransportBlock& block, int8_t* beliefs) {
  bool passed = true;
  int first = 0, index = 0;
  block.payload.clear();
  for (int places : transport.block_places) {
    const Part part{transport, version, index++, first, places};
    const int rows = gather(part, earlier);
    passed &= decode_word(transport, rows);
    if (beliefs && (!passed || segmented(transport))) read_beliefs(part, rows, beliefs);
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

SoftBits TransportDecoder::combine(const Transport& transport, const Redundancy& version,
                                   const SoftBits* earlier) {
  const size_t size = transport.code.columns * transport.code.lifting;
  SoftBits result{0, std::vector<int8_t>(size * transport.block_places.size())};
  int first = 0, index = 0;
  for (int places : transport.block_places) {
    const int rows = gather({transport, version, index, first, places}, earlier);
    result.rows = std::max(result.rows, rows);
    std::copy(word_.begin(), word_.end(), &result.words[size * index++]);
    first += places;
  }
  return result;
}

bool TransportDecoder::confirms(const Transport& transport, const uint8_t* bits) const {
  double agreed = 0, expected = 0, spread = 0;
  for (int bit = 0, at = 0; bit < transport.bits_per_symbol; ++bit) {
    for (int place = 0; place < transport.places; ++place, ++at) {
      const float llr = demapper_.llrs(bit)[place];
      agreed += (bits[at] ^ transport.scrambling[at]) & 1 ? -llr : llr;
      // About llr * tanh(llr / 2), which is its mean if the bits are right.
      expected += std::abs(llr) * std::min(1.0f, std::abs(llr) / (2.5f * kStepsPerNat));
      spread += llr * llr;
    }
  }
  return agreed > 0.5 * expected && agreed > 4 * std::sqrt(spread);
}

// Fills word_ with the ratios of one code block, and returns the rows that they reach.
int TransportDecoder::gather(const Part& part, const SoftBits* earlier) {
  const Code& code = part.transport.code;
  const int rows =
      std::max(rows_for(part.transport, part.version, part.places), earlier ? earlier->rows : 0);
  word_.assign((code.message_columns + rows) * code.lifting, 0);
  if (earlier) {
    const size_t size = code.columns * code.lifting;
    std::copy_n(&earlier->words[size * part.index], word_.size(), word_.data());
  }
  const auto add = [&](int bit, int place, int position, int count, bool wrapped) {
    const int8_t* from = demapper_.llrs(bit) + part.first + place;
    int8_t* to = word_.data() + position;
    if (!wrapped && !earlier) return void(std::copy_n(from, count, to));
    for (int i = 0; i < count; ++i) to[i] = std::clamp(to[i] + from[i], -128, 127);
  };
  for_each_run(part.transport, part.version, part.places, add);
  std::fill(&word_[part.transport.message_bits], &word_[code.message_columns * code.lifting], 127);
  return rows;
}

bool TransportDecoder::decode_word(const Transport& transport, int rows) {
  const Code& code = transport.code;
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

void TransportDecoder::read_beliefs(const Part& part, int rows, int8_t* beliefs) {
  const Transport& transport = part.transport;
  ldpc_.beliefs(transport.code.message_columns + rows, word_.data());
  const auto read = [&](size_t bit, int place, int position, int count, bool) {
    const size_t at = bit * transport.places + part.first + place;
    const int8_t *from = word_.data() + position, *flips = &transport.scrambling[at];
    for (int i = 0; i < count; ++i)
      beliefs[at + i] = (std::max<int8_t>(from[i], -127) ^ flips[i]) - flips[i];
  };
  for_each_run(transport, part.version, part.places, read);
}

}  // namespace gr::mamimo
