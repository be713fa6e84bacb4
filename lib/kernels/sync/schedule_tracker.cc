#include "kernels/sync/schedule_tracker.h"

#include <cmath>

namespace gr::mamimo {
namespace {

constexpr int64_t kSearchValues = 1 << 25;  // samples times antennas
constexpr int kFewAntennas = 16;
constexpr float kLeastEvidence = 4;     // in one slot
constexpr float kTellingProducts = 24;  // with fewer, a slot may show nothing and still be there
constexpr double kUsualDrift = 20e-6;
constexpr size_t kMostUsers = 256;  // whose delay and frequency are kept

}  // namespace

ScheduleTracker::ScheduleTracker(std::shared_ptr<Schedule> schedule,
                                 std::shared_ptr<const NrTables> tables,
                                 std::shared_ptr<Demodulator> demodulator,
                                 std::shared_ptr<Chain> judge, int antennas,
                                 double least_offset_share, std::shared_ptr<ScheduleDoubts> doubts)
    : schedule_(schedule),
      doubts_(doubts),
      antennas_(antennas),
      levels_(antennas, least_offset_share),
      meter_(demodulator->shared_layout(), tables, levels_.evened()),
      longest_(*std::max_element(lengths().begin(), lengths().end())),
      margin_(judge ? meter_.carrier().fft_size : 0),
      lead_(judge ? meter_.prefix() / 4 : 0) {
  horizon_ =
      longest_ * std::clamp<int64_t>(kSearchValues / antennas / longest_, 3, 2 * lengths().size());
  if (judge) search_.emplace(schedule, meter_, levels_.centred(), judge);
  status_.locked = !judge;
}

void ScheduleTracker::restart(int64_t position) {
  if (!status_.frames_in_pass) status_.frames_in_pass = number_;
  next_ = {double(position), 0, 0}, search_from_ = position, needs_ = 0;
  status_.locked = !search_;
}

int ScheduleTracker::length() const {
  const int64_t period = lengths().size();
  return lengths()[(next_.slot % period + period) % period];
}

bool ScheduleTracker::has(const Stretch& stretch, int64_t end) {
  needs_ = end;
  return stretch.end() >= end || stretch.ended;
}

void ScheduleTracker::advance() {
  const double step = length();
  next_.start += step * (1 + clock_.drift), ++next_.slot;
  clock_.start_variance += step * (2 * clock_.covariance + step * clock_.drift_variance);
  clock_.covariance += step * clock_.drift_variance;
  // Users come and go, and an oscillator wanders.
  clock_.start_variance += 1e-5 * meter_.prefix() * meter_.prefix(), clock_.drift_variance += 1e-16;
}

bool ScheduleTracker::acquire(const Stretch& stretch) {
  for (search_from_ = std::max(search_from_, stretch.begin);
       has(stretch, search_from_ + horizon_ + margin_); search_from_ += horizon_ / 2) {
    const int64_t to = std::min(stretch.end(), search_from_ + horizon_);
    if (to - search_from_ < longest_ - margin_) break;
    // A live schedule's grants come with the samples, so some must be there.
    if (const auto first = schedule_->next_granted(0);
        schedule_->pending(first.value_or(0) + horizon_ / longest_)) {
      if (!stretch.ended) return false;
    }
    levels_.update(stretch.between(search_from_, to));
    meter_.use_antennas(antennas_);
    if (const auto found = search_->run(stretch, search_from_, to, next_.slot))
      return lock(*found), true;
    if (to == stretch.end()) break;
  }
  return false;
}

void ScheduleTracker::lock(const ScheduleLock& found) {
  const double spread = 0.15 * meter_.prefix();
  next_ = found.place, rivals_ = found.rivals, doubts_->rivals = rivals_.size();
  clock_ = {0, spread * spread, 0, kUsualDrift * kUsualDrift, spread * spread};
  measured_ = 0, patience_ = 1, trusted_until_ = next_.slot + horizon_ / longest_;
  status_.locked = true, status_.frequency = next_.frequency;
}

// A few resource blocks on the middle of the carrier look like a DC offset for a while.
void ScheduleTracker::follow_levels(const Stretch& stretch, const Grants& grants) {
  const int middle = meter_.carrier().subcarriers / 2;
  for (const Grant& g : grants) {
    if (g.rbs < 8 && g.first() <= middle + kMostShift && middle - kMostShift < g.end()) return;
  }
  const Samples own = stretch.between(start(), start() + length());
  if (granted_++ % 16 && !levels_.unsettled(own)) return;
  levels_.update(own);
  status_.offset_shares = levels_.offset_shares();
}

// On a few antennas while those are enough.
SlotMeasure ScheduleTracker::measure(const Stretch& stretch, const SlotPlace& place,
                                     const Grants& grants) {
  if (antennas_ > kFewAntennas && number_ >= all_antennas_until_) {
    meter_.use_antennas(kFewAntennas);
    const SlotMeasure found = meter_.measure(stretch, place, grants);
    if (found.seen) return found;
    all_antennas_until_ = number_ + 64;
  }
  meter_.use_antennas(antennas_);
  return meter_.measure(stretch, place, grants);
}

void ScheduleTracker::follow(const Stretch& stretch, const Grants& grants,
                             const SlotMeasure& found) {
  const double prefix = meter_.prefix(), size = meter_.carrier().fft_size;
  double miss = found.delay();
  // A slip of a symbol over the lag leaves the phase of the products as it was, but not their size.
  if (measured_ % 8 == 7 && found.evidence() > 40) {
    for (double alias : {-size / lag_of(grants[0]), size / lag_of(grants[0])}) {
      const SlotPlace other{next_.start + miss + alias, next_.slot, next_.frequency};
      if (meter_.measure(stretch, other, grants).fit > 1.1f * found.fit) miss += alias;
    }
  }
  if (std::abs(miss) > 1.5 * prefix || (std::abs(miss) > 0.75 * prefix && found.evidence() > 40)) {
    if (found.evidence() < 40) return;
    const bool slipped = miss * miss > 9 * clock_.start_variance;
    status_.losses += slipped, status_.samples_slipped += slipped * std::max(0.0, -miss);
    next_.start += miss;
    return;
  }
  Clock& c = clock_;
  const double noise =
      std::pow(size / (2 * M_PI * lag_of(grants[0])), 2) / (2 * found.significance);
  const double total =
      c.start_variance + c.scatter + (found.significance < 0.5 * found.products ? noise : 0);
  const double gain = c.start_variance / total, drift_gain = c.covariance / total;
  next_.start += gain * miss, c.drift += drift_gain * miss;
  c.drift_variance -= drift_gain * c.covariance;
  c.start_variance *= 1 - gain, c.covariance *= 1 - gain;
  c.scatter += 0.1 * (std::max(miss * miss, 4e-4 * prefix * prefix) - c.scatter);
  status_.drift = c.drift, status_.drift_known = c.drift * c.drift > 16 * c.drift_variance;

  double off = found.frequency();
  if (found.frequency_weight == 0) {
    off = 0.25 *
          (meter_.frequency_of(meter_.prefix_correlation(stretch, next_, grants), next_.frequency) -
           next_.frequency);
  }
  for (const SlotMeasure::User& own : found.users) {
    if (size_t(own.user) >= kMostUsers) continue;
    for (auto [list, value] : {std::pair(&status_.user_delays, own.delay + lead_),
                               std::pair(&status_.user_frequencies,
                                         own.frequency + next_.frequency - status_.frequency)}) {
      list->resize(std::max<size_t>(list->size(), own.user + 1), NAN);
      double& mean = (*list)[own.user];
      if (!std::isnan(value)) mean = std::isnan(mean) ? value : mean + 0.1 * (value - mean);
    }
  }
  next_.frequency += 0.1 * off;
  status_.frequency += (next_.frequency - status_.frequency) / ++measured_;
}

// A user that misses its grant is no loss of lock, so the later slots are asked first. While a
// search finds nothing the slots go on as they were, and the searches grow rarer.
ScheduleTracker::Check ScheduleTracker::check_after_miss(const Stretch& stretch) {
  if (!has(stretch, start() + horizon_ + margin_)) return Check::waiting;
  const int64_t to = std::min(stretch.end(), start() + horizon_);
  SlotMeasure total;
  for (auto slot = schedule_->next_granted(next_.slot + 1); slot;
       slot = schedule_->next_granted(*slot + 1)) {
    const double apart = meter_.offset(*slot) - meter_.offset(next_.slot);
    const SlotPlace place{next_.start + apart * (1 + clock_.drift), *slot, next_.frequency};
    if (place.start + longest_ > to + margin_) break;
    total += measure(stretch, place, schedule_->grants_in(*slot));
    if (total.evidence() > 4 * kLeastEvidence && 2 * total.seen > total.grants)
      return trusted_until_ = *slot, Check::kept;
  }
  meter_.use_antennas(antennas_);
  const auto found =
      search_->run(stretch, std::max(stretch.begin, start() - margin_ / 2), to, next_.slot);
  trusted_until_ = next_.slot + patience_ * (horizon_ / longest_);
  patience_ = std::min<int64_t>(2 * patience_, 16);
  if (!found || found->place.slot < 0) return Check::kept;
  const int64_t skipped = found->place.slot - next_.slot;
  const double slip = next_.start + meter_.offset(found->place.slot) - meter_.offset(next_.slot) -
                      found->place.start;
  if (std::abs(slip) < meter_.prefix())
    return next_.frequency = found->place.frequency, Check::kept;
  // Only so much can have been lost on the way; the rest is another place in the schedule.
  const bool near = skipped >= 0 && skipped < 1024 * int64_t(lengths().size());
  ++status_.losses, status_.samples_slipped += near * std::max(0.0, slip);
  status_.frames_lost += near * skipped, number_ += near * skipped;
  return lock(*found), Check::moved;
}

// Where the rivals' grants differ from those of the place taken, the CRCs decide.
void ScheduleTracker::weigh_rivals(const Stretch& stretch, const Grants& grants) {
  std::unordered_map<uint64_t, int> known;
  const uint64_t own = ScheduleSearch::signature(grants);
  std::vector<int> leads;
  for (int64_t rival : rivals_) {
    const Grants theirs =
        next_.slot + rival < 0 ? Grants() : schedule_->grants_in(next_.slot + rival);
    const uint64_t key = ScheduleSearch::signature(theirs);
    if (key != own && !known.count(own)) known[own] = search_->passes(stretch, next_, grants);
    if (key != own && !known.count(key)) known[key] = search_->passes(stretch, next_, theirs);
    leads.push_back(key == own ? 0 : known[key] - known[own]);
  }
  const auto best = std::max_element(leads.begin(), leads.end());
  const int most = std::max(*best, 0);
  const int64_t move = most ? rivals_[best - leads.begin()] : 0;
  std::vector<int64_t> left;
  for (size_t i = 0; i < leads.size(); ++i) {
    if (leads[i] == most && rivals_[i] != move) left.push_back(rivals_[i] - move);
  }
  rivals_ = std::move(left), doubts_->rivals = rivals_.size();
  if (move) doubts_->corrected_at = next_.slot += move, trusted_until_ += move;
}

ScheduleTracker::Check ScheduleTracker::check(const Stretch& stretch, const Grants& grants) {
  const SlotMeasure found = measure(stretch, next_, grants);
  if (found.seen && found.evidence() > kLeastEvidence) {
    follow(stretch, grants, found), patience_ = 1;
    return Check::kept;
  }
  const bool telling = found.products >= kTellingProducts || measured_ % 2;
  return telling && next_.slot >= trusted_until_ ? check_after_miss(stretch) : Check::kept;
}

std::optional<FoundFrame> ScheduleTracker::run(const Stretch& stretch) {
  // A slot's first and last few samples are not needed, and its start is known only so well.
  const int slack = search_ ? meter_.prefix() : 0;
  for (;;) {
    if (!status_.locked && !acquire(stretch)) return std::nullopt;
    for (; next_.slot < 0 || start() < stretch.begin - slack; advance()) {
      const bool lost = next_.slot >= 0 && status_.frames;
      status_.frames_lost += lost, number_ += lost;
    }
    if (!has(stretch, start() + length() + margin_) ||
        start() + length() > stretch.end() + slack / 2) {
      return std::nullopt;
    }
    if (!rivals_.empty()) weigh_rivals(stretch, schedule_->grants_in(next_.slot));
    const Grants grants = schedule_->grants_in(next_.slot);
    const Check outcome = search_ && !grants.empty() ? check(stretch, grants) : Check::kept;
    if (outcome == Check::waiting) return std::nullopt;
    if (outcome == Check::moved) continue;
    if (!grants.empty()) follow_levels(stretch, grants);

    const FoundFrame found{
        start(),
        number_++,
        int(next_.slot & INT32_MAX),
        length(),
        {levels_.centred(), next_.frequency, status_.drift_known ? clock_.drift : 0}};
    if (status_.frames++ == 0)
      status_.first_start = std::llround(next_.start), status_.first_slot = found.slot;
    advance();
    return found;
  }
}

}  // namespace gr::mamimo
