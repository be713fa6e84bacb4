#include "kernels/sync/sync.h"

#include <numeric>

namespace gr::mamimo {
namespace {

using Sign = Marks::Sign;

// In frames. Readings and trials grow rarer up to these intervals, where they cost about 1%.
constexpr int kReadingInterval = 64, kTrialInterval = 512;
constexpr int kLevelInterval = 8;  // between updates of a settled DC offset
constexpr int kMemory = 8;         // readings, for what moves only as the users do
constexpr int kHistorySteps = 4;   // that a search keeps before it, as far as they fit in 32 MiB:
constexpr int64_t kHistoryValues = 1 << 22;
constexpr int kNoisyShare = 8;     // noisy readings lie this much closer together, to average more
constexpr int kDriftReadings = 6;  // that would have shown a drift, so that none is known to be 0
constexpr double kSameTiming = 0.25;  // of the zone: what users and drift may move between readings
constexpr double kHarmfulTurn = 0.008;  // cycles over a frame at the band's edge, from drift
constexpr double kLargeDrift = 50e-6;   // of two cheap crystals against each other
constexpr int kQuietGrowth = 8;         // of the interval between trials that find nothing wrong
constexpr double kLossDb =
    2;  // for each block, against the last trial; the rivals then have their turn
constexpr int kMostLostPeriods = 1024;  // beyond the SFN's range lies another place in a schedule

}  // namespace

Synchronizer::Synchronizer(std::unique_ptr<Marks> marks)
    : marks_(std::move(marks)),
      reach_(marks_->reach),
      history_(std::min(std::max(kHistorySteps * reach_.step, reach_.search / 2),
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

Place Synchronizer::neighbour(const Place& place, int side) const {
  const int64_t period = lengths().size(), slot = place.slot + side;
  return {place.centre + side * length(std::min(slot, place.slot)),
          marks_->scheduled() ? slot : (slot + period) % period, place.frequency};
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
  if (age_ > 0 && !streams_ && !last_.coded && last_.sound()) sign_ = Sign::missing;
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
  // Uncoded data that was sound must stay so, since other symbols can match the pilots in part.
  const bool by_data = !held || (!last_.coded && last_.sound());
  if (by_data && !marks_->judge.hear(stretch, place(), lead_).sound()) return false;
  if (near && !marks_->scheduled()) measure(stretch, {found->centre, slot_, frequency_});
  if (near && last_.sound()) next_trial_ = std::min(next_trial_, age_ + kLevelInterval);
  return true;
}

void Synchronizer::lock(const Stretch& stretch, Place found) {
  const bool moves = status_.locked;
  marks_->begin(found, false);
  const Reading reading = marks_->read(stretch, found);
  const auto is_sound = [&](Place place) {
    place.centre += reading.delay;
    const Verdict own = marks_->judge.hear(stretch, place, tried_lead_.value_or(reading.lead));
    return own.sound() || (!own.coded && improve(stretch, own).sound());
  };
  const auto shows = [&](const Place& place, bool before) {
    return marks_->shows(stretch, {place.centre + reading.delay, place.slot, place.frequency},
                         before);
  };
  // A search adds frames up, so its first may lie in the noise before those that it saw.
  const bool coded = marks_->judge.coded();
  if (!shows(found, false) && !(coded && is_sound(found))) return enter(State::searching);
  // Between bursts, other symbols match the pilots in part, and only its data marks an uncoded
  // frame. That may be unusable only if the next frame is there, and no better.
  const bool by_data = !coded && !streams_ && is_sound(found);
  if (!coded && !streams_ && !by_data) {
    const Place next = neighbour(found, 1);
    if (last_.sound() || !shows(next, true) || is_sound(next)) return enter(State::searching);
  }
  const auto is_there = [&](const Place& place) {
    return shows(place, true) ? !by_data || is_sound(place) : coded && is_sound(place);
  };
  Place first = found;
  int earlier = 0;
  for (;; ++earlier) {
    const Place before = neighbour(first, -1);
    const int64_t oldest = std::max(stretch.begin, counting_ ? given_end_ : 0);
    if (before.centre + reading.delay < oldest - reach_.zone / 2 || before.slot < 0 ||
        (moves && marks_->scheduled()) || !is_there(before)) {
      break;
    }
    first = before;
  }
  streams_ |= marks_->scheduled() || earlier > 0;
  const std::optional<double> due = counting_ ? count_gap(stretch, first) : std::nullopt;
  move_to(first);
  age_ = 0, follow(found, reading), age_ = next_trial_ = -earlier;
  trial_interval_ = 1;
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
  if (std::abs(place().centre - first.centre) <= kSameTiming * reach_.zone + 1 + drifted) {
    gap_.idle += number_ - number, gap_.paused |= number_ > number;
  } else if (early() || (first.centre > due && !tagged &&
                         !(streams_ && marks_->went_on(stretch, first.centre - lead_)))) {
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
  blend(lead_, tried_lead_.value_or(reading.lead), readings_, kMemory);
  frequency_ = place.frequency;
  if (reading.other_turn) last_.sinr_db = INFINITY, next_trial_ = std::min(next_trial_, age_);

  blend(status_.frequency, frequency_, reading.other_turn ? 1 : readings_, kReadingInterval);
  status_.coarse_frequency = reading.coarse_frequency, status_.drift = clock_.slope();
  status_.drift_known =
      clock_.certain_slope() != 0 || (readings_ >= kDriftReadings && reading.spread == 0);
  const size_t users = std::max(reading.user_delays.size(), status_.user_delays.size());
  status_.user_delays.resize(users, NAN), status_.user_frequencies.resize(users, NAN);
  const double late = place.centre - std::llround(x + clock_.at(x) - lead_);
  for (size_t user = 0; user < reading.user_delays.size(); ++user) {
    blend(status_.user_delays[user], reading.user_delays[user] + late, readings_, kMemory);
    blend(status_.user_frequencies[user], reading.user_frequencies[user], readings_, kMemory);
  }
  const int64_t safe = kSameTiming * reach_.zone / (kUsualDrift * marks_->longest);
  next_reading_ =
      age_ + std::clamp<int64_t>(std::min(reading.noisy ? age_ / kNoisyShare : age_, safe), 1,
                                 kReadingInterval);
}

Verdict Synchronizer::improve(const Stretch& stretch, const Verdict& verdict) {
  return marks_->judge.improve(stretch, verdict, marks_->turn(), reach_.zone);
}

// A frame must pass all blocks, or do as well as at the last trial; else its rivals have their
// turn.
void Synchronizer::hold_trial(const Stretch& stretch) {
  Verdict best = marks_->judge.hear(stretch, place(), lead_);
  const bool as_before = last_.sound() && best.passed >= last_.passed &&
                         best.sinr_db > last_.sinr_db - kLossDb * best.blocks;
  if (best.passed < best.blocks && !as_before) {
    Verdict other = best;
    for (const Place& rival : marks_->rivals(stretch, place())) {
      const Verdict verdict = marks_->judge.hear(stretch, rival, lead_);
      if (verdict.better(other, 0)) other = verdict;
    }
    // A rival may seem better only because the lock's own window or offset is poor.
    if (other.passed < other.blocks && other.better(best, 0)) other = improve(stretch, other);
    if (other.passed < other.blocks) {
      const Verdict own = improve(stretch, best);
      if (own.better(other, 0)) other = own;
    }
    // Under a wrong description, a wrong place can give the best SINR.
    if (other.sound() && other.beats(best)) {
      if (other.lead != lead_) tried_lead_ = other.lead;
      if (other.place.centre != best.place.centre || other.place.frequency != frequency_) {
        marks_->begin(other.place, true);
        move_to(other.place);
        measure(stretch, other.place);
      }
      // This frame starts where it did on trial.
      lead_ = other.lead + place().centre - other.place.centre;
      best = other;
    }
  }
  if (last_.sound() && !best.sound()) trial_interval_ = 1;
  last_ = best;
  next_trial_ = age_ + (best.blocks ? trial_interval_ : kTrialInterval);
  trial_interval_ =
      std::min<int64_t>((best.sound() ? kQuietGrowth : 2) * trial_interval_, kTrialInterval);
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
  streams_ |= counting_ && std::abs(frame.start - given_end_) <= reach_.zone;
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
