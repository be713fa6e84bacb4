#include "kernels/waveform/samples.h"

#include <cstring>

#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/waveform/samples.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

template <class From, class To>
HWY_INLINE void convert_vector(const From* from, float scale, To* to) {
  constexpr hn::RebindToSigned<FloatTag> di;
  if constexpr (!std::is_same_v<From, float>) {
    const auto whole = hn::PromoteTo(di, hn::LoadU(hn::Rebind<From, FloatTag>(), from));
    hn::StoreU(hn::ConvertTo(df, whole) * all(scale), df, to);
  } else if constexpr (std::is_same_v<To, float>) {
    hn::StoreU(hn::LoadU(df, from) * all(scale), df, to);
  } else {
    constexpr hn::Rebind<To, FloatTag> dt;
    const Floats v = hn::LoadU(df, from) * all(scale);
    const Floats held =
        hn::Min(hn::Max(hn::IfThenZeroElse(hn::IsNaN(v), v), all(-1e6f)), all(1e6f));
    hn::StoreU(hn::DemoteTo(dt, hn::NearestInt(held)), dt, to);
  }
}

template <class From, class To>
void convert_all(const void* source, float scale, size_t count, void* target) {
  const From* from = static_cast<const From*>(source);
  To* to = static_cast<To*>(target);
  for (; count >= kWidth; count -= kWidth, from += kWidth, to += kWidth)
    convert_vector(from, scale, to);
  From last_in[kWidth] = {};
  To last_out[kWidth];
  std::copy_n(from, count, last_in);
  convert_vector(last_in, scale, last_out);
  std::copy_n(last_out, count, to);
}

void to_float(const void* stored, SampleFormat format, size_t count, Complex* values) {
  const auto convert = format == SampleFormat::cf32   ? convert_all<float, float>
                       : format == SampleFormat::ci16 ? convert_all<int16_t, float>
                                                      : convert_all<int8_t, float>;
  convert(stored, 1 / full_scale_of(format), 2 * count, values);
}

void from_float(const Complex* values, float gain, size_t count, SampleFormat format,
                void* stored) {
  const auto convert = format == SampleFormat::cf32   ? convert_all<float, float>
                       : format == SampleFormat::ci16 ? convert_all<float, int16_t>
                                                      : convert_all<float, int8_t>;
  convert(values, gain * full_scale_of(format), 2 * count, stored);
}

// Transposes a vector of whole samples from each of so many antennas, in registers.
template <int kAntennas, class D, class T>
HWY_INLINE void turn_vectors(D d, const void* const* arrays, int first, T* out, ptrdiff_t row) {
  constexpr int kSide = hn::MaxLanes(D());
  hn::Vec<D> v[2][kAntennas];
  MAMIMO_UNROLL
  for (int i = 0; i < kAntennas; ++i)
    v[0][i] = hn::LoadU(d, static_cast<const T*>(arrays[i]) + first);
  constexpr int kRounds = hwy::CeilLog2(kSide);
  MAMIMO_UNROLL
  for (int round = 0; round < kRounds; ++round) {
    const hn::Vec<D>* from = v[round % 2];
    MAMIMO_UNROLL
    for (int i = 0; i < kAntennas; i += 2) {
      v[1 - round % 2][i / 2] = hn::ConcatEven(d, from[i + 1], from[i]);
      v[1 - round % 2][(kAntennas + i) / 2] = hn::ConcatOdd(d, from[i + 1], from[i]);
    }
  }
  MAMIMO_UNROLL
  for (int i = 0; i < kAntennas; ++i) hn::StoreU(v[kRounds % 2][i], d, out + i * row);
}

template <class T>
void interleave_as(const void* const* arrays, int antennas, int count, void* target) {
  constexpr hn::CappedTag<T, sizeof(T) == 2 ? 8 : 16> d;
  constexpr int kSide = hn::MaxLanes(d), kStretch = 128, kWriteAhead = 4096;
  T* const out = static_cast<T*>(target);
  int done = 0;
  // The samples of an array that is narrower than a vector simply follow each other.
  const auto narrow = [&](auto size) HWY_ATTR {
    for (; antennas == size && size < kSide && done + kSide <= count; done += kSide) {
      // A radio's ring is far larger than the cache.
      for (size_t at = 0; at < size * kSide * sizeof(T); at += 64)
        __builtin_prefetch(reinterpret_cast<char*>(out + ptrdiff_t{done} * size) + kWriteAhead + at,
                           1);
      turn_vectors<size>(d, arrays, done, out + ptrdiff_t{done} * size, kSide);
    }
  };
  narrow(std::integral_constant<int, 2>()), narrow(std::integral_constant<int, 4>());
  narrow(std::integral_constant<int, 8>());
  for (int begin = done; begin < count; begin += kStretch) {
    const int end = std::min(count, begin + kStretch);
    for (int m = 0; m < antennas; m += kSide) {
      int n = begin;
      for (; m + kSide <= antennas && n + kSide <= end; n += kSide) {
        turn_vectors<kSide>(d, arrays + m, n, out + ptrdiff_t{n} * antennas + m, antennas);
      }
      for (int i = m; i < std::min(antennas, m + kSide); ++i) {
        for (ptrdiff_t j = n; j < end; ++j) {
          std::memcpy(out + j * antennas + i, static_cast<const T*>(arrays[i]) + j, sizeof(T));
        }
      }
    }
  }
}

void interleave(const void* const* arrays, int antennas, SampleFormat format, int count,
                void* out) {
  const auto work = format == SampleFormat::cf32   ? interleave_as<uint64_t>
                    : format == SampleFormat::ci16 ? interleave_as<uint32_t>
                                                   : interleave_as<uint16_t>;
  work(arrays, antennas, count, out);
}

// Makes the parts little-endian and signed where they lie.
template <class T>
void straighten(char* stored, size_t parts, bool swap, bool lower) {
  const T top = lower ? T{1} << (8 * sizeof(T) - 1) : 0;
  for (size_t i = 0; i < parts && (swap || lower); ++i) {
    T part;
    std::memcpy(&part, stored + i * sizeof(T), sizeof(T));
    if constexpr (sizeof(T) == 2) part = swap ? __builtin_bswap16(part) : part;
    if constexpr (sizeof(T) == 4) part = swap ? __builtin_bswap32(part) : part;
    if constexpr (sizeof(T) == 8) part = swap ? __builtin_bswap64(part) : part;
    part ^= top;
    std::memcpy(stored + i * sizeof(T), &part, sizeof(T));
  }
}

template <class T>
void narrow(const char* stored, size_t parts, T unit, float* out) {
  for (size_t i = 0; i < parts; ++i) {
    T part;
    std::memcpy(&part, stored + i * sizeof(T), sizeof(T));
    out[i] = static_cast<float>(part) / static_cast<float>(unit);
  }
}

void from_24_bits(const char* stored, size_t parts, bool big_endian, float* out) {
  const int high = big_endian ? 0 : 2;
  for (size_t i = 0; i < parts; ++i, stored += 3) {
    const int rest = static_cast<uint8_t>(stored[1]) << 8 | static_cast<uint8_t>(stored[2 - high]);
    out[i] = (static_cast<int8_t>(stored[high]) * 65536 + rest) / 8388608.0f;
  }
}

void decode(char* stored, Encoding encoding, size_t count, SampleFormat format, void* out) {
  const int bytes = encoding.part_bytes;
  if (bytes == 3)
    return from_24_bits(stored, 2 * count, encoding.big_endian, static_cast<float*>(out));
  const auto work = bytes == 1   ? straighten<uint8_t>
                    : bytes == 2 ? straighten<uint16_t>
                    : bytes == 4 ? straighten<uint32_t>
                                 : straighten<uint64_t>;
  work(stored, 2 * count, encoding.big_endian, encoding.kind == 'u');
  if (bytes == 8) return narrow<double>(stored, 2 * count, 1, static_cast<float*>(out));
  if (bytes == 4 && encoding.kind != 'f') {
    return narrow<int32_t>(stored, 2 * count, INT32_MAX, static_cast<float*>(out));
  }
  if (2 * bytes == bytes_of(format)) {
    std::copy_n(stored, count * 2 * bytes, static_cast<char*>(out));
  } else {
    HWY_NAMESPACE::to_float(stored, bytes == 1 ? SampleFormat::ci8 : SampleFormat::ci16, count,
                            static_cast<Complex*>(out));
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(decode);
void decode(char* stored, Encoding encoding, size_t count, SampleFormat format, void* out) {
  HWY_DYNAMIC_DISPATCH(decode)(stored, encoding, count, format, out);
}

HWY_EXPORT(interleave);
void interleave(const void* const* arrays, int antennas, SampleFormat format, int count,
                void* out) {
  HWY_DYNAMIC_DISPATCH(interleave)(arrays, antennas, format, count, out);
}

HWY_EXPORT(to_float);
void to_float(const void* stored, SampleFormat format, size_t count, Complex* values) {
  HWY_DYNAMIC_DISPATCH(to_float)(stored, format, count, values);
}

HWY_EXPORT(from_float);
void from_float(const Complex* values, float gain, size_t count, SampleFormat format,
                void* stored) {
  HWY_DYNAMIC_DISPATCH(from_float)(values, gain, count, format, stored);
}

}  // namespace gr::mamimo
#endif
