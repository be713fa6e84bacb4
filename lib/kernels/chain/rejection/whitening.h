// Spatial whitening, learned from snapshots: antenna vectors that hold interference and noise only.
// Defined by chain/rejection/whitening.py.
#pragma once

#include <gnuradio/mamimo/rows.h>

namespace gr::mamimo {

inline constexpr int kSnapshotGroup = 16;

// The views must outlive the call that takes them.
struct Snapshots {
  RowsIn rows;      // of unit noise gain
  const float* at;  // [snapshot]: its subcarrier, rising
  // About 48 resource elements with the users on them, and the share of their power that may reach
  // the snapshots. A direction with less than that is taken for a user's and left alone.
  RowsIn reference;
  float leak;
  float resolution;  // the subcarriers that a snapshot blurs together
};

// Whether the antennas' snapshots are correlated: a cheap test before `learn`. It compares within
// groups of kSnapshotGroup rows; four groups are enough. It does not read `at`.
bool stands_out(const Snapshots& snapshots, int antennas);

class Whitening {
 public:
  // `least` is the lowest level over the floor that counts. Returns whether it found anything.
  bool learn(const Snapshots& snapshots, int antennas, int subcarriers, float least = 1);

  // Forgets the directions whose level is more than `factor` below the highest of their window.
  void keep_strongest(float factor);

  // Whitens rows in place, which leaves the noise as it was in all other directions. Row i lies on
  // the subcarrier at[i], which rises; with `at` null, on the subcarrier i.
  void apply(RowsOut rows, const float* at = nullptr);

  // The most directions in a window that are certainly not a user's or one antenna's own.
  int foreign_directions() const;
  // Whether any other direction is among them.
  bool doubtful() const { return std::count(best_.foreign.begin(), best_.foreign.end(), 0) > 0; }
  // [snapshot]: the power in foreign directions, over the noise of one antenna.
  std::vector<float> foreign_levels(const Snapshots& snapshots) const;

 private:
  struct Level {
    Rows directions;          // of all windows
    std::vector<int> starts;  // [window + 1]
    std::vector<float> levels, floors;
    std::vector<char> foreign;
  };
  float learn_window(RowsIn rows, RowsIn reference, float leak, float least, int limit,
                     Level& level);
  double find_strongest(RowsIn rows, const std::vector<float>& energies, float* direction);
  double clear_share(RowsIn reference, const float* direction, double power);
  float place_of(float subcarrier) const;

  int antennas_ = 0, subcarriers_ = 0;
  Level best_, tried_;
  Rows left_, direction_;
  Rows users_, users_left_;           // the reference's strongest directions, and its rest
  std::vector<double> users_powers_;  // in those; empty until they are needed
  std::vector<float> energies_, weights_;
  std::vector<Complex> along_;
};

}  // namespace gr::mamimo
