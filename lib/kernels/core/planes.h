// The grid of a small array, with subcarriers side by side.
//
// Its FFT ends in that form and the detector begins in it, while rows are mostly padding. So the
// grid's rows are written only when they are asked for: all by Rows::view, or some by the functions
// here, which serve any grid.
#pragma once

#include <gnuradio/mamimo/rows.h>

namespace gr::mamimo {

class Planes {
 public:
  // Sizes the grid, whose values are from now on what is written to the result.
  static Planes& defer(Rows& grid, int symbols, int band, int antennas);
  // Null once all rows have been asked for, since they may then have changed.
  static const Planes* of(const Rows& grid) {
    return grid.deferred_ ? grid.planes_.get() : nullptr;
  }

  // Views of a grid in which only some rows hold their values: those of a few places, or of all the
  // symbols in which the places lie.
  static RowsIn rows_at(const Rows& grid, const std::vector<int>& places);
  static RowsIn symbols_with(const Rows& grid, const std::vector<int>& places);

  // Antenna 0's real parts from this place on. Its imaginary parts and the other antennas follow,
  // each a step() further. A vector may be read or written past a symbol's last subcarrier.
  const float* at(int place) const { return &values_[offset(place / band_) + place % band_]; }
  float* symbol(int index) { return &values_[offset(index)]; }
  ptrdiff_t step() const { return step_; }

 private:
  friend class Rows;
  size_t offset(int symbol) const { return size_t{2} * symbol * round_up(antennas_, 4) * step_; }
  void write_symbol(const Rows& grid, int symbol) const;

  int band_ = 0, antennas_ = 0;
  ptrdiff_t step_ = 0;
  Aligned<float> values_;
  mutable std::vector<bool> written_;  // [symbol]
};

}  // namespace gr::mamimo
