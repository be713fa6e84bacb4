#include "kernels/sync/pilot_marks.h"

namespace gr::mamimo {
namespace {

// In deviations of a wrong guess's score. Noise reaches the first in one search of a million, and
// the second in one of fifty, which is then worth a trial. The third keeps a lock.
constexpr double kFound = 6.3, kLikely = 4.5, kKept = 3;
// Shares of a match's strength or score, by which another counts as equal or as better.
constexpr double kAboutAsGood = 0.8, kBetter = 1.05, kClearlyBetter = 1.3;
constexpr double kContender = 0.7;      // of the best sigmas, which level off at a high SNR
constexpr double kUsualLead = 1.0 / 6;  // of the zone: where the paths go until a survey tells more
constexpr int kSettling = 8;         // readings, after which the prefixes' mean offset hardly moves
constexpr double kWorthwhile = 1.2;  // what the guard must gain, since it costs time on each frame
constexpr double kSuddenFade = 4;    // in power; no channel fades more from one frame to the next
constexpr double kTrace = 30;        // in power, under the frame before
constexpr double kRange = 2.6;       // subcarriers either way, a little over plan.py's MAX_SHIFT
constexpr int kSearchStride = 7;     // samples, for the levels during a search
constexpr int kFirstFrames = 3;      // that the first reading of a lock takes in

// Readings over which the frequency is averaged: from the pilots, the prefixes and the silences.
// The noisier they are, the more it takes.
constexpr int kFineMemory = 4, kPrefixMemory = 16, kSilenceMemory = 64;
// A usual score may fall by five times its scatter, and always by 8%. Its mean follows the fading
// over a few frames, and its scatter needs more.
constexpr double kUsualSigmas = 5, kUsualFall = 0.08;
constexpr int kMeanMemory = 4, kScatterMemory = 16;
// Shares of the zone: a delay that needs no new reading, which is also the room left before the
// first path; the latest that the paths' mean may be put; and the least step of a survey and of the
// prefixes.
constexpr double kRoom = 0.125, kMostLead = 0.75, kFineStep = 1.0 / 16, kCoarseStep = 0.25;
constexpr double kLeastStep = 1.5;    // samples: more than rounding the start can make
constexpr double kLeastScore = 0.05;  // below it, the power cannot tell a signal from a pause
constexpr double kLouder = 3;         // in power: more than one frame's own symbols differ

// The guesses that a search decodes, where the pilots tell no slot and where they do; and the vain
// searches after which it does so less often.
constexpr int kMostTrials = 32, kFewTrials = 4, kPatience = 4;

// Over all antennas, without their DC offsets.
double mean_power(const Samples& samples) {
  constexpr int kEnough = 512;  // samples, which give it within 5%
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

bool PilotMarks::Usual::admits(const Match& match) const {
  const double spread = count < kMeanMemory ? match.deviation : std::sqrt(variance);
  return match.score > mean - std::max(kUsualSigmas * spread, kUsualFall * mean);
}

void PilotMarks::Usual::learn(const Match& match) {
  // A fade is no reason to expect the next to be as sudden.
  const double miss = std::min(std::abs(match.score - mean), kKept * match.deviation);
  if (count > 0) blend(variance, miss * miss, count, kScatterMemory);
  blend(mean, match.score, ++count, kMeanMemory);
}

PilotMarks::PilotMarks(std::shared_ptr<const SyncPlan> plan, int antennas,
                       double least_offset_share, std::pair<int, int> offset_span,
                       std::shared_ptr<Chain> chain)
    : Marks(plan->lengths, antennas, least_offset_share, offset_span, chain),
      plan_(*plan),
      meter_(plan, levels.evened()),
      quick_meter_(first_run_of(*plan), levels.evened()) {
  judge.trusts_sinr = plan_.lattice.empty();
  // Pilots that stand in one place give the fine frequency only with those of the next frame.
  const int ahead = plan_.runs.size() == 2 ? longest : repeats() * (plan_.size + plan_.prefix);
  const int64_t search = (plan_.depth + 2) * int64_t{longest} + 3 * plan_.zone;
  reach = {plan_.size, plan_.zone, search, longest, ahead, 1.0 * plan_.subcarriers / plan_.size};
}

// The best frame in [from, to), behind that guard. All that it weighs joins the `pool`.
Candidate PilotMarks::best_behind(Whitener* guard, const Stretch& stretch, int64_t from, int64_t to,
                                  std::vector<Candidate>& pool) {
  const int shortest = *std::min_element(lengths.begin(), lengths.end());
  const auto best_in = [&](int64_t first, int64_t end) {
    end = std::min(end, stretch.end() - shortest + 2 * plan_.zone);
    const Candidate best = meter_.search(stretch, first, end);
    pool.insert(pool.end(), meter_.candidates().begin(), meter_.candidates().end());
    return best;
  };
  meter_.guard(guard);
  const Candidate best = best_in(from, to);
  if (best.match.sigmas() <= kFound) return best;
  // Pilots match in part before their place: within a symbol, and more if they are all alike.
  const int64_t end = best.guess.centre + (lengths.size() == 1 ? longest - plan_.size : plan_.size);
  const Candidate later = best_in(to, end);
  const bool stronger = later.match.strength > kBetter * best.match.strength;
  return stronger && later.match.sigmas() > kFound ? later : best;
}

// The first guess stands unless another's data is clearly better. Of two sound frames that do not
// overlap, the earlier one wins.
Verdict PilotMarks::best_on_trial(const Stretch& stretch, const std::vector<Candidate>& pool) {
  std::vector<Verdict> heard;
  Verdict best;
  for (const auto& [guess, match] : pool) {
    const Place place{double(guess.centre), guess.slot, guess.frequency};
    const auto same = [&](const Verdict& other) {
      return std::abs(other.place.centre - place.centre) <= plan_.zone / 2 &&
             std::abs(other.place.frequency - place.frequency) * plan_.size < kSameCarrier;
    };
    if (std::any_of(heard.begin(), heard.end(), same)) continue;
    const Verdict own = heard.emplace_back(judge.hear(stretch, place, kUsualLead * plan_.zone));
    const double ahead = best.place.centre - place.centre;
    const bool apart = own.sound() && best.sound() && std::abs(ahead) > longest - plan_.zone;
    if (heard.size() == 1 || (apart ? ahead > 0 : own.beats(best))) best = own;
    const size_t most = lengths.size() == 1 ? kMostTrials : kFewTrials;
    if (best.passed == best.blocks || heard.size() == most) break;
  }
  return best;
}

std::optional<Guess> PilotMarks::best_from(const Stretch& stretch, int64_t from) {
  // The range is a little over a frame, so that no peak is cut in two.
  const int64_t to = from + longest + plan_.zone;
  levels.update(stretch.between(from, to + longest), kSearchStride);
  whitener_.learn(stretch, from, to + longest, levels.evened());
  std::vector<Candidate> pool;
  const Candidate guarded = best_behind(&whitener_, stretch, from, to, pool);
  // Whitening raises weak paths, and what leaks between the symbols, to the level of the signal.
  const Candidate plain =
      whitener_.active() ? best_behind(nullptr, stretch, from, to, pool) : Candidate();
  const bool unharmed = guarded.match.sigmas() <= kFound || plain.match.score > guarded.match.score;
  const Candidate best = unharmed && plain.match.sigmas() > kFound ? plain : guarded;
  const double sigmas = best.match.sigmas();
  meter_.guard(unharmed && plain.match.sigmas() > kFound ? nullptr : &whitener_);

  const auto unfit = [&](const Candidate& one) {
    if (sigmas > kFound && plan_.lattice.empty()) return one.match.sigmas() < kContender * sigmas;
    return one.match.sigmas() <= kLikely && one.match.prefixes <= kLikely;
  };
  pool.erase(std::remove_if(pool.begin(), pool.end(), unfit), pool.end());
  std::stable_sort(pool.begin(), pool.end());
  if (sigmas > kFound) {
    // Without a prefix, the offset is still too coarse for a trial.
    if (pool.size() <= 1 || !plan_.prefix) return best.guess;
    pool.insert(pool.begin(), best);
    return guess_of(best_on_trial(stretch, pool).place);
  }
  // Searches that decode in vain, as on another system's signal, do so ever less often.
  if (pool.empty() || !judge.coded()) return {};
  if (++vain_ > kPatience && vain_ % std::min(vain_ / kPatience, kMostTrials)) return {};
  const Verdict verdict = best_on_trial(stretch, pool);
  if (!verdict.passed) return {};
  vain_ = 0;
  by_blocks_ = true;
  return guess_of(verdict.place);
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
  coarse_ = place.frequency, proven_ = proven, bias_ = readings_ = 0;
  if (!proven) turn_ = 0;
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
    return std::abs(match.delay) <= kRoom * plan_.zone || match.gain < match.deviation / 2;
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
    return weak && judge.hear(stretch, place, kUsualLead * plan_.zone).passed ? Sign::seen
                                                                              : Sign::missing;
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
  std::vector<Place> found;
  add_shifts({place.centre, place.slot, coarse_ + bias_}, kRange, fits, found);
  Place tuned = place;
  // Without a prefix, a tone that hardly lowers the match can still pull the frequency far off.
  if (!plan_.prefix) {
    guard(true);
    const Guess next{guess_of(place).centre + longest, 0, place.frequency};
    tuned.frequency += meter_.survey(stretch, guess_of(place), &next).frequency;
    turn_ = 1.0 / longest;
    found.push_back(tuned);
  }
  add_turns(tuned, plan_.prefix ? kPrefixError : 0.5, found);
  const int symbol = plan_.prefix ? plan_.size + plan_.prefix : plan_.size / 2;
  for (int step = -1; repeats() && step <= 1; step += 2) {
    const Place beside{place.centre + step * symbol, 0, place.frequency};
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
      blend(coarse_, coarse_ + turned, readings_, kPrefixMemory),
          reading.delay = peak.centre - guess.centre;
    }
  } else {
    blend(coarse_, meter_.quietest_frequency(stretch, guess, frames), readings_, kSilenceMemory);
  }
  reading.coarse_frequency = coarse_, reading.noisy = guarded_ || !plan_.prefix;
}

Reading PilotMarks::read(const Stretch& stretch, Place& place) {
  const int zone = plan_.zone, period = lengths.size();
  Guess guess = guess_of(place);
  Reading reading;
  ++readings_, place.centre = guess.centre;
  read_coarse(stretch, guess, reading);
  if (proven_ && readings_ <= kSettling) bias_ = place.frequency - coarse_;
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
  if (survey.ambiguity || moved) blend(place.frequency, seen, moved ? 1 : readings_, kFineMemory);
  reading.other_turn = moved && turn_ > 0 && readings_ > 1;

  // The paths go early in the zone, as with known timing, with some room for those not seen.
  reading.lead = kUsualLead * zone, reading.least_step = std::max(kLeastStep, kCoarseStep * zone);
  if (survey.timed) {
    const double room = std::min((zone - (survey.late - survey.early)) / 2, kRoom * plan_.prefix);
    reading.delay = survey.mean, reading.least_step = std::max(kLeastStep, kFineStep * zone);
    reading.lead = std::clamp(survey.mean - survey.early + room, 0.0, kMostLead * zone);
  }
  for (double& own : survey.user_frequencies) own -= survey.ambiguity ? survey.frequency : NAN;
  reading.user_delays = survey.user_delays, reading.user_frequencies = survey.user_frequencies;
  return reading;
}

int PilotMarks::given(const Stretch& stretch, const FoundFrame& frame, bool read) {
  const int64_t end = frame.start + frame.length;
  const double power = read ? mean_power(stretch.between(frame.start, end)) : gap_.frame_power;
  gap_ = {end, end, 0, power, std::clamp(std::max(all_.mean, few_.mean), kLeastScore, 1.0)};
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
  return length < 2 * longest && share > 1 - gap_.score / 2 && share < kLouder;
}

}  // namespace gr::mamimo
