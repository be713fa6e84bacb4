// Where a frame shows what is not its users. See chain/rejection/plan.py.
#pragma once

#include "kernels/core/algebra.h"

namespace gr::mamimo {

struct RejectionPlan {
  SparseMap probes, tested;
  std::vector<float> probe_at, expected;
  std::vector<int> reference, tiles, full_symbols;
  int stretch = 0, tile_symbols = 0, tile_subcarriers = 0;
  bool enough_probes = false;
};

// Number `i` of at most `most` that are spread evenly over `count`.
constexpr int evenly(int i, int count, int most) {
  return (2 * int64_t{i} + 1) * count / (2 * std::min(count, most));
}

// Sorts indices by whether their power is more than `factor` times the lower quartile.
inline void split_by_power(const std::vector<float>& power, float factor, std::vector<int>& loud,
                           std::vector<int>& calm) {
  std::vector<float> sorted = power;
  const auto quartile = sorted.begin() + sorted.size() / 4;
  std::nth_element(sorted.begin(), quartile, sorted.end());
  for (size_t i = 0; i < power.size(); ++i)
    (power[i] > factor * *quartile ? loud : calm).push_back(i);
}

// out = the rows of the grid at these resource elements.
inline void copy_places(const Rows& grid, const std::vector<int>& places, Rows& out) {
  out.resize(places.size(), grid.antennas());
  for (size_t i = 0; i < places.size(); ++i) {
    std::copy_n(grid.view()[places[i]], 2 * grid.padded(), out.view()[i]);
  }
}

}  // namespace gr::mamimo
