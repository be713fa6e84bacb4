// The stage after detection: it takes out each user's phase, and doubts what has been hit. Defined
// by chain/phase/prototype.py.
#pragma once

#include <mutex>

#include "kernels/stages/stages.h"
#include "kernels/chain/phase/phase.h"

namespace gr::mamimo {

// What the trackers of all threads have seen of one user.
struct UserMotion {
  int64_t frames = 0;
  double slopes = 0;  // their sum, in radians a symbol
  NeighbourLeakage leakage;
};

class MotionLog {
 public:
  void add(int user, const UserMotion& frame);
  std::vector<UserMotion> totals() const;

 private:
  mutable std::mutex mutex_;
  std::vector<UserMotion> totals_;
};

class PhaseTracker {
 public:
  // Starts on a frame of these users. It plans anew only if the layout is another one.
  void start(const LayoutPtr& layout);

  // Whether any user has turned. A frame may be measured several times.
  bool measure(const Symbols& symbols);
  // [user][symbol]: the rotation that the last `measure` found.
  const std::vector<Complex>& turns() const { return turns_; }
  void turn_back(Symbols& symbols) const;
  void doubt(Symbols& symbols) const;
  // What the measurements since `start` have shown of a user.
  UserMotion motion(int user) const;

 private:
  void plan_user(int user);
  void observe(const Symbols& symbols, int user);

  LayoutPtr layout_;
  int width_ = 0;
  std::vector<int> chunks_;     // [user][chunk]: the first of kLanes subcarriers that are observed
  std::vector<Observed> seen_;  // [user]
  // Laid out as Symbols: 1 where there is data, and the pilot under the data over its gain.
  Aligned<float> is_data_;
  std::vector<Complex> under_;
  std::vector<char> turned_;  // [user]
  std::vector<Complex> turns_;
  std::vector<double> slopes_;  // [user]
  Phases phases_;
};

}  // namespace gr::mamimo
