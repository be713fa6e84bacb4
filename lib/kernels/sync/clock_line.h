// A straight line through the latest timing measurements: its slope is the drift of the clock.
#pragma once

#include <algorithm>
#include <cmath>
#include <deque>

#include "kernels/sync/stretch.h"

namespace gr::mamimo {

// x is where a frame would be with a perfect clock, and y is how much later it came, in samples.
class ClockLine {
 public:
  // Forgets the measurements. The slope stays until new ones give another.
  void clear() { points_.clear(); }
  double slope() const { return slope_; }
  // The slope if it is well clear of the scatter of the measurements, else 0.
  double certain_slope() const { return certain_ ? slope_ : 0; }
  double at(double x) const { return mean_.y + slope_ * (x - mean_.x); }

  // Whether a measurement is too far off for drift.
  bool is_step(double x, double y, double least) const {
    const double miss = std::abs(y - at(x));
    return !points_.empty() && miss > least + kStepSigmas * scatter_ &&
           (points_.size() > kFewest || miss > 2 * least + kMostDrift * (x - mean_.x));
  }
  // The earlier measurements move by `step`. `spread` is the scatter to expect, if that is known.
  void add(double x, double y, double step, double spread) {
    for (Point& point : points_) point.y += step;
    points_.push_back({x, y});
    if (points_.size() > kPoints) points_.pop_front();
    fit(spread);
  }

 private:
  struct Point {
    double x = 0, y = 0;
  };
  // A crystal wanders over more points than the first; the second are the fewest with a scatter.
  static constexpr size_t kPoints = 16, kFewest = 3;
  static constexpr double kMostDrift = 200e-6;  // twice the tolerance of the cheapest crystals
  static constexpr double kStepSigmas = 8;      // delays have long tails, from fading paths
  // Deviations of a slope. Few points say little about their own scatter, as with Student's t.
  static constexpr double kCertain = 4, kFewPoints = 20;

  void fit(double spread) {
    const double count = points_.size();
    mean_ = {};
    for (const Point& p : points_) mean_.x += p.x / count, mean_.y += p.y / count;
    if (count < kFewest) return;
    double xx = 0, xy = 0, yy = 0;
    for (const Point& p : points_) {
      const double x = p.x - mean_.x, y = p.y - mean_.y;
      xx += x * x, xy += x * y, yy += y * y;
    }
    if (xx == 0) return;
    scatter_ = std::sqrt((std::max(0.0, yy - xy * xy / xx) + spread * spread) / (count - 2));
    // Where the measurements scatter, a slope far over the usual one must earn its place.
    const double doubt = spread > 0 ? std::pow(scatter_ / kUsualDrift, 2) : 0;
    slope_ = std::clamp(xy / (xx + doubt), -kMostDrift, kMostDrift);
    certain_ = std::abs(slope_) * std::sqrt(xx) > (kCertain + kFewPoints / (count - 2)) * scatter_;
  }

  std::deque<Point> points_;
  Point mean_;
  double slope_ = 0, scatter_ = 0;
  bool certain_ = false;
};

}  // namespace gr::mamimo
