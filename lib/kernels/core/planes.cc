#include "kernels/core/planes.h"

#include <cstring>
#include <utility>

#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/core/planes.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

// One part of four antennas, to `count` rows.
HWY_INLINE void write_four(const float* lines, ptrdiff_t step, int count, float* rows,
                           ptrdiff_t stride) {
  Floats v[4];
  MAMIMO_UNROLL
  for (int m = 0; m < 4; ++m) v[m] = hn::Load(df, lines + 2 * m * step);
  transpose_blocks(v);
  HWY_ALIGN float turned[4][kWidth];
  MAMIMO_UNROLL
  for (int m = 0; m < 4; ++m) hn::Store(v[m], df, turned[m]);
  MAMIMO_UNROLL
  for (int k = 0; k < kWidth; ++k) {
    if (k < count) std::memcpy(rows + k * stride, &turned[k % 4][k / 4 * 4], 4 * sizeof(float));
  }
}

void write_rows(const float* lines, ptrdiff_t step, int antennas, RowsOut out) {
  const auto write = [&](int row, int count) MAMIMO_LAMBDA {
    for (int m = 0; m < antennas; m += 4) {
      write_four(lines + 2 * m * step + row, step, count, out[row] + m, out.stride);
      write_four(lines + (2 * m + 1) * step + row, step, count, out[row] + out.padded + m,
                 out.stride);
    }
  };
  int row = 0;
  for (; row + kWidth <= out.count; row += kWidth) write(row, kWidth);
  if (row < out.count) write(row, out.count - row);
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(write_rows);

Planes& Planes::defer(Rows& grid, int symbols, int band, int antennas) {
  grid.deferred_ = false;
  grid.resize(symbols * band, antennas);
  if (!grid.planes_) grid.planes_ = std::make_shared<Planes>();
  Planes& own = *grid.planes_;
  if (own.band_ != band || own.antennas_ != antennas) own.values_.clear();
  // An odd number of cache lines keeps the lines out of each other's cache sets.
  own.band_ = band, own.antennas_ = antennas, own.step_ = round_up(band + kLanes, kLanes) | kLanes;
  own.values_.resize(own.offset(symbols));
  own.written_.assign(symbols, false);
  grid.deferred_ = true;
  return own;
}

void Planes::write_symbol(const Rows& grid, int symbol) const {
  const RowsOut rows = grid.as_is();
  if (written_[symbol]) return;
  written_[symbol] = true;
  HWY_DYNAMIC_DISPATCH(write_rows)(&values_[offset(symbol)], step_, antennas_,
                                   rows.slice(symbol * band_, band_));
}

Rows& Rows::operator=(const Rows& other) {
  other.view();
  values_ = other.values_, deferred_ = false;
  count_ = other.count_, antennas_ = other.antennas_, padded_ = other.padded_;
  return *this;
}

Rows& Rows::operator=(Rows&& other) noexcept {
  values_ = std::move(other.values_), planes_ = std::move(other.planes_);
  deferred_ = std::exchange(other.deferred_, false);
  count_ = other.count_, antennas_ = other.antennas_, padded_ = other.padded_;
  return *this;
}

RowsOut Rows::complete() const {
  for (size_t symbol = 0; symbol < planes_->written_.size(); ++symbol)
    planes_->write_symbol(*this, symbol);
  deferred_ = false;
  return as_is();
}

RowsIn Planes::rows_at(const Rows& grid, const std::vector<int>& places) {
  const RowsOut rows = grid.as_is();
  const Planes* const own = of(grid);
  for (size_t i = 0; own && i < places.size(); ++i) {
    const float* from = own->at(places[i]);
    for (int m = 0; m < own->antennas_; ++m, from += 2 * own->step_)
      rows.set(places[i], m, {from[0], from[own->step_]});
  }
  return rows;
}

RowsIn Planes::symbols_with(const Rows& grid, const std::vector<int>& places) {
  if (const Planes* const own = of(grid)) {
    const unsigned band = own->band_;
    int first = -band, before = first;  // of the last two symbols, between which places often swap
    for (int place : places) {
      if (unsigned(place - first) < band || unsigned(place - before) < band) continue;
      own->write_symbol(grid, place / band);
      before = std::exchange(first, place / band * band);
    }
  }
  return grid.as_is();
}

}  // namespace gr::mamimo
#endif
