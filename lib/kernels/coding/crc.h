// The CRCs of TS 38.212 5.1, on whole bytes.
#pragma once

#include <cstddef>
#include <cstdint>

namespace gr::mamimo {

enum class Crc { crc16, crc24a, crc24b };

// The parity, in the low bits. It is zero for bytes that end in their own parity.
uint32_t crc_of(Crc kind, const uint8_t* bytes, size_t count);

}  // namespace gr::mamimo
