#include "kernels/coding/ldpc.h"

#include <array>
#include <cstring>

#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/coding/ldpc.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#ifndef MAMIMO_LDPC_SIZES
#define MAMIMO_LDPC_SIZES
namespace gr::mamimo {

constexpr int kMaxMessage = 50;
constexpr int kMaxLifting = 384;
constexpr int kMaxDegree = 19;
constexpr int kColumnBytes = 2 * kMaxLifting + 64;

// Where the column of `edge` starts when it is read at that edge's shift.
inline int rotated_start(const LdpcDecoder::State& s, int column, int shift) {
  const int offset = shift - s.rotations[column];
  return column * kColumnBytes + (offset < 0 ? offset + s.code->lifting : offset);
}

}  // namespace gr::mamimo
#endif

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
constexpr hn::ScalableTag<int8_t> di;
constexpr hn::ScalableTag<uint8_t> du;
constexpr int kBytes = hn::MaxLanes(di);
using Signed = hn::Vec<decltype(di)>;
using Sizes = hn::Vec<decltype(du)>;

// log(1 + exp(-x)), in the decoder's steps.
HWY_ALIGN constexpr uint8_t kCorrection[16] = {3, 3, 3, 2, 2, 2, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0};
static_assert(kStepsPerNat == 5);

HWY_INLINE Sizes size_of(Signed v) {
  return hn::BitCast(du, hn::Abs(v));
}

HWY_INLINE Sizes box_plus(Sizes a, Sizes b, Sizes table) {
  const Sizes low = hn::Min(a, b), last = hn::Set(du, 15);
  const Sizes gained = hn::TableLookupBytes(table, hn::Min(hn::SaturatedAdd(a, b), last));
  const Sizes lost = hn::TableLookupBytes(table, hn::Min(a - low + (b - low), last));
  return hn::SaturatedSub(low + gained, lost);
}

template <bool kFresh>
HWY_INLINE void update_row(LdpcDecoder::State& s, int row, int8_t* messages) {
  const Code& code = *s.code;
  const int first = code.row_starts[row], degree = code.row_starts[row + 1] - first;
  const int lifting = code.lifting, vectors = (lifting + kBytes - 1) / kBytes;
  const int8_t* from[kMaxDegree];
  int8_t* to[kMaxDegree];
  for (int e = 0; e < degree; ++e) {
    const int column = code.edge_columns[first + e], shift = code.edge_shifts[first + e];
    from[e] = &s.columns[rotated_start(s, column, shift)];
    to[e] = &s.columns[column * kColumnBytes];
    s.rotations[column] = shift;
  }
  int8_t* const inputs = s.inputs.data();
  const Sizes table = hn::LoadDup128(du, kCorrection), limit = hn::Set(du, kMaxMessage);
  struct {
    Sizes weakest, rest;
    Signed parity;
  } checks[kMaxLifting / kBytes];

  for (int v = 0; v < vectors; ++v) {
    Sizes weakest = hn::Zero(du), rest = hn::Zero(du);
    Signed parity = hn::Zero(di);
    for (int e = 0, at = v * degree * kBytes; e < degree; ++e, at += kBytes) {
      Signed input = hn::LoadU(di, from[e] + v * kBytes);
      if (!kFresh) input = hn::SaturatedSub(input, hn::Load(di, messages + at));
      hn::Store(input, di, inputs + at);
      parity = parity ^ input;
      const Sizes size = size_of(input), least = e == 0 ? size : hn::Min(size, weakest);
      const Sizes other = size + weakest - least;
      rest = e < 2 ? other : box_plus(rest, other, table);
      weakest = least;
    }
    checks[v] = {weakest, rest, parity};
  }
  // Backwards, so that the start of the second copy overwrites the last vector's excess.
  for (int v = vectors - 1; v >= 0; --v) {
    const auto [weakest, rest, parity] = checks[v];
    const Signed to_weakest = hn::BitCast(di, hn::Min(rest, limit));
    const Signed to_others = hn::BitCast(di, hn::Min(box_plus(rest, weakest, table), limit));
    for (int e = 0, at = v * degree * kBytes; e < degree; ++e, at += kBytes) {
      const Signed input = hn::Load(di, inputs + at);
      const Signed size =
          hn::IfThenElse(hn::RebindMask(di, size_of(input) == weakest), to_weakest, to_others);
      const Signed change = hn::IfThenElse((input ^ parity) < hn::Zero(di), hn::Neg(size), size);
      const Signed belief = hn::SaturatedAdd(input, change);
      hn::Store(belief - input, di, messages + at);
      hn::Store(belief, di, to[e] + v * kBytes);
      hn::StoreU(belief, di, to[e] + v * kBytes + lifting);
    }
  }
}

bool settled(const LdpcDecoder::State& s) {
  const Code& code = *s.code;
  for (int row = 0; row < kCoreRows; ++row) {
    const int first = code.row_starts[row], degree = code.row_starts[row + 1] - first;
    const int8_t* from[kMaxDegree];
    for (int e = 0; e < degree; ++e) {
      from[e] =
          &s.columns[rotated_start(s, code.edge_columns[first + e], code.edge_shifts[first + e])];
    }
    for (int i = 0; i < code.lifting; i += kBytes) {
      Signed parity = hn::Zero(di);
      for (int e = 0; e < degree; ++e) parity = parity ^ hn::LoadU(di, from[e] + i);
      const auto present = hn::FirstN(di, std::min(kBytes, code.lifting - i));
      if (!hn::AllFalse(di, hn::And(present, parity < hn::Zero(di)))) return false;
    }
  }
  for (int column = 0; column < code.message_columns; ++column) {
    if (std::memchr(&s.columns[column * kColumnBytes], 0, code.lifting)) return false;
  }
  return true;
}

}  // namespace

bool iterate_once(LdpcDecoder::State& s) {
  const int padded = round_up(s.code->lifting, 64);
  for (int row = 0; row < s.rows; ++row) {
    int8_t* messages = &s.messages[s.code->row_starts[row] * padded];
    s.fresh ? update_row<true>(s, row, messages) : update_row<false>(s, row, messages);
  }
  s.fresh = false;
  return settled(s);
}

void pack_signs(const int8_t* llrs, int count, uint8_t* bytes) {
  HWY_ALIGN static constexpr uint8_t kReversed[16] = {7,  6,  5,  4,  3,  2,  1, 0,
                                                      15, 14, 13, 12, 11, 10, 9, 8};
  int i = 0;
  for (; i + kBytes <= count; i += kBytes) {
    const Sizes values = hn::BitCast(du, hn::LoadU(di, llrs + i));
    const Signed turned =
        hn::BitCast(di, hn::TableLookupBytes(values, hn::LoadDup128(du, kReversed)));
    uint8_t bits[8];
    hn::StoreMaskBits(di, turned < hn::Zero(di), bits);
    std::memcpy(bytes + i / 8, bits, kBytes / 8);
  }
  std::fill(bytes + i / 8, bytes + (count + 7) / 8, 0);
  for (; i < count; ++i) bytes[i / 8] |= (llrs[i] < 0) << (7 - i % 8);
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

void ldpc_encode(const Code& code, int rows, uint8_t* word) {
  const int size = code.lifting, first = code.message_columns;
  std::fill_n(word + first * size, rows * size, 0);
  std::array<uint8_t, kMaxLifting> sum;
  const auto add_edges = [&](int from, int to) {
    sum.fill(0);
    for (int edge = from; edge < to; ++edge) {
      const uint8_t* column = word + code.edge_columns[edge] * size;
      const int shift = code.edge_shifts[edge];
      for (int i = 0; i < size - shift; ++i) sum[i] ^= column[shift + i];
      for (int i = 0; i < shift; ++i) sum[size - shift + i] ^= column[i];
    }
  };
  const auto put = [&](int column, int shift) {
    std::rotate_copy(sum.begin(), sum.begin() + size - shift, sum.begin() + size,
                     word + column * size);
  };
  // In the sum of the core rows, all parity cancels but one rotation of the first column: it
  // stands there three times, twice with the same shift.
  int odd_shift = 0;
  for (int edge = 0; edge < code.row_starts[kCoreRows]; ++edge) {
    if (code.edge_columns[edge] == first) odd_shift ^= code.edge_shifts[edge];
  }
  add_edges(0, code.row_starts[kCoreRows]);
  put(first, odd_shift);
  for (int row = 0; row < rows; ++row) {
    if (row == kCoreRows - 1) continue;
    const int last = code.row_starts[row + 1] - 1;
    add_edges(code.row_starts[row], last);
    put(code.edge_columns[last], code.edge_shifts[last]);
  }
}

void LdpcDecoder::start(const Code& code, int rows, const int8_t* llrs) {
  const int columns = code.message_columns + rows, lifting = code.lifting;
  const auto at_least = [](auto& values, size_t size) {
    if (values.size() < size) values.resize(size);
  };
  state_.code = &code, state_.rows = rows, state_.fresh = true;
  state_.rotations.assign(columns, 0);
  at_least(state_.columns, columns * kColumnBytes);
  at_least(state_.messages, code.row_starts[rows] * round_up(lifting, 64));
  at_least(state_.inputs, kMaxDegree * kMaxLifting);
  for (int column = 0; column < columns; ++column) {
    int8_t* copies = &state_.columns[column * kColumnBytes];
    std::memcpy(copies, llrs + column * lifting, lifting);
    std::memcpy(copies + lifting, llrs + column * lifting, lifting);
  }
}

HWY_EXPORT(iterate_once);
bool LdpcDecoder::iterate() {
  return HWY_DYNAMIC_DISPATCH(iterate_once)(state_);
}

void LdpcDecoder::beliefs(int columns, int8_t* out) const {
  const int lifting = state_.code->lifting;
  for (int column = 0; column < columns; ++column) {
    std::memcpy(out + column * lifting, &state_.columns[rotated_start(state_, column, 0)], lifting);
  }
}

HWY_EXPORT(pack_signs);
void pack_signs(const int8_t* llrs, int count, uint8_t* bytes) {
  HWY_DYNAMIC_DISPATCH(pack_signs)(llrs, count, bytes);
}

}  // namespace gr::mamimo
#endif
