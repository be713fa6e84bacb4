#include "kernels/coding/crc.h"

namespace gr::mamimo {
namespace {

// The register is kept at the top of 32 bits. tables[n][b] is the remainder of byte b and n zeros.
struct Tables {
  int bits;
  uint32_t tables[8][256] = {};

  constexpr Tables(uint32_t polynomial, int length) : bits(length) {
    for (uint32_t byte = 0; byte < 256; ++byte) {
      uint32_t value = byte << 24;
      for (int zeros = 0; zeros < 8; ++zeros) {
        for (int i = 0; i < 8; ++i)
          value = value << 1 ^ (value >> 31) * (polynomial << (32 - bits));
        tables[zeros][byte] = value;
      }
    }
  }
};

constexpr Tables kTables[] = {{0x1021, 16}, {0x864CFB, 24}, {0x800063, 24}};

}  // namespace

uint32_t crc_of(Crc kind, const uint8_t* bytes, size_t count) {
  const Tables& crc = kTables[static_cast<int>(kind)];
  uint32_t value = 0;
  for (; count >= 8; count -= 8, bytes += 8) {
    uint32_t next = 0;
    for (int i = 4; i < 8; ++i) next ^= crc.tables[7 - i][bytes[i]];
    for (int i = 0; i < 4; ++i)
      next ^= crc.tables[7 - i][bytes[i] ^ (value >> (24 - 8 * i) & 0xFF)];
    value = next;
  }
  for (; count > 0; --count, ++bytes) value = value << 8 ^ crc.tables[0][*bytes ^ value >> 24];
  return value >> (32 - crc.bits);
}

}  // namespace gr::mamimo
