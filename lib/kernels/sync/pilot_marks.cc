#include "kernels/sync/pilot_marks.h"

namespace gr::mamimo {
namespace {

// In deviations of a wrong guess's score. Noise reaches the first in one search of a million, and
// the second in one of fifty, which is then worth a trial. The third keeps a lock.
constexpr double kFound = 6.3, kLikely = 4.5, kKept = 3;
// Shares of a match's strength or score, by which another counts as equal or as better.
constexpr double kAboutAsGood = 0.8, kBetter = 1.05, kClearlyBetter = 1.3;
constexpr double kUnharmed = 0.7;    // of the guarded score: interference leaves the plain one so
constexpr double kWorthwhile = 1.2;  // what the guard must gain, since it costs time on each frame
constexpr double kSuddenFade = 4;    // in power; no channel fades more from one frame to the next
constexpr double kTrace = 30;        // in power, under the frame before
constexpr double kRange = 2.6;       // subcarriers either way, a little over plan.py's MAX_SHIFT
constexpr int kSearchStride = 7;     // samples, for the levels during a search
constexpr int kFirstFrames = 3;      // that the first reading of a lock takes in

// The guesses that a search decodes, where the pilots tell no slot and where they do; and the vain
// searches after which it does so less often.
constexpr int kMostTrials = 32, kFewTrials = 4, kPatience = 4;

// Over all antennas, without their DC offsets.
double mean_power(const Samples& samples) {
  constexpr int kEnough = 512;  // samples
  if (samples.count == 0) return 0;
  Moments moments(samples.antennas);
  add_moments(samples, 1 + samples.count / kEnough, moments);
  double power = 0;
  for (int m = 0; m < samples.antennas; ++m) {
    power += moments.power[m] / moments.count - std::norm(moments.sum[m] / (1.0 * moments.count));
  }
  return power;
}

Guess guess_of(const Place& place) {
  return {std::llround(place.centre), int(place.slot), place.frequency};
}

}  // namespace

// A score may fall by five times its scatter, and always by 8%.
bool PilotMarks::Usual::admits(const Match& match) const {
  const double spread = count < 4 ? match.deviation : std::sqrt(variance);
  return match.score > mean - std::max(5 * spread, 0.08 * mean);
}

void PilotMarks::Usual::learn(const Match& match) {
  // A fade is no reason to expect the next to be as sudden.
  const double miss = std::min(std::abs(match.score - mean), 3 * match.deviation);
  if (count > 0) blend(variance, miss * miss, count, 16);
  blend(mean, match.score, ++count, 4);
}

PilotMarks::PilotMarks(std::shared_ptr<const SyncPlan> plan, int antennas,
                       double least_offset_share, std::pair<int, int> offset_span,
                       std::shared_ptr<Chain> chain)
    : Marks(plan->lengths, antennas, least_offset_share, offset_span, chain),
      plan_(*plan),
      meter_(plan, levels.evened()),
      quick_meter_(first_run_of(*plan), levels.evened()) {
  // Pilots that stand in one place give the fine frequency only with those of the next frame.
  const int ahead = plan_.runs.size() == 2 ? longest : repeats() * (plan_.size + plan_.prefix);
  const int64_t search = (plan_.depth + 2) * int64_t{longest} + 3 * plan_.zone;
  reach = {plan_.size, plan_.zone, search, longest, ahead, 1.0 * plan_.subcarriers / plan_.size};
}

// Of the guesses that rival the `best`, or without one, of those that the prefixes bear out.
std::optional<Guess> PilotMarks::first_that_passes(const Stretch& stretch,
                                                   std::vector<std::pair<Guess, Match>> guesses,
                                                   const std::pair<Guess, Match>* best) {
  const auto unfit = [&](const std::pair<Guess, Match>& one) {
    const double sigmas = one.second.sigmas();
    if (!best) return sigmas <= kLikely && one.second.prefixes <= kLikely;
    const int64_t apart = std::abs(one.first.centre - best->first.centre);
    return sigmas < kUnharmed * best->second.sigmas() || !plan_.prefix ||
           std::min(apart, std::abs(apart - longest)) <= plan_.zone / 2;
  };
  guesses.erase(std::remove_if(guesses.begin(), guesses.end(), unfit), guesses.end());
  if (guesses.empty()) return {};
  guesses.resize(std::min<size_t>(guesses.size(), lengths.size() == 1 ? kMostTrials : kFewTrials));
  best ? void(guesses.insert(guesses.begin(), *best)) : void(vain_ += vain_ <= kPatience);
  for (const auto& [guess, match] : guesses) {
    const Place place{double(guess.centre), guess.slot, guess.frequency};
    if (judge.hear(stretch, place, plan_.zone / 6.0).passed) return vain_ = 0, guess;
  }
  return {};
}

std::optional<Guess> PilotMarks::best_from(const Stretch& stretch, int64_t from) {
  // The range is a little over a frame, so that no peak is cut in two.
  const int64_t to = from + longest + plan_.zone;
  const int shortest = *std::min_element(lengths.begin(), lengths.end());
  const auto best_behind = [&](Whitener* whitener) {
    meter_.guard(whitener);
    return meter_.search(stretch, from, std::min(to, stretch.end() - shortest + 2 * plan_.zone));
  };
  levels.update(stretch.between(from, to + longest), kSearchStride);
  whitener_.learn(stretch, from, to + longest, levels.evened());
  std::pair<Guess, Match> best;
  // Whitening raises the users' weak paths, which blurs the lattice, so it is the second try.
  if (!plan_.lattice.empty() && whitener_.active()) best = best_behind(nullptr);
  if (best.second.sigmas() <= kFound) best = best_behind(&whitener_);
  std::vector<std::pair<Guess, Match>> candidates = meter_.candidates();
  // Without noise, whitening raises what leaks between the symbols to the level of the signal.
  if (best.second.sigmas() <= kFound && plan_.lattice.empty() && whitener_.active()) {
    const auto plain = best_behind(nullptr);
    if (plain.second.sigmas() > best.second.sigmas())
      best = plain, candidates = meter_.candidates();
  }
  auto& [guess, found] = best;
  if (found.sigmas() <= kFound) {
    // Searches that decode in vain, as on another system's signal, do so ever less often.
    vain_ += vain_ > kPatience;
    if (vain_ > kPatience && vain_ % std::min(vain_ / kPatience, kMostTrials)) return {};
    const std::optional<Guess> passing = first_that_passes(stretch, candidates, nullptr);
    return by_blocks_ |= passing.has_value(), passing;
  }
  if (repeats()) {
    // Only undistorted strengths rank the near misses well.
    const double guarded = match(stretch, guess).score;
    meter_.guard(nullptr);
    std::pair<Guess, Match> plain;
    if (match(stretch, guess).score > kUnharmed * guarded) plain = best_behind(nullptr);
    const bool better = plain.second.sigmas() > kFound && plain.second.score > guarded;
    better ? void(best = plain) : meter_.guard(&whitener_);
  }
  // Where a signal begins, such pilots match in part before their place.
  if (lengths.size() == 1) {
    const auto [later, there] = meter_.search(stretch, to, guess.centre + longest - plan_.size / 2);
    if (there.sigmas() > kFound && there.strength > kBetter * found.strength) guess = later;
  }
  return first_that_passes(stretch, candidates, &best).value_or(guess);
}

std::optional<Place> PilotMarks::search(const Stretch& stretch, int64_t from, const Place& expected,
                                        bool locked, bool counting) {
  std::optional<Guess> found = best_from(stretch, from);
  // The frame on the timing so far is taken, if that matches about as well.
  if (Guess old = guess_of(expected); found && (locked || (counting && lengths.size() == 1))) {
    if (!locked) old.centre += std::llround(1.0 * (found->centre - old.centre) / longest) * longest;
    if (std::abs(old.centre - found->centre) >= plan_.size / 2 && old.centre >= from) {
      const Match there = match(stretch, old);
      const double other = match(stretch, *found).strength;
      if (there.sigmas() > kFound && there.strength > kAboutAsGood * other) found = old;
    }
  }
  if (found || locked) choose_guard(stretch, found.value_or(guess_of(expected)));
  if (!found) return went_on(stretch, from + longest), std::nullopt;
  return Place{double(found->centre), found->slot, found->frequency};
}

void PilotMarks::choose_guard(const Stretch& stretch, const Guess& guess) {
  meter_.guard(&whitener_);
  if (whitener_.active() && plan_.lattice.empty()) {
    whitener_.mute_foreign(meter_.beam_scores(stretch, guess));
  }
  const Match with = match(stretch, guess);
  meter_.guard(nullptr);
  const Match plain = match(stretch, guess);
  guard(with.sigmas() > kWorthwhile * plain.sigmas() || with.score > kWorthwhile * plain.score);
}

void PilotMarks::guard(bool on) {
  // Scores with and without the guard, or behind two whiteners, cannot be compared.
  if (on || guarded_) few_ = all_ = {};
  guarded_ = on;
  meter_.guard(on ? &whitener_ : nullptr), quick_meter_.guard(on ? &whitener_ : nullptr);
}

void PilotMarks::begin(const Place& place, bool proven) {
  coarse_ = place.frequency, bias_ = proven ? NAN : 0, turn_ = readings_ = 0;
  few_ = all_ = {};
}

bool PilotMarks::shows(const Stretch& stretch, const Place& place, bool before) {
  const Guess guess = guess_of(place);
  const Match there = match(stretch, guess);
  // An FBMC burst ends with the first trace of the pilots that would follow.
  const bool trace =
      !plan_.prefix && guess.centre < gap_.first + 2 * plan_.size + plan_.zone &&
      kTrace * mean_power(stretch.between(guess.centre, guess.centre + longest)) < gap_.frame_power;
  if (trace || there.sigmas() <= (before ? kLikely : kKept)) return false;
  return before ? all_.admits(there) : (all_.learn(there), true);
}

// Noise passes kKept now and then, so a frame without the last one's power must be found anew.
bool PilotMarks::is_kept(const Stretch& stretch, const Guess& guess, const Match& match) const {
  if (match.sigmas() > kFound || match.sigmas() <= kKept) return match.sigmas() > kKept;
  const Samples frame = stretch.between(guess.centre, guess.centre + lengths[guess.slot]);
  return kSuddenFade * mean_power(frame) > gap_.frame_power;
}

bool PilotMarks::holds(const Stretch& stretch, const Place& place, bool found) {
  const Match there = match(stretch, guess_of(place));
  return (found || is_kept(stretch, guess_of(place), there)) && (all_.learn(there), true);
}

// The first pilots on one vector of antennas settle most frames.
Marks::Sign PilotMarks::look(const Stretch& stretch, Place& place, bool closely) {
  const Guess guess = guess_of(place);
  const auto in_place = [&](const Match& match) {
    return std::abs(match.delay) <= plan_.zone / 8.0 || match.gain < 0.5 * match.deviation;
  };
  // Pilots in a row match in part a symbol off, and a burst may have made that the best match.
  const bool doubted = closely && guarded_ && repeats() && plan_.prefix;
  if (antennas > kLanes && plan_.lattice.empty() && !doubted) {
    // The whitener's beams mix whole groups of antennas.
    const int last = guarded_ ? (antennas / kLanes - 1) * kLanes : antennas - kLanes;
    const Match few = quick_meter_.match(stretch, guess, std::min(group_, last), kLanes);
    if (few.sigmas() > kFound) {
      const bool usual = few_.count && few_.admits(few) && in_place(few);
      few_.learn(few);
      if (usual) return Sign::seen;
    } else {
      few_ = {}, group_ = (group_ + kLanes) % round_up(antennas, kLanes);
    }
  }
  const Match own = match(stretch, guess);
  if (!is_kept(stretch, guess, own) || !all_.admits(own) || !in_place(own)) {
    const bool weak = by_blocks_ && own.sigmas() <= kFound;
    return weak && judge.hear(stretch, place, plan_.zone / 6.0).passed ? Sign::seen : Sign::missing;
  }
  for (int step = -1; doubted && step <= 1; step += 2) {
    const int64_t beside = guess.centre + step * (plan_.size + plan_.prefix);
    const Match there = match(stretch, {beside, 0, guess.frequency});
    if (there.sigmas() > own.sigmas() && there.strength > kClearlyBetter * own.strength) {
      return Sign::missing;
    }
  }
  return all_.learn(own), Sign::seen;
}

std::vector<Place> PilotMarks::rivals(const Stretch& stretch, const Place& place) {
  const auto fits = [&](const Place& p) { return match(stretch, guess_of(p)).sigmas() > kKept; };
  // On a wrong subcarrier the pilots' phase is wrong too, and only the coarse offset holds.
  std::vector<Place> found = mistuned({place.centre, place.slot, coarse_ + bias_}, kRange, 0, fits);
  for (const Place& other : mistuned(place, 0, turn_, fits)) found.push_back(other);
  // Without a prefix, a tone that hardly lowers the match can still pull the frequency far off.
  if (!plan_.prefix) {
    guard(true);
    Guess guess = guess_of(place), next{guess.centre + longest, 0, 0};
    next.frequency = guess.frequency = meter_.quietest_frequency(stretch, guess);
    const Survey survey = meter_.survey(stretch, guess, &next);
    found.push_back({place.centre, place.slot, guess.frequency + survey.frequency});
    for (const Place& other : mistuned(found.back(), 0, turn_, fits)) found.push_back(other);
  }
  for (int step = -1; repeats() && plan_.prefix && step <= 1; step += 2) {
    const Place beside{place.centre + step * (plan_.size + plan_.prefix), 0, place.frequency};
    if (fits(beside)) found.push_back(beside);
  }
  return found;
}

// The frequency within a subcarrier, and the delay where the prefixes show it.
void PilotMarks::read_coarse(const Stretch& stretch, const Guess& guess, Reading& reading) {
  int frames = 1;
  for (Guess later = guess; readings_ == 1 && frames < kFirstFrames; ++frames) {
    later.centre += lengths[later.slot], later.slot = (later.slot + 1) % lengths.size();
    if (lengths[later.slot] != lengths[guess.slot] ||
        later.centre + lengths[guess.slot] > stretch.end() ||
        match(stretch, later).sigmas() < kKept) {
      break;
    }
  }
  if (const int zone = plan_.zone; plan_.prefix) {
    const PrefixPeak peak =
        meter_.prefix_peaks(stretch, plan_.kinds[guess.slot], guess.centre - zone,
                            guess.centre + zone, 2 * zone, frames, true)[0];
    if (peak.sigmas > kKept) {
      const double turned = std::remainder(peak.frequency - coarse_, 1.0 / plan_.size);
      blend(coarse_, coarse_ + turned, readings_, 16), reading.delay = peak.centre - guess.centre;
    }
  } else {
    blend(coarse_, meter_.quietest_frequency(stretch, guess, frames), readings_, 64);
  }
  reading.coarse_frequency = coarse_, reading.noisy = guarded_ || !plan_.prefix;
}

Reading PilotMarks::read(const Stretch& stretch, Place& place) {
  const int zone = plan_.zone, period = lengths.size();
  Guess guess = guess_of(place);
  Reading reading;
  ++readings_, place.centre = guess.centre;
  read_coarse(stretch, guess, reading);
  if (std::isnan(bias_)) bias_ = place.frequency - coarse_;
  guess.frequency = coarse_ + bias_;

  const Guess next{guess.centre + lengths[guess.slot], (guess.slot + 1) % period, guess.frequency};
  const int64_t pilots_end =
      next.centre + plan_.windows[plan_.kinds[next.slot]].back() + plan_.size;
  const bool paired = plan_.runs.size() == 2 && pilots_end <= stretch.end();
  Survey survey = meter_.survey(stretch, guess, paired ? &next : nullptr);
  // The coarse offset only says which turn of the pilots' phase is the right one.
  const double seen = guess.frequency + (survey.ambiguity ? survey.frequency : 0);
  if (survey.ambiguity) turn_ = survey.ambiguity;
  const bool moved = std::abs(seen - place.frequency) > turn_ / 2;
  if (survey.ambiguity || moved) blend(place.frequency, seen, moved ? 1 : readings_, 4);
  reading.other_turn = moved && turn_ > 0 && readings_ > 1;

  // The paths go early in the zone, as with known timing, with some room for those not seen.
  reading.lead = zone / 6.0, reading.least_step = std::max(2.0, zone / 4.0);
  if (survey.timed) {
    const double room = std::min((zone - (survey.late - survey.early)) / 2, plan_.prefix / 8.0);
    reading.delay = survey.mean, reading.least_step = std::max(1.5, zone / 16.0);
    reading.lead = std::clamp(survey.mean - survey.early + room, 0.0, 0.75 * zone);
  }
  for (double& own : survey.user_frequencies) own -= survey.ambiguity ? survey.frequency : NAN;
  reading.user_delays = survey.user_delays, reading.user_frequencies = survey.user_frequencies;
  return reading;
}

int PilotMarks::given(const Stretch& stretch, const FoundFrame& frame, bool read) {
  const int64_t end = frame.start + frame.length;
  const double power = read ? mean_power(stretch.between(frame.start, end)) : gap_.frame_power;
  gap_ = {end, end, 0, power, std::clamp(std::max(all_.mean, few_.mean), 0.05, 1.0)};
  // If samples went missing after this frame's first pilots, the next one begins early. But where
  // all pilots are alike, this frame's later ones would pass for the next frame's first.
  if (!repeats()) return std::min(frame.length / 2, plan_.size + plan_.zone);
  const int pilots = plan_.windows[0].back() - plan_.windows[0].front() + plan_.size;
  return std::min(pilots, frame.length - plan_.zone);
}

// The rest of a frame that lost samples is short, and has about the power of the frame before.
bool PilotMarks::went_on(const Stretch& stretch, int64_t start) {
  if (start > gap_.heard && gap_.heard - gap_.first < 2 * longest) {
    gap_.energy += mean_power(stretch.between(gap_.heard, start)) * (start - gap_.heard);
    gap_.heard = start;
  }
  const int64_t length = gap_.heard - gap_.first;
  if (length <= plan_.zone / 2) return true;
  const double share = gap_.energy / length / gap_.frame_power;
  return length < 2 * longest && share > 1 - gap_.score / 2 && share < 3;
}

}  // namespace gr::mamimo
