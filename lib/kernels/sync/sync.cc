#include "kernels/sync/sync.h"

#include <numeric>

namespace gr::mamimo {
namespace {

// In deviations of a wrong guess's score: what gains a lock, and what keeps it.
constexpr double kFound = 6.3, kKept = 3;
constexpr int kLongestInterval = 64;  // frames between measurements
constexpr int kLevelInterval = 8;     // and between updates of a settled DC offset
constexpr int kSearchStride = 7;      // samples, for the levels during a search
// Drift is corrected once the band's edge turns by this many cycles over a frame.
constexpr double kHarmfulTurn = 0.008;

// A mean of the first values, which then forgets the old ones.
void blend(double& mean, double value, int64_t count, int memory) {
  if (std::isnan(value)) return;
  mean = std::isnan(mean) ? value : mean + (value - mean) / std::min<int64_t>(count, memory);
}

// Over all antennas, without their DC offsets.
double mean_power(const Samples& samples) {
  if (samples.count == 0) return 0;
  Moments moments(samples.antennas);
  add_moments(samples, 1 + samples.count / 512, moments);
  double power = 0;
  for (int m = 0; m < samples.antennas; ++m) {
    power += moments.power[m] / moments.count - std::norm(moments.sum[m] / (1.0 * moments.count));
  }
  return power;
}

}  // namespace

bool Synchronizer::Usual::admits(const Match& match) const {
  const double spread = count < 4 ? match.deviation : std::sqrt(variance);
  return match.score > mean - std::max(5 * spread, 0.08 * mean);
}

void Synchronizer::Usual::learn(const Match& match) {
  // A fade is no reason to expect the next to be as sudden.
  const double miss = std::min(std::abs(match.score - mean), 3 * match.deviation);
  if (count > 0) blend(variance, miss * miss, count, 16);
  blend(mean, match.score, ++count, 4);
}

Synchronizer::Synchronizer(std::vector<int> lengths, std::shared_ptr<const SyncPlan> plan,
                           int antennas, double least_offset_share, std::pair<int, int> offset_span)
    : lengths_(std::move(lengths)),
      plan_(plan),
      antennas_(antennas),
      longest_(*std::max_element(lengths_.begin(), lengths_.end())),
      margin_(plan ? plan->zone : 0),
      offset_span_(offset_span),
      levels_(antennas, least_offset_share) {
  if (plan) meter_.emplace(plan, levels_.evened());
  if (plan) quick_meter_.emplace(first_run_of(*plan), levels_.evened());
  status_.locked = !plan;
  search_from_ = -margin_;
}

int64_t Synchronizer::most_needed() const {
  return (plan_ ? plan_->depth + 2 : 1) * int64_t{longest_} + 4 * margin_;
}

void Synchronizer::restart(int64_t position) {
  if (status_.frames_in_pass == 0) status_.frames_in_pass = given_;
  counting_ = false;
  number_ = given_;
  search_from_ = position - margin_;
  if (!plan_) {
    nominal_ = position, slot_ = 0;
  } else if (std::abs(start() - position) > margin_) {
    status_.locked = false;
  }
}

bool Synchronizer::has(const Stretch& stretch, int64_t end) {
  needs_ = end;
  return stretch.ended || stretch.end() >= end;
}

void Synchronizer::advance() {
  nominal_ += lengths_[slot_];
  slot_ = (slot_ + 1) % lengths_.size();
  ++number_, ++since_lock_;
}

int64_t Synchronizer::centre() const {
  return nominal_ + std::llround(clock_.at(nominal_));
}

int64_t Synchronizer::start() const {
  return nominal_ + std::llround(clock_.at(nominal_) - lead_);
}

// Skips the frames that began in a gap. The timing is not known to the sample, so a frame may
// reach a little over either end.
bool Synchronizer::next_is_whole(const Stretch& stretch) {
  const int64_t cycle = std::accumulate(lengths_.begin(), lengths_.end(), int64_t{0});
  const int64_t cycles = std::max<int64_t>(0, (stretch.begin - start()) / cycle - 1);
  nominal_ += cycles * cycle, number_ += cycles * lengths_.size();
  while (centre() < stretch.begin - margin_ / 2) advance(), next_measure_ = 0;
  const int64_t end = start() + lengths_[slot_];
  return has(stretch, end + margin_ / 2) && end <= stretch.end() + margin_ / 2;
}

// Noise passes kKept now and then, so a frame without the last one's power must be found anew.
bool Synchronizer::is_kept(const Stretch& stretch, const Match& match) const {
  if (match.sigmas() > kFound || match.sigmas() <= kKept) return match.sigmas() > kKept;
  return mean_power(stretch.between(start(), start() + lengths_[slot_])) > gap_.frame_power / 4;
}

// A look at the first pilots on one vector of antennas settles most frames.
bool Synchronizer::holds(const Stretch& stretch) {
  const Guess guess{centre(), slot_, frequency_};
  const auto in_place = [&](const Match& match) {
    return std::abs(match.delay) <= margin_ / 8.0 || match.gain < 0.5 * match.deviation;
  };
  const bool doubted = guarded_ && lengths_.size() == 1 && plan_->prefix &&
                       plan_->lattice.empty() && since_lock_ >= next_measure_;
  if (antennas_ > kLanes && plan_->lattice.empty() && !doubted) {
    // The whitener's beams mix whole groups of antennas.
    const int last = guarded_ ? (antennas_ / kLanes - 1) * kLanes : antennas_ - kLanes;
    const Match few = quick_meter_->match(stretch, guess, std::min(group_, last), kLanes);
    const bool clear = few.sigmas() > kFound;
    if (clear && few_.count && few_.admits(few) && in_place(few)) return few_.learn(few), true;
    if (clear) {
      few_.learn(few);
    } else {
      few_ = {}, group_ = (group_ + kLanes) % round_up(antennas_, kLanes);
    }
  }
  const Match match = meter_->match(stretch, guess, 0, antennas_);
  return is_kept(stretch, match) && all_.admits(match) && in_place(match) &&
         !(doubted && beside_its_place(stretch, guess, match)) && (all_.learn(match), true);
}

// Pilots in a row match in part a symbol off, and a burst may have made that the best match.
bool Synchronizer::beside_its_place(const Stretch& stretch, const Guess& guess,
                                    const Match& match) {
  for (const int step : {-1, 1}) {
    const Guess other{guess.centre + step * (plan_->size + plan_->prefix), 0, guess.frequency};
    const Match there = meter_->match(stretch, other, 0, antennas_);
    if (there.sigmas() > match.sigmas() && there.strength > 1.3 * match.strength) return true;
  }
  return false;
}

// The frame on the timing so far, if that matches about as well as the one that was found.
Guess Synchronizer::on_old_timing(const Stretch& stretch, const Guess& found) {
  Guess old{centre(), slot_, frequency_};
  if (!status_.locked) {
    if (!counting_ || lengths_.size() > 1) return found;
    old.centre += std::llround(1.0 * (found.centre - old.centre) / longest_) * longest_;
  }
  const int64_t apart = std::abs(old.centre - found.centre);
  if (apart < plan_->size / 2 || old.centre < search_from_) return found;
  const Match match = meter_->match(stretch, old, 0, antennas_);
  const double other = meter_->match(stretch, found, 0, antennas_).strength;
  return match.sigmas() > kFound && match.strength > 0.8 * other ? old : found;
}

std::optional<Guess> Synchronizer::search(const Stretch& stretch) {
  const int64_t from = search_from_, to = from + longest_ + margin_;
  levels_.update(stretch.between(from, to + longest_), kSearchStride);
  whitener_.learn(stretch, from, to + longest_, levels_.evened());
  meter_->guard(&whitener_);
  const int64_t last =
      stretch.end() - *std::min_element(lengths_.begin(), lengths_.end()) + 2 * margin_;
  std::pair<Guess, Match> best;
  if (!plan_->lattice.empty() && whitener_.active()) {
    // Whitening raises the users' weak paths, which blurs the lattice, so it is the second try.
    meter_->guard(nullptr);
    best = meter_->search(stretch, from, std::min(to, last));
  }
  if (best.second.sigmas() <= kFound) {
    meter_->guard(&whitener_);
    best = meter_->search(stretch, from, std::min(to, last));
  }
  // Pilots that repeat in each frame have near misses, which only undistorted strengths rank well.
  if (best.second.sigmas() > kFound && lengths_.size() == 1 && plan_->lattice.empty()) {
    const Match guarded = meter_->match(stretch, best.first, 0, antennas_);
    meter_->guard(nullptr);
    std::pair<Guess, Match> plain;
    if (meter_->match(stretch, best.first, 0, antennas_).score > 0.7 * guarded.score) {
      plain = meter_->search(stretch, from, std::min(to, last));
    }
    if (plain.second.sigmas() > kFound && plain.second.score > guarded.score) {
      best = plain;
    } else {
      meter_->guard(&whitener_);
    }
  }
  auto& [guess, match] = best;
  // The range is a little over a frame, so that no peak is cut in two, and may hold two frames.
  if (match.sigmas() > kFound) {
    const int before = (guess.slot + lengths_.size() - 1) % lengths_.size();
    const Guess earlier{guess.centre - lengths_[before], before, guess.frequency};
    if (earlier.centre >= from &&
        meter_->match(stretch, earlier, 0, antennas_).sigmas() > (kFound + kKept) / 2) {
      return earlier;
    }
  }
  // Where a signal begins, pilots that repeat in each frame match in part before their place.
  if (match.sigmas() > kFound && lengths_.size() == 1) {
    const auto [later, better] =
        meter_->search(stretch, to, guess.centre + longest_ - plan_->size / 2);
    if (better.sigmas() > kFound && better.strength > 1.05 * match.strength) guess = later;
  }
  return match.sigmas() > kFound ? std::optional(guess) : std::nullopt;
}

void Synchronizer::guard(bool on) {
  // Scores with and without the guard, or behind two whiteners, cannot be compared.
  if (on || guarded_) few_ = all_ = {};
  guarded_ = on;
  meter_->guard(on ? &whitener_ : nullptr), quick_meter_->guard(on ? &whitener_ : nullptr);
}

// After a search. The guard costs time on each frame, so it stays only where it clearly helps.
void Synchronizer::choose_guard(const Stretch& stretch, const Guess& guess) {
  constexpr double kWorthwhile = 1.2;
  meter_->guard(&whitener_);
  if (whitener_.active() && plan_->lattice.empty()) {
    whitener_.mute_foreign(meter_->beam_scores(stretch, guess));
  }
  const Match guarded = meter_->match(stretch, guess, 0, antennas_);
  meter_->guard(nullptr);
  const Match plain = meter_->match(stretch, guess, 0, antennas_);
  guard(guarded.sigmas() > kWorthwhile * plain.sigmas() ||
        guarded.score > kWorthwhile * plain.score);
}

// Adds the samples up to `to` to the gap's energy. The frame before tells what to compare with.
void Synchronizer::listen(const Stretch& stretch, int64_t to) {
  if (!counting_ || to <= gap_.heard || gap_.heard - gap_.first > 3 * longest_) return;
  const Samples samples = stretch.between(gap_.heard, to);
  gap_.energy += mean_power(samples) * (to - gap_.heard), gap_.heard = to;
}

// Whether the gap holds the rest of a frame that lost samples, and not a pause or another signal.
bool Synchronizer::signal_went_on() const {
  const int64_t length = gap_.heard - gap_.first;
  if (length <= margin_ / 2) return true;
  const double share = gap_.energy / length / gap_.frame_power;
  return length < 2 * longest_ && share > 1 - gap_.score / 2 && share < 3;
}

// Numbers the frame that was found, and counts what came before it as lost or as a pause.
void Synchronizer::count_gap(const Guess& found) {
  // The first frame of that slot which, with samples lost and none gained, can have come here.
  const int64_t number = number_, due = centre();
  const double drifted = 50e-6 * std::abs(found.centre - due);
  while (slot_ != found.slot || centre() < found.centre - margin_ - drifted) advance();
  const bool in_step = std::abs(centre() - found.centre) <= margin_ / 4.0 + 1 + drifted;
  const bool tagged = number > given_ + gap_.idle;
  if (in_step) {
    gap_.idle += number_ - number, gap_.paused |= number_ > number;
  } else if (found.centre > due && !tagged && !signal_went_on()) {
    number_ = number, gap_.paused = true;
  } else if (centre() > found.centre) {
    gap_.slipped_from = centre();
  }
}

void Synchronizer::lock(const Stretch& stretch, const Guess& found) {
  gap_.slipped_from.reset();
  if (counting_) {
    count_gap(found);
  } else {
    number_ = given_;
  }
  status_.locked = true;
  nominal_ = found.centre, slot_ = found.slot;
  coarse_ = frequency_ = found.frequency;
  ambiguity_ = measured_ = since_lock_ = 0;
  few_ = all_ = {};
  clock_.clear();
  status_.user_delays.assign(plan_->users, NAN), status_.user_frequencies.assign(plan_->users, NAN);
  measure(stretch, found);
  if (gap_.slipped_from) gap_.slipped += *gap_.slipped_from - centre();
}

// Updates the timing and the frequency from the next frame.
void Synchronizer::measure(const Stretch& stretch, Guess guess) {
  const int size = plan_->size, zone = plan_->zone, period = lengths_.size();
  ++measured_;
  // The first frames of a lock depend on one measurement, so that takes in those that follow.
  int frames = 1;
  for (Guess later = guess; measured_ == 1 && frames < 3; ++frames) {
    later.centre += lengths_[later.slot], later.slot = (later.slot + 1) % period;
    if (lengths_[later.slot] != lengths_[slot_] ||
        later.centre + lengths_[slot_] > std::min(stretch.end(), keeps() + most_needed()) ||
        meter_->match(stretch, later, 0, antennas_).sigmas() < kKept) {
      break;
    }
  }
  std::optional<PrefixPeak> peak;
  if (plan_->prefix) {
    peak = meter_->prefix_peaks(stretch, plan_->kinds[slot_], guess.centre - zone,
                                guess.centre + zone, 2 * zone, frames)[0];
    const double turned = std::remainder(peak->frequency - coarse_, 1.0 / size);
    if (peak->sigmas > kKept) blend(coarse_, coarse_ + turned, measured_, 16);
  } else {
    blend(coarse_, meter_->quietest_frequency(stretch, guess, frames), measured_, 64);
  }

  status_.coarse_frequency = coarse_;

  std::optional<Guess> neighbour;
  guess.frequency = coarse_;
  if (plan_->runs.size() == 2) {
    const int before = (slot_ + period - 1) % period;
    const std::vector<int>& windows = plan_->windows[plan_->kinds[slot_]];
    if (guess.centre + lengths_[slot_] + windows.back() + size <= stretch.end()) {
      neighbour = Guess{guess.centre + lengths_[slot_], (slot_ + 1) % period, coarse_};
    } else if (measured_ > 1 && guess.centre - lengths_[before] + windows[0] >= stretch.begin) {
      neighbour = Guess{guess.centre - lengths_[before], before, coarse_};
    }
  }
  const Survey survey = meter_->survey(stretch, guess, neighbour ? &*neighbour : nullptr);
  const double seen = coarse_ + (survey.ambiguity ? survey.frequency : 0);
  if (survey.ambiguity) ambiguity_ = survey.ambiguity;
  const bool other_turn = std::abs(seen - frequency_) > ambiguity_ / 2;
  // The coarse offset only says which turn of the pilots' phase is the right one.
  if (survey.ambiguity || other_turn) blend(frequency_, seen, other_turn ? 1 : measured_, 4);
  blend(status_.frequency, frequency_, other_turn ? 1 : measured_, kLongestInterval);

  // The paths go early in the zone, as with known timing, with some room for those not seen.
  double middle = 0, lead = zone / 6.0, least_step = std::max(2.0, zone / 4.0);
  if (survey.timed) {
    const double room = (zone - (survey.late - survey.early)) / 2;
    middle = survey.mean, least_step = std::max(1.5, zone / 16.0);
    lead = middle - survey.early + std::min(room, plan_->prefix / 8.0);
  } else if (peak && peak->sigmas > kKept) {
    middle = peak->centre - guess.centre;
  }
  blend(lead_, std::clamp(lead, 0.0, 0.75 * zone), measured_, 8);
  const double step = clock_.add(nominal_, guess.centre - nominal_ + middle, least_step);
  if (step < 0 && counting_) status_.samples_slipped += std::llround(-step), ++status_.losses;
  status_.drift = clock_.slope();
  status_.drift_known = measured_ >= 6 || clock_.certain_slope() != 0;
  for (int user = 0; user < plan_->users; ++user) {
    blend(status_.user_delays[user], survey.user_delays[user] + guess.centre - start(), measured_,
          8);
    if (!survey.ambiguity) continue;
    blend(status_.user_frequencies[user], survey.user_frequencies[user] - survey.frequency,
          measured_, 8);
  }
  // A clock that is 20 ppm off must not use up the room before the next measurement.
  const int64_t safe = std::clamp<int64_t>(zone / 4 / (20e-6 * longest_), 1, kLongestInterval);
  // Interference, or the lack of a prefix, makes the coarse offset need more measurements.
  const int64_t wanted = guarded_ || !plan_->prefix ? since_lock_ / 8 : since_lock_;
  next_measure_ = since_lock_ + std::clamp<int64_t>(wanted, 1, safe);
}

std::optional<FoundFrame> Synchronizer::run(const Stretch& stretch) {
  for (;;) {
    search_from_ = std::max(search_from_, stretch.begin - margin_);
    if (status_.locked && !next_is_whole(stretch)) return {};
    if (!plan_ || (status_.locked && holds(stretch))) break;

    if (!has(stretch, keeps() + most_needed())) return {};
    const bool was_locked = status_.locked;
    std::optional<Guess> found = search(stretch);
    if (found) found = on_old_timing(stretch, *found);
    const Guess expected{centre(), slot_, frequency_};
    if (found || was_locked) choose_guard(stretch, found.value_or(expected));
    listen(stretch, found ? found->centre - std::llround(lead_) : search_from_ + longest_);
    if (was_locked) {
      const Match match = meter_->match(stretch, expected, 0, antennas_);
      const bool same = found && found->slot == slot_ &&
                        std::abs(found->centre - centre()) <= margin_ / 2 &&
                        std::abs(found->frequency - frequency_) * plan_->size < 0.3;
      if (same || (!found && is_kept(stretch, match))) {
        all_.learn(match);
        if (same) measure(stretch, {found->centre, slot_, frequency_});
        break;
      }
      status_.locked = false;
    }
    if (found) {
      lock(stretch, *found);
      // The frame may be cut at either end, or lie in the noise before those that gave the lock.
      const int64_t number = number_;
      if (!next_is_whole(stretch)) return {};
      if (number != number_) continue;
      const Match match = meter_->match(stretch, {centre(), slot_, frequency_}, 0, antennas_);
      // An FBMC burst ends with the first trace of the pilots that would follow.
      const bool trace =
          !plan_->prefix && counting_ && start() < gap_.first + 2 * plan_->size &&
          mean_power(stretch.between(start(), start() + longest_)) < gap_.frame_power / 30;
      if (match.sigmas() > kKept && !trace) {
        all_.learn(match);
        break;
      }
      status_.locked = false;
      search_from_ = std::max(search_from_, found->centre) + plan_->size;
    } else {
      search_from_ += longest_;
    }
    if (stretch.ended && search_from_ >= stretch.end())
      return search_from_ = stretch.end(), std::nullopt;
  }

  const int length = lengths_[slot_];
  const bool due = since_lock_ >= next_measure_;
  const Samples span = stretch.between(start() + offset_span_.first, start() + offset_span_.second);
  if (due || (levels_.has_offset() && since_lock_ % kLevelInterval == 0) || levels_.unsettled(span))
    levels_.update(span);
  if (due && plan_) measure(stretch, {centre(), slot_, frequency_});
  if (due && !plan_) next_measure_ = since_lock_ + kLevelInterval;
  if (plan_ && !counting_) number_ = given_;
  double drift = clock_.certain_slope();
  if (plan_ && std::abs(drift) * length * plan_->subcarriers / 2 < kHarmfulTurn * plan_->size) {
    drift = 0;
  }
  FoundFrame frame{start(), number_, slot_, length, {levels_.centred(), frequency_, drift}};

  if (status_.frames++ == 0) status_.first_start = frame.start, status_.first_slot = slot_;
  status_.offset_shares = levels_.offset_shares();
  const int64_t idle = std::min(gap_.idle, number_ - given_);
  status_.pauses += gap_.paused, status_.losses += gap_.slipped > 0;
  status_.samples_slipped += std::max<int64_t>(0, gap_.slipped);
  status_.frames_idle += idle, status_.frames_lost += number_ - given_ - idle;
  if (plan_) {
    const int64_t end = frame.start + length;
    const double power = due ? mean_power(stretch.between(frame.start, end)) : gap_.frame_power;
    gap_ = {end, end,   0, power, std::clamp(std::max(all_.mean, few_.mean), 0.05, 1.0),
            0,   false, 0, {}};
  }
  given_ = number_ + 1, counting_ = true;
  // If samples went missing after this frame's first pilots, the next one begins early.
  search_from_ = frame.start + (plan_ ? std::min(length / 2, plan_->size + margin_) : length);
  if (plan_ && lengths_.size() == 1 && plan_->lattice.empty()) {
    // Where all pilots are alike, this frame's later ones would pass for the next frame's first.
    const int pilots = plan_->windows[0].back() - plan_->windows[0].front() + plan_->size;
    search_from_ = frame.start + std::min(pilots, length - margin_);
  }
  advance();
  needs_ = 0;
  return frame;
}

}  // namespace gr::mamimo
