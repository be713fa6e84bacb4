#include "kernels/core/random.h"

#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/core/random.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

constexpr hn::RebindToUnsigned<FloatTag> du;
using Words = hn::Vec<decltype(du)>;
constexpr uint32_t kAntennaStep = 0x9E3779B9;

// A value in (0, 1] for each antenna, from MurmurHash3's finaliser.
HWY_INLINE Floats uniform(uint32_t key, Words antenna_steps) {
  Words x = hn::Set(du, key) + antenna_steps;
  x = (x ^ hn::ShiftRight<16>(x)) * hn::Set(du, 0x85EBCA6B);
  x = (x ^ hn::ShiftRight<13>(x)) * hn::Set(du, 0xC2B2AE35);
  x = hn::ShiftRight<1>(x ^ hn::ShiftRight<16>(x));
  const Floats whole = hn::ConvertTo(df, hn::BitCast(hn::RebindToSigned<FloatTag>(), x));
  return hn::MulAdd(whole, all(0x1p-31f), all(0x1p-32f));
}

// Highway's own functions serve any argument, and take four times as long as these Chebyshev fits,
// which are good to 3e-7. The coefficients stand highest first.
template <size_t kCount>
HWY_INLINE Floats polynomial(Floats x, const float (&coefficients)[kCount]) {
  Floats total = all(coefficients[0]);
  MAMIMO_UNROLL
  for (size_t i = 1; i < kCount; ++i) total = hn::MulAdd(total, x, all(coefficients[i]));
  return total;
}

// For positive, normal values.
HWY_INLINE Floats logarithm(Floats value) {
  static constexpr float kLog1pOverX[] = {-0.0989535074f, 0.161262479f, -0.172782061f,
                                          0.199133479f,   -0.24968907f, 0.33334606f,
                                          -0.500003751f,  0.999999968f};
  constexpr hn::RebindToSigned<FloatTag> di;
  constexpr int kRootOfHalf = 0x3F3504F3;
  const auto bits = hn::BitCast(di, value);
  const auto exponent = hn::ShiftRight<23>(bits - hn::Set(di, kRootOfHalf));
  const Floats x = hn::BitCast(df, bits - hn::ShiftLeft<23>(exponent)) - all(1.0f);
  return hn::MulAdd(hn::ConvertTo(df, exponent), all(M_LN2), x * polynomial(x, kLog1pOverX));
}

// exp(2 pi j turns) for 0 to 1 turns, from the sine and cosine of pi x.
HWY_INLINE Complexes phasor(Floats turns) {
  static constexpr float kSineOverX[] = {0.0776559124f, -0.598290411f, 2.55007739f, -5.16771008f,
                                         3.14159264f};
  static constexpr float kCosine[] = {0.219682424f, -1.33187297f, 4.05841079f, -4.9347928f,
                                      0.999999953f};
  const Floats x = all(0.5f) - turns, square = x * x;
  const Floats sine = x * polynomial(square, kSineOverX), twice = sine + sine;
  return {hn::MulSub(twice, sine, all(1.0f)), twice * polynomial(square, kCosine)};
}

void add_noise(RowsIn clean, RowsOut rows, int antennas, float power, uint64_t seed,
               uint64_t first) {
  const uint64_t stream = random_word(seed, 0);
  // Highway makes Iota through memory, which would stall every round of the loop.
  const Words first_steps = hn::Iota(du, 0) * hn::Set(du, kAntennaStep);
  for (int row = 0; row < rows.count; ++row) {
    const uint64_t key = random_word(stream, first + row);
    for (int lane = 0; lane < antennas; lane += kWidth) {
      const Words steps = first_steps + hn::Set(du, lane * kAntennaStep);
      // Box and Muller's transform.
      const Floats radius = hn::Sqrt(hn::Abs(all(power) * logarithm(uniform(key, steps))));
      const auto present = hn::FirstN(df, std::min(kWidth, antennas - lane));
      const Complexes turn = phasor(uniform(key >> 32, steps));
      const Complexes before = load(clean[row] + lane, rows.padded);
      store(add_product(before, turn, hn::IfThenElseZero(present, radius)), rows[row] + lane,
            rows.padded);
    }
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(add_noise);
void add_noise(RowsIn clean, RowsOut rows, int antennas, float power, uint64_t seed,
               uint64_t first) {
  HWY_DYNAMIC_DISPATCH(add_noise)(clean, rows, antennas, power, seed, first);
}

}  // namespace gr::mamimo
#endif
