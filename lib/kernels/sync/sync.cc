#include "kernels/sync/sync.h"

#include <numeric>

namespace gr::mamimo {
namespace {

using Sign = Marks::Sign;

// In frames. Readings and trials grow rarer up to these intervals, where they cost about 1%.
constexpr int kReadingInterval = 64, kTrialInterval = 512;
constexpr int kLevelInterval = 8;  // between updates of a settled DC offset
constexpr int kMemory = 8;         // readings, for what moves only as the users do
// A search keeps the samples of two more before it, as far as that stays within 32 MiB.
constexpr int64_t kHistoryValues = 1 << 22;
constexpr double kHarmfulTurn = 0.008;  // cycles over a frame at the band's edge, from drift
constexpr double kLargeDrift = 50e-6;   // of two cheap crystals against each other
constexpr double kShortLead = 0.1;      // of the usual one
constexpr double kSameCarrier = 0.3;    // subcarriers by which two searches may differ
constexpr int kMostLostPeriods = 1024;  // beyond the SFN's range lies another place in a schedule

}  // namespace

Synchronizer::Synchronizer(std::unique_ptr<Marks> marks)
    : marks_(std::move(marks)),
      reach_(marks_->reach),
      history_(std::min(std::max(4 * reach_.step, reach_.search / 2),
                        std::max<int64_t>(kHistoryValues / antennas(), marks_->longest))),
      search_from_(-reach_.zone) {
  enter(searches() ? State::searching : State::tracking);
}

int64_t Synchronizer::most_needed() const {
  return history_ + std::max<int64_t>(reach_.search, marks_->longest) + 2 * reach_.zone;
}

void Synchronizer::restart(int64_t position) {
  if (status_.frames_in_pass == 0) status_.frames_in_pass = given_;
  counting_ = false, number_ = given_;
  keeps_ = position, search_from_ = position - reach_.zone;
  // A recording of whole frames that repeats keeps its lock.
  const bool in_step = !marks_->scheduled() && std::abs(start() - position) <= reach_.zone;
  if (!searches() || !in_step) nominal_ = position, slot_ = 0;
  enter(!searches() || (in_step && status_.locked) ? State::tracking : State::searching);
}

int Synchronizer::length(int64_t slot) const {
  const int64_t period = lengths().size();
  return lengths()[(slot % period + period) % period];
}

bool Synchronizer::passes(const Stretch& stretch, const Place& place, double lead) {
  return marks_->judge.hear(stretch, place, lead).passed;
}

void Synchronizer::advance() {
  nominal_ += length(slot_), ++slot_, ++number_, ++age_;
  if (!marks_->scheduled()) slot_ %= lengths().size();
}

// Skips the frames that began in a gap, or before a schedule. The timing is not known to the
// sample, so a frame may reach a little over either end of a stretch.
void Synchronizer::skip_to(int64_t begin) {
  const int64_t cycle = std::accumulate(lengths().begin(), lengths().end(), int64_t{0});
  const int64_t cycles = std::max<int64_t>(0, (begin - start()) / cycle - 1);
  nominal_ += cycles * cycle, number_ += cycles * lengths().size();
  if (marks_->scheduled()) slot_ += cycles * lengths().size();
  while (slot_ < 0 || place().centre < begin - reach_.zone / 2) {
    advance(), next_reading_ = age_, enter(State::tracking);
  }
}

std::optional<FoundFrame> Synchronizer::run(const Stretch& all) {
  for (waits_ = false;;) {
    search_from_ = std::max(search_from_, all.begin - reach_.zone);
    if (status_.locked) {
      skip_to(all.begin);
    } else if (all.ended && search_from_ >= all.end()) {
      return search_from_ = all.end(), std::nullopt;
    }
    const int64_t oldest =
        status_.locked ? std::min(search_from_, start()) : search_from_ - history_;
    keeps_ = std::max({keeps_, all.begin, oldest - reach_.zone});
    const bool in_search = state_ == State::searching || state_ == State::doubting;
    const int64_t end = start() + length(slot_);
    const int64_t ahead = age_ >= std::min(next_reading_, next_trial_) ? reach_.ahead : 0;
    needs_ = in_search ? search_from_ + reach_.search : end + reach_.zone / 2 + ahead;
    if (all.end() < needs_ && !all.ended) return {};
    if (!in_search && end > all.end() + reach_.zone / 2) return {};
    if ((waits_ = marks_->pending(slot_, in_search))) return {};

    const Stretch stretch{all.between(keeps_, needs_), std::min(keeps_, all.end()),
                          all.end() < needs_};
    if (state_ == State::giving) return give(stretch);
    in_search ? search(stretch) : track(stretch);
  }
}

void Synchronizer::track(const Stretch& stretch) {
  Place next = place();
  // The frames up to the one that gave the lock have been looked at.
  const bool known = age_ <= 0 && !marks_->scheduled();
  sign_ = known ? Sign::seen : marks_->look(stretch, next, age_ >= next_reading_);
  slot_ = next.slot, frequency_ = next.frequency;
  enter(sign_ == Sign::missing && age_ > 0 ? State::doubting : State::giving);
}

void Synchronizer::search(const Stretch& stretch) {
  const auto found = marks_->search(stretch, search_from_, place(), status_.locked, counting_);
  if (status_.locked && stays(stretch, found)) return enter(State::giving);
  if (found) {
    lock(stretch, *found);
    search_from_ = std::max<int64_t>(search_from_, found->centre) + reach_.symbol;
  } else {
    enter(State::searching), search_from_ += reach_.step;
  }
}

// Whether a lock in doubt outlasts what the search has found.
bool Synchronizer::stays(const Stretch& stretch, const std::optional<Place>& found) {
  const bool near = found && found->slot == slot_ &&
                    std::abs(found->centre - place().centre) < reach_.symbol / 2 &&
                    std::abs(found->frequency - frequency_) * reach_.symbol < kSameCarrier;
  if (near && std::abs(found->centre - place().centre) > reach_.zone / 2) return false;
  const bool held = (near || !found) && marks_->holds(stretch, place(), near);
  if (!held && !passes(stretch, place(), lead_)) return false;
  if (near && !marks_->scheduled()) measure(stretch, {found->centre, slot_, frequency_});
  if (near && proven_) next_trial_ = std::min(next_trial_, age_ + kLevelInterval);
  return true;
}

void Synchronizer::lock(const Stretch& stretch, Place found) {
  const bool moves = status_.locked;
  marks_->begin(found, false);
  const Reading reading = marks_->read(stretch, found);
  const auto is_there = [&](Place place, bool before) {
    place.centre += reading.delay;
    return marks_->shows(stretch, place, before) || passes(stretch, place, reading.lead);
  };
  // A search adds frames up, so its first may lie in the noise before those that it saw.
  if (!is_there(found, false)) return enter(State::searching);
  Place first = found;
  int earlier = 0;
  for (const int64_t period = lengths().size();; ++earlier) {
    const int64_t slot = marks_->scheduled() ? first.slot - 1 : (first.slot + period - 1) % period;
    const Place before{first.centre - length(slot), slot, first.frequency};
    const int64_t oldest = std::max(stretch.begin, counting_ ? given_end_ : 0);
    if (before.centre + reading.delay < oldest - reach_.zone / 2 || slot < 0 ||
        (moves && marks_->scheduled()) || !is_there(before, true)) {
      break;
    }
    first = before;
  }
  const std::optional<double> due = counting_ ? count_gap(stretch, first) : std::nullopt;
  move_to(first);
  lead_share_ = 1, age_ = 0, follow(found, reading), age_ = next_trial_ = -earlier;
  proven_ = false, trial_interval_ = 1;
  if (due) gap_.slipped += std::llround(*due - place().centre);
  enter(State::tracking);
}

// Numbers the first frame of a lock, and counts what came before it as lost or as a pause. If
// samples are missing, it returns where that frame was due.
std::optional<double> Synchronizer::count_gap(const Stretch& stretch, const Place& first) {
  const int64_t number = number_, ahead = first.slot - slot_;
  const double due = place().centre, drifted = kLargeDrift * std::abs(first.centre - due);
  if (marks_->scheduled() && (ahead < 0 || ahead > kMostLostPeriods * int64_t(lengths().size()))) {
    return ++status_.losses, std::nullopt;
  }
  // The first frame of that slot which, with samples lost and none gained, can have come here.
  const auto early = [&] { return place().centre < first.centre - reach_.zone - drifted; };
  while (slot_ != first.slot || (!marks_->scheduled() && early())) advance();
  const bool tagged = number > given_ + gap_.idle;
  if (std::abs(place().centre - first.centre) <= reach_.zone / 4.0 + 1 + drifted) {
    gap_.idle += number_ - number, gap_.paused |= number_ > number;
  } else if (early() ||
             (first.centre > due && !tagged && !marks_->went_on(stretch, first.centre - lead_))) {
    number_ = number, gap_.paused = true;
  } else if (place().centre > first.centre) {
    return place().centre;
  }
  return {};
}

// Forgets the readings so far.
void Synchronizer::move_to(const Place& place) {
  nominal_ = std::llround(place.centre), slot_ = place.slot;
  readings_ = 0, clock_.clear();
  status_.user_delays.clear(), status_.user_frequencies.clear();
}

void Synchronizer::measure(const Stretch& stretch, Place place) {
  const Reading reading = marks_->read(stretch, place);
  follow(place, reading);
}

// The reading is of the next frame, or of a later one if it is the first.
void Synchronizer::follow(const Place& place, const Reading& reading) {
  const double x = readings_++ ? nominal_ : place.centre, y = place.centre + reading.delay - x;
  const bool stepped = reading.jumped || clock_.is_step(x, y, reading.least_step);
  const double step = stepped ? y - clock_.at(x) : 0;
  clock_.add(x, y, step, reading.spread);
  if (step < 0 && counting_) status_.samples_slipped += std::llround(-step), ++status_.losses;
  blend(lead_, lead_share_ * reading.lead, readings_, kMemory);
  frequency_ = place.frequency;
  if (reading.other_turn) proven_ = false, next_trial_ = std::min(next_trial_, age_);

  blend(status_.frequency, frequency_, reading.other_turn ? 1 : readings_, kReadingInterval);
  status_.coarse_frequency = reading.coarse_frequency, status_.drift = clock_.slope();
  status_.drift_known = clock_.certain_slope() != 0 || (readings_ >= 6 && reading.spread == 0);
  const size_t users = std::max(reading.user_delays.size(), status_.user_delays.size());
  status_.user_delays.resize(users, NAN), status_.user_frequencies.resize(users, NAN);
  const double late = place.centre - std::llround(x + clock_.at(x) - lead_);
  for (size_t user = 0; user < reading.user_delays.size(); ++user) {
    blend(status_.user_delays[user], reading.user_delays[user] + late, readings_, kMemory);
    blend(status_.user_frequencies[user], reading.user_frequencies[user], readings_, kMemory);
  }
  // A usual drift must not use up a quarter of the zone before the next reading.
  const int64_t safe = reach_.zone / 4 / (kUsualDrift * marks_->longest);
  next_reading_ = age_ + std::clamp<int64_t>(std::min(reading.noisy ? age_ / 8 : age_, safe), 1,
                                             kReadingInterval);
}

// A new lock must pass all blocks, and a proven one some, or else its rivals have their turn.
void Synchronizer::hold_trial(const Stretch& stretch) {
  std::optional<Place> winner;
  Verdict best = marks_->judge.hear(stretch, place(), lead_);
  if (best.passed < (proven_ ? std::min(1, best.blocks) : best.blocks)) {
    for (const Place& rival : marks_->rivals(stretch, place())) {
      const Verdict verdict = marks_->judge.hear(stretch, rival, lead_);
      if (verdict.beats(best)) best = verdict, winner = rival;
    }
  }
  // Some estimators do best where the paths come at the very start of the frame.
  if (!proven_ && best.passed < best.blocks && lead_share_ == 1 &&
      marks_->judge.hear(stretch, winner.value_or(place()), kShortLead * lead_).beats(best)) {
    lead_share_ = kShortLead, lead_ *= kShortLead;
  }
  if (winner) marks_->begin(*winner, true), move_to(*winner), measure(stretch, *winner);
  if (proven_ && !best.passed) trial_interval_ = 1;
  proven_ = best.passed;
  next_trial_ = age_ + (proven_ || !best.blocks ? kTrialInterval : trial_interval_);
  trial_interval_ = std::min<int64_t>(2 * trial_interval_, kTrialInterval);
}

FoundFrame Synchronizer::give(const Stretch& stretch) {
  const bool due = sign_ == Sign::moved || (sign_ == Sign::seen && age_ >= next_reading_);
  const auto [from, to] = marks_->offset_span(slot_);
  const Samples span = stretch.between(start() + from, start() + to);
  Levels& levels = marks_->levels;
  if (due || (levels.has_offset() && age_ % kLevelInterval == 0) || levels.unsettled(span)) {
    levels.update(span);
  }
  if (due && searches()) measure(stretch, place());
  if (due && !searches()) next_reading_ = age_ + kLevelInterval;
  if (searches() && sign_ != Sign::none && age_ >= next_trial_) hold_trial(stretch);

  if (searches() && !counting_) number_ = given_;
  double drift = clock_.certain_slope();
  if (std::abs(drift) * length(slot_) * reach_.band / 2 < kHarmfulTurn) drift = 0;
  const FoundFrame frame{start(),
                         number_,
                         int(slot_ & INT32_MAX),
                         length(slot_),
                         {levels.centred(), frequency_, drift}};
  if (status_.frames++ == 0) status_.first_start = frame.start, status_.first_slot = frame.slot;
  status_.offset_shares = levels.offset_shares();
  const int64_t idle = std::min(gap_.idle, number_ - given_);
  status_.pauses += gap_.paused, status_.losses += gap_.slipped > 0;
  status_.samples_slipped += std::max<int64_t>(0, gap_.slipped);
  status_.frames_idle += idle, status_.frames_lost += number_ - given_ - idle;
  search_from_ = frame.start + marks_->given(stretch, frame, due || !counting_ || age_ <= 0);
  gap_ = {}, given_ = number_ + 1, given_end_ = frame.start + frame.length, counting_ = true;
  advance(), enter(State::tracking);
  keeps_ = std::max(keeps_, std::min(search_from_, start()) - reach_.zone);
  return frame;
}

}  // namespace gr::mamimo
