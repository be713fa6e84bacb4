// What a support leaves of one user's dictionary and measurements. The columns fill the lanes.
// Defined by Residual in receivers/em_sp/prototype.py.
#pragma once

#include <gnuradio/mamimo/rows.h>

namespace gr::mamimo {

inline constexpr float kSparseFloor = 1e-4f;
inline constexpr int kMaxMeasurements = 128;

struct Residual {
  Rows atoms, weighted;  // [measurement]
  float power = 0;

  // Becomes `from`, which may be itself, with one more column in the support.
  void project(const Residual& from, int column);
  // Adds factor * each column's correlation to `scores`, which is padded.
  void add_correlations(float factor, float* scores) const;
  // Likewise for the share of the residual that each column would remove.
  void add_shares(float factor, float* scores) const;
};

// A support, and what it leaves. It keeps each column's dual: the direction that this column alone
// adds to the others. Leaving one column out is then one step, and not a projection for each other.
class Fit {
 public:
  // Starts anew; call it whenever `whole` has changed.
  void clear() { columns_.clear(); }
  // Costs least if the support begins with the last one. It must not be empty.
  void set(const Residual& whole, const std::vector<int>& support);
  const Residual& left() const { return left_; }
  // As Residual::add_shares, for the support without its entry `index`.
  void add_shares_without(const Residual& whole, int index, float factor, float* scores) const;

 private:
  void extend(const Residual& whole, int column);

  Residual left_;
  std::vector<int> columns_;
  std::vector<Complex> duals_;  // [column][measurement][as an atom, weighted]
};

}  // namespace gr::mamimo
