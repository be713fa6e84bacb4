#include "blocks/receiver/pace.h"

namespace gr::mamimo {

// Of a radio's buffer. The rest is for the frames under way, and for a thread that is held up.
constexpr double kUsableCushion = 0.7;
// Of the limit. Feedback stops well before frames are skipped, so that it is the first to go.
constexpr double kFeedbackShare = 0.4;
constexpr double kSlowFrame = 1.5;  // times the usual
constexpr int kFramesRemembered = 16;

Leeway Pace::leeway() const {
  double most = given_.max_latency > 0 ? given_.max_latency * given_.item_rate : INFINITY;
  if (upstream_.cannot_wait())
    most = std::min(most, kUsableCushion * upstream_.cushion() - 2 * longest_);
  if (upstream_.is_stored() || std::isinf(most)) return {};
  return {std::max<int64_t>(1, most), upstream_.on_the_way()};
}

Pace::Deadlines Pace::deadlines(int64_t newer) const {
  const Leeway room = leeway();
  if (!room.most_behind) return {};
  const double rate = given_.item_rate, limit = room.most_behind / rate;
  const auto at_age = [now = Clock::now(), age = (newer + room.on_the_way) / rate](double seconds) {
    return now + std::chrono::duration_cast<Clock::duration>(
                     std::chrono::duration<double>(seconds - age));
  };
  // However short the limit, a frame is skipped only for a newer one that can be received.
  const double last = limit - std::min(kSlowFrame * usual_seconds_, limit / 2);
  return {at_age(kFeedbackShare * limit), at_age(std::max(last, 2 * longest_ / rate))};
}

void Pace::took(Clock::duration time) {
  const double usual = usual_seconds_;
  usual_seconds_ =
      usual + (std::chrono::duration<double>(time).count() - usual) / kFramesRemembered;
}

}  // namespace gr::mamimo
