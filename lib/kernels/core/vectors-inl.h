// Complex arithmetic on vectors, and sums across lanes. Compiled once for each target.
#if defined(MAMIMO_VECTORS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef MAMIMO_VECTORS_INL
#undef MAMIMO_VECTORS_INL
#else
#define MAMIMO_VECTORS_INL
#endif

#include <gnuradio/mamimo/rows.h>
#include <hwy/highway.h>

// Loops over arrays of vectors must unroll for the arrays to live in registers.
#define MAMIMO_UNROLL _Pragma("GCC unroll 16")
#define MAMIMO_LAMBDA HWY_ATTR __attribute__((always_inline))

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using FloatTag = hn::ScalableTag<float>;
using Floats = hn::Vec<FloatTag>;
inline constexpr FloatTag df;
inline constexpr int kWidth = hn::MaxLanes(df);
static_assert(kWidth >= 4 && kLanes % kWidth == 0);

HWY_INLINE Floats all(float value) {
  return hn::Set(df, value);
}
HWY_INLINE float sum(Floats v) {
  return hn::GetLane(hn::SumOfLanes(df, v));
}

// Whether the fewest batches of at most `size` that hold `count` things need one of that size.
constexpr bool takes_whole(int count, int size) {
  return (count + size - 1) / size * (size - 1) < count;
}

// The same pointer, about which the compiler then knows nothing.
template <class T>
HWY_INLINE T* unforeseen(T* pointer) {
  asm("" : "+r"(pointer));
  return pointer;
}
// Keeps the compiler from loading a vector again for each use, which crowds the first cache.
template <class V>
HWY_INLINE V in_register(V v) {
#if HWY_ARCH_X86 && HWY_TARGET != HWY_EMU128 && HWY_TARGET != HWY_SCALAR
  asm("" : "+v"(v.raw));
#endif
  return v;
}

struct Complexes {
  Floats re, im;
};

HWY_INLINE Complexes in_register(Complexes v) {
  return {in_register(v.re), in_register(v.im)};
}
HWY_INLINE Complexes zeros() {
  return {hn::Zero(df), hn::Zero(df)};
}
HWY_INLINE Complexes all(const Complex& value) {
  return {all(value.real()), all(value.imag())};
}
// The imaginary parts lie `apart` floats after the real ones. Both are aligned.
HWY_INLINE Complexes load(const float* from, ptrdiff_t apart = kWidth) {
  return {hn::Load(df, from), hn::Load(df, from + apart)};
}
HWY_INLINE Complexes load_once(const float* from, ptrdiff_t apart = kWidth) {
  return {in_register(hn::Load(df, from)), in_register(hn::Load(df, from + apart))};
}
HWY_INLINE void store(Complexes v, float* to, ptrdiff_t apart = kWidth) {
  hn::Store(v.re, df, to);
  hn::Store(v.im, df, to + apart);
}
#if HWY_TARGET == HWY_AVX2
// Shuffles across the halves of a vector are slow on AVX2, so these keep within each half.
HWY_INLINE Complexes split_in_halves(Floats a, Floats b) {
  return {Floats{_mm256_shuffle_ps(a.raw, b.raw, 0x88)},
          Floats{_mm256_shuffle_ps(a.raw, b.raw, 0xDD)}};
}
HWY_INLINE Floats load_halves(const float* low, const float* high) {
  constexpr hn::Half<FloatTag> half;
  return hn::Combine(df, hn::LoadU(half, high), hn::LoadU(half, low));
}
#endif
HWY_INLINE Complexes load_interleaved(const Complex* from) {
  const float* parts = reinterpret_cast<const float*>(from);
#if HWY_TARGET == HWY_AVX2
  return split_in_halves(load_halves(parts, parts + 8), load_halves(parts + 4, parts + 12));
#else
  const Floats low = hn::LoadU(df, parts), high = hn::LoadU(df, parts + kWidth);
  return {hn::ConcatEven(df, high, low), hn::ConcatOdd(df, high, low)};
#endif
}
HWY_INLINE Complexes operator+(Complexes a, Complexes b) {
  return {a.re + b.re, a.im + b.im};
}
HWY_INLINE Complexes operator-(Complexes a, Complexes b) {
  return {a.re - b.re, a.im - b.im};
}
HWY_INLINE Complexes operator*(Complexes a, Floats b) {
  return {a.re * b, a.im * b};
}
HWY_INLINE Complexes operator*(Complexes a, Complexes b) {
  return {hn::NegMulAdd(a.im, b.im, a.re * b.re), hn::MulAdd(a.re, b.im, a.im * b.re)};
}
HWY_INLINE Complexes conj(Complexes a) {
  return {a.re, hn::Neg(a.im)};
}
// conj(a) * b
HWY_INLINE Complexes conj_product(Complexes a, Complexes b) {
  return {hn::MulAdd(a.im, b.im, a.re * b.re), hn::NegMulAdd(a.im, b.re, a.re * b.im)};
}
// total + |a|^2
HWY_INLINE Floats add_norm(Floats total, Complexes a) {
  return hn::MulAdd(a.re, a.re, hn::MulAdd(a.im, a.im, total));
}
// total + a * b
HWY_INLINE Complexes add_product(Complexes total, Complexes a, Floats b) {
  return {hn::MulAdd(a.re, b, total.re), hn::MulAdd(a.im, b, total.im)};
}
HWY_INLINE Complexes add_product(Complexes total, Complexes a, Complexes b) {
  return {hn::NegMulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, total.re)),
          hn::MulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, total.im))};
}
// total + a * j b
HWY_INLINE Complexes add_j_product(Complexes total, Complexes a, Floats b) {
  return {hn::NegMulAdd(a.im, b, total.re), hn::MulAdd(a.re, b, total.im)};
}
// total - a * j b
HWY_INLINE Complexes sub_j_product(Complexes total, Complexes a, Floats b) {
  return {hn::MulAdd(a.im, b, total.re), hn::NegMulAdd(a.re, b, total.im)};
}
// total - a * b
HWY_INLINE Complexes sub_product(Complexes total, Complexes a, Floats b) {
  return {hn::NegMulAdd(a.re, b, total.re), hn::NegMulAdd(a.im, b, total.im)};
}
HWY_INLINE Complexes sub_product(Complexes total, Complexes a, Complexes b) {
  return {hn::MulAdd(a.im, b.im, hn::NegMulAdd(a.re, b.re, total.re)),
          hn::NegMulAdd(a.im, b.re, hn::NegMulAdd(a.re, b.im, total.im))};
}
// total + conj(a) * b
HWY_INLINE Complexes add_conj_product(Complexes total, Complexes a, Complexes b) {
  return {hn::MulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, total.re)),
          hn::NegMulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, total.im))};
}

// Lane i of the result is the sum over the lanes of v[i], for kWidth vectors. Overwrites them.
template <int kCount = kWidth>
HWY_INLINE Floats sum_each(Floats* v) {
  if constexpr (kCount == 1) {
    return v[0];
#if HWY_TARGET == HWY_AVX2
  } else if constexpr (kCount == 2) {
    return hn::ConcatLowerLower(df, v[1], v[0]) + hn::ConcatUpperUpper(df, v[1], v[0]);
#endif
  } else {
    MAMIMO_UNROLL
    for (int i = 0; i < kCount / 2; ++i) {
#if HWY_TARGET == HWY_AVX2
      const auto [even, odd] = split_in_halves(v[2 * i], v[2 * i + 1]);
      v[i] = even + odd;
#else
      v[i] = hn::ConcatEven(df, v[2 * i + 1], v[2 * i]) + hn::ConcatOdd(df, v[2 * i + 1], v[2 * i]);
#endif
    }
    return sum_each<kCount / 2>(v);
  }
}

// A vector whose blocks of four lanes lie `apart` floats from each other.
template <class D>
HWY_INLINE hn::Vec<D> load_blocks(D d, const float* from, ptrdiff_t apart) {
  constexpr int kBlocks = hn::MaxLanes(D()) / 4;
  if constexpr (kBlocks == 1) {
    return hn::Load(d, from);
  } else {
    constexpr hn::Half<D> half;
    return hn::Combine(d, load_blocks(half, from + kBlocks / 2 * apart, apart),
                       load_blocks(half, from, apart));
  }
}

// Transposes four vectors within each block of four lanes.
HWY_INLINE void transpose_blocks(Floats* v) {
  constexpr hn::Repartition<uint64_t, FloatTag> pairs;
  const auto low = [&](Floats a, Floats b)
                       HWY_ATTR { return hn::BitCast(pairs, hn::InterleaveLower(df, a, b)); };
  const auto high = [&](Floats a, Floats b)
                        HWY_ATTR { return hn::BitCast(pairs, hn::InterleaveUpper(df, a, b)); };
  const auto a = low(v[0], v[1]), b = low(v[2], v[3]), c = high(v[0], v[1]), d = high(v[2], v[3]);
  v[0] = hn::BitCast(df, hn::InterleaveLower(pairs, a, b));
  v[1] = hn::BitCast(df, hn::InterleaveUpper(pairs, a, b));
  v[2] = hn::BitCast(df, hn::InterleaveLower(pairs, c, d));
  v[3] = hn::BitCast(df, hn::InterleaveUpper(pairs, c, d));
}

// Transposes the kWidth x kWidth aligned floats whose row k is at row(k). It may overwrite them.
template <class Row>
HWY_INLINE void transpose(Row row, float* to, ptrdiff_t step) {
  Floats v[kWidth];
#if HWY_TARGET == HWY_AVX2
  MAMIMO_UNROLL
  for (int i = 0; i < kWidth; ++i)
    v[i] = load_halves(row(i % 4) + i / 4 * 4, row(i % 4 + 4) + i / 4 * 4);
  transpose_blocks(v), transpose_blocks(v + 4);
#else
  constexpr int kRounds = hwy::CeilLog2(kWidth);
  Floats next[kWidth];
  MAMIMO_UNROLL
  for (int i = 0; i < kWidth; ++i) v[i] = in_register(hn::Load(df, row(i)));
  MAMIMO_UNROLL
  for (int round = 0; round < kRounds; ++round) {
    MAMIMO_UNROLL
    for (int i = 0; i < kWidth / 2; ++i) {
      next[i] = hn::ConcatEven(df, v[2 * i + 1], v[2 * i]);
      next[kWidth / 2 + i] = hn::ConcatOdd(df, v[2 * i + 1], v[2 * i]);
    }
    MAMIMO_UNROLL
    for (int i = 0; i < kWidth; ++i) v[i] = next[i];
  }
#endif
  MAMIMO_UNROLL
  for (int i = 0; i < kWidth; ++i) hn::Store(v[i], df, to + i * step);
}

HWY_INLINE void transpose(float* square) {
  transpose([=](int k) { return square + k * kWidth; }, square, kWidth);
}

// A tile of inner products fills one vector.
inline constexpr int kTileLeft = kWidth >= 16 ? 4 : 2;
inline constexpr int kTileRight = kWidth / 2 / kTileLeft;

// The sums over the antennas of conj(left[i]) * right[j].
struct InnerTile {
  Complexes totals[kWidth / 2];

  HWY_INLINE InnerTile() {
    MAMIMO_UNROLL
    for (int i = 0; i < kWidth / 2; ++i) totals[i] = zeros();
  }

  // Adds the rows that lie `offset` floats further on, and prefetches the row `wanted`.
  HWY_INLINE void add(const float* const* left, const float* const* right, int padded,
                      ptrdiff_t offset = 0, const float* wanted = nullptr) {
    for (int lane = 0; lane < padded; lane += kWidth) {
      if (wanted) __builtin_prefetch(wanted + lane), __builtin_prefetch(wanted + padded + lane);
      Complexes b[kTileRight];
      MAMIMO_UNROLL
      for (int j = 0; j < kTileRight; ++j) b[j] = load_once(right[j] + offset + lane, padded);
      MAMIMO_UNROLL
      for (int i = 0; i < kTileLeft; ++i) {
        const Complexes a = load_once(left[i] + offset + lane, padded);
        MAMIMO_UNROLL
        for (int j = 0; j < kTileRight; ++j) {
          totals[i * kTileRight + j] = add_conj_product(totals[i * kTileRight + j], a, b[j]);
        }
      }
    }
  }

  // As complex values [i][j].
  HWY_INLINE Floats sums() const {
    Floats parts[kWidth];
    MAMIMO_UNROLL
    for (int i = 0; i < kWidth / 2; ++i)
      parts[2 * i] = totals[i].re, parts[2 * i + 1] = totals[i].im;
    return sum_each(parts);
  }
};

HWY_INLINE Floats inner_tile(const float* const* left, const float* const* right, int padded,
                             const float* wanted = nullptr) {
  InnerTile tile;
  tile.add(left, right, padded, 0, wanted);
  return tile.sums();
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
