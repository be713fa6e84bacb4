#include "kernels/random.h"

#include "kernels/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/random.cc"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>

#include "kernels/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

constexpr hn::RebindToUnsigned<FloatTag> du;

// A value in (0, 1] for each antenna, from MurmurHash3's finaliser.
HWY_INLINE Floats uniform(uint32_t key, int first_antenna) {
  auto x = hn::Set(du, key) + hn::Iota(du, first_antenna) * hn::Set(du, 0x9E3779B9);
  x = (x ^ hn::ShiftRight<16>(x)) * hn::Set(du, 0x85EBCA6B);
  x = (x ^ hn::ShiftRight<13>(x)) * hn::Set(du, 0xC2B2AE35);
  x = hn::ShiftRight<1>(x ^ hn::ShiftRight<16>(x));
  const Floats whole = hn::ConvertTo(df, hn::BitCast(hn::RebindToSigned<FloatTag>(), x));
  return hn::MulAdd(whole, all(0x1p-31f), all(0x1p-32f));
}

void add_noise(RowsOut rows, int antennas, float power, uint64_t seed, uint64_t first) {
  const uint64_t stream = random_word(seed, 0);
  for (int row = 0; row < rows.count; ++row) {
    const uint64_t key = random_word(stream, first + row);
    for (int lane = 0; lane < antennas; lane += kWidth) {
      // Box and Muller's transform.
      const Floats radius = hn::Sqrt(hn::Abs(all(power) * hn::Log(df, uniform(key, lane))));
      const Floats angle = all(2 * M_PI) * uniform(key >> 32, lane);
      const auto present = hn::FirstN(df, std::min(kWidth, antennas - lane));
      const Complexes turn = {hn::Cos(df, angle), hn::Sin(df, angle)};
      float* at = rows[row] + lane;
      store(add_product(load(at, rows.padded), turn, hn::IfThenElseZero(present, radius)), at,
            rows.padded);
    }
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(add_noise);
void add_noise(RowsOut rows, int antennas, float power, uint64_t seed, uint64_t first) {
  HWY_DYNAMIC_DISPATCH(add_noise)(rows, antennas, power, seed, first);
}

}  // namespace gr::mamimo
#endif
