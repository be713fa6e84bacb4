#include "kernels/chain/rejection/log.h"

namespace gr::mamimo {

constexpr int kParts = InterferenceTotals::kParts;

void InterferenceSeen::add(const Whitening& whitening, const Snapshots& snapshots,
                           int subcarriers) {
  const int directions = whitening.foreign_directions(), count = snapshots.rows.count;
  if (directions == 0) return;
  directions_ += directions;
  const std::vector<float> levels = whitening.foreign_levels(snapshots);
  const float *at = snapshots.at, half = 0.5f * subcarriers / kParts;
  for (int part = 0; part < kParts; ++part) {
    // A part without snapshots of its own takes the nearest.
    const float centre = (2 * part + 1) * half;
    const int next = std::min<int>(std::lower_bound(at, at + count, centre) - at, count - 1);
    const float nearest =
        std::min(std::abs(at[next] - centre), std::abs(at[std::max(next - 1, 0)] - centre));
    const float reach = std::max(half, nearest) + 1e-3f;
    const int first = std::lower_bound(at, at + count, centre - reach) - at;
    const int last = std::upper_bound(at, at + count, centre + reach) - at;
    for (int i = first; i < last; ++i) levels_[part] += levels[i] / (last - first);
  }
}

void InterferenceLog::add(const InterferenceSeen& frame) {
  const std::lock_guard lock(mutex_);
  totals_.frames += 1;
  if (frame.directions_) totals_.hit += 1, totals_.directions[frame.directions_] += 1;
  for (int part = 0; part < kParts; ++part) totals_.levels[part] += frame.levels_[part];
  for (const auto& [subcarrier, tone] : frame.tones_) {
    InterferenceTotals::Tone& total = totals_.tones[subcarrier];
    total.frames += 1, total.cycles += tone.cycles, total.power += tone.power;
  }
}

InterferenceTotals InterferenceLog::totals() const {
  const std::lock_guard lock(mutex_);
  return totals_;
}

}  // namespace gr::mamimo
