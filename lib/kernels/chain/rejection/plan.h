// Where a frame shows what is not its users: in its pilots, its prefixes and its silence.
#pragma once

#include "kernels/chain/probes.h"
#include "kernels/core/planes.h"

namespace gr::mamimo {

struct RejectionPlan {
  // Resource elements of one band that share a channel when decisions serve as pilots.
  struct Tile {
    int band, symbol, subcarrier;  // its corner, within the band
    int symbols, subcarriers;
  };
  SparseMap probes{{0}, {}, {}};  // sums of resource elements in which the users cancel
  std::vector<float> probe_at;    // [probe]: its subcarrier, rising
  SparseMap tested{{0}, {}, {}};  // a few groups of neighbouring probes
  bool enough_probes = false;     // if so, the prefixes serve only for bursts
  std::vector<int> reference;     // resource elements all over the frame, with data on them
  std::vector<int> sent_symbols;  // those in which anyone sends
  std::vector<int> full_symbols;  // those in which the most users send their usual data
  std::vector<int> subcarriers;   // that those users occupy
  std::vector<float> expected;    // [subcarrier]: the mean power that they send there
  // The samples of each prefix that may serve. They end where the FFT's window starts, since every
  // user that can be decoded repeats there.
  int stretch = 0;
  std::vector<Tile> tiles;  // by rising subcarrier
};

// FBMC's probes depend on its pulse, so they are `given`; other frames pass none.
RejectionPlan rejection_plan(const Allocation& allocation, int antennas,
                             const std::vector<Patch>& given);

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
  const RowsIn rows = Planes::rows_at(grid, places);
  for (size_t i = 0; i < places.size(); ++i) {
    std::copy_n(rows[places[i]], 2 * grid.padded(), out.view()[i]);
  }
}

}  // namespace gr::mamimo
