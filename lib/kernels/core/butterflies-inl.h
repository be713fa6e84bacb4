// Small DFTs on vectors. Compiled once for each target.
#if defined(MAMIMO_BUTTERFLIES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef MAMIMO_BUTTERFLIES_INL
#undef MAMIMO_BUTTERFLIES_INL
#else
#define MAMIMO_BUTTERFLIES_INL
#endif

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

// a - jb and a + jb
HWY_INLINE void turn(Complexes a, Complexes b, Complexes& minus, Complexes& plus) {
  minus = {a.re + b.im, a.im - b.re};
  plus = {a.re - b.im, a.im + b.re};
}

template <int kRadix>
HWY_INLINE void butterfly(Complexes* x) {
  if constexpr (kRadix == 2) {
    const Complexes a = x[0], b = x[1];
    x[0] = a + b, x[1] = a - b;
  } else if constexpr (kRadix == 3) {
    const Complexes both = x[1] + x[2], apart = (x[1] - x[2]) * all(0.8660254038f);
    turn(add_product(x[0], both, all(-0.5f)), apart, x[1], x[2]);
    x[0] = x[0] + both;
  } else if constexpr (kRadix == 4) {
    const Complexes even = x[0] + x[2], odd = x[1] + x[3];
    turn(x[0] - x[2], x[1] - x[3], x[1], x[3]);
    x[0] = even + odd, x[2] = even - odd;
  }
}

// Calls get(q) once for each input, and then put(q, value) for each output. Radix 8 gives away its
// even outputs before it starts on the odd ones, which is all that 16 registers have room for.
template <int kRadix, class Get, class Put>
HWY_INLINE void butterfly(Get get, Put put) {
  Complexes x[kRadix];
  if constexpr (kRadix == 8) {
    MAMIMO_UNROLL
    for (int q = 0; q < 4; ++q) {
      const Complexes a = get(q), b = get(q + 4);
      x[q] = a + b, x[q + 4] = a - b;
    }
    butterfly<4>(x);
    MAMIMO_UNROLL
    for (int q = 0; q < 4; ++q) put(2 * q, x[q]);
    turn(x[4], x[6], x[0], x[2]);
    turn(x[5], x[7], x[1], x[3]);
    const Complexes one = {x[1].re + x[1].im, x[1].im - x[1].re};
    const Complexes three = {x[3].re - x[3].im, x[3].re + x[3].im};
    const Floats root = all(0.7071067812f);
    put(1, add_product(x[0], one, root)), put(5, sub_product(x[0], one, root));
    put(3, sub_product(x[2], three, root)), put(7, add_product(x[2], three, root));
  } else {
    MAMIMO_UNROLL
    for (int q = 0; q < kRadix; ++q) x[q] = get(q);
    butterfly<kRadix>(x);
    MAMIMO_UNROLL
    for (int q = 0; q < kRadix; ++q) put(q, x[q]);
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
