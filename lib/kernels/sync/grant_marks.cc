#include "kernels/sync/grant_marks.h"

namespace gr::mamimo {
namespace {

constexpr int64_t kSearchValues = 1 << 25;  // samples times antennas: 256 MiB
constexpr int kFewAntennas = 16;            // one vector, which is enough for most slots
constexpr int kWeakSlots = 64;              // that take all antennas after those were too few
// In evidence: what shows a slot, what bears a lock out, and what may move the timing at once.
constexpr float kShown = 4, kConfirmed = 16, kBeyondDoubt = 40;
constexpr float kTellingProducts = 24;  // with fewer, a slot may show nothing and still be there
constexpr float kBetter = 1.1f, kWorthwhile = 1.3f;  // for another delay, and for the guard
// In prefixes: how far the users' delays scatter, and a change that no new user explains.
constexpr double kSpread = 0.15, kSlip = 0.75;
constexpr double kFrequencyGain = 0.1;  // for each slot; a user's own offset must not pull it far
constexpr double kPrefixWeight = 0.25;  // in place of a second DMRS: they scatter twice as much
constexpr int kFewestSlots = 3;         // in a search: two whole ones, wherever it starts
constexpr int kAliasInterval = 8;       // slots between looks at the delays that pass for ours
constexpr int kMostPatience = 16;       // searches' worth of slots between two vain ones
constexpr int kNarrowBlocks = 8;        // fewer on the middle of the carrier look like a DC offset
constexpr int kLeastLag = 4;            // see lag_of; a rival may lie a symbol over it later
constexpr int kMostUsers = 256;         // whose delay and frequency are kept

}  // namespace

GrantMarks::GrantMarks(std::shared_ptr<Schedule> schedule, std::shared_ptr<const NrTables> tables,
                       LayoutPtr carrier, std::shared_ptr<Chain> chain, int antennas,
                       double least_offset_share, std::shared_ptr<ScheduleDoubts> doubts,
                       StartSlot start)
    : Marks(carrier->lengths, antennas, least_offset_share, {}, chain),
      schedule_(schedule),
      doubts_(doubts),
      start_(start),
      meter_(carrier, tables, levels.evened()),
      search_(schedule, meter_, judge),
      slots_(std::clamp<int64_t>(kSearchValues / antennas / longest, kFewestSlots,
                                 2 * lengths.size())) {
  const int size = carrier->fft_size;
  const int64_t span = int64_t{slots_} * longest;
  if (!chain) return;
  reach = {size,     meter_.prefix(),  span + 2 * size,
           span / 2, size / kLeastLag, 1.0 * carrier->subcarriers / size};
}

bool GrantMarks::pending(int64_t slot, bool search) {
  if (!search) return schedule_->pending(slot);
  return schedule_->pending(std::max(slot, schedule_->next_granted(0).value_or(0)) + slots_);
}

std::pair<int, int> GrantMarks::offset_span(int64_t slot) {
  const int middle = meter_.carrier().subcarriers / 2;
  const Grants grants = schedule_->grants_in(slot);
  const bool clear = std::none_of(grants.begin(), grants.end(), [=](const Grant& g) {
    return g.rbs < kNarrowBlocks && g.first() <= middle + kMostShift &&
           middle - kMostShift < g.end();
  });
  return {0, clear && !grants.empty() ? lengths[slot % lengths.size()] : 0};
}

SlotMeasure GrantMarks::measure(const Stretch& stretch, const Place& place) {
  const Grants grants = schedule_->grants_in(place.slot);
  if (antennas > kFewAntennas && !grants.empty() && --all_antennas_for_ < 0) {
    const SlotMeasure found = meter_.measure(stretch, place, grants, kFewAntennas);
    if (found.seen) return found;
    all_antennas_for_ = kWeakSlots;
  }
  return meter_.measure(stretch, place, grants, antennas);
}

// Over the granted slots from this one on, until most grants are seen with `enough` evidence.
SlotMeasure GrantMarks::measure_from(const Stretch& stretch, const Place& place, float enough) {
  SlotMeasure total;
  for (auto slot = schedule_->next_granted(place.slot); slot;
       slot = schedule_->next_granted(*slot + 1)) {
    const Place later = meter_.later(place, *slot - place.slot);
    if (later.centre + longest > stretch.end() + reach.zone || total.bears_out(enough)) break;
    total += measure(stretch, later);
  }
  return total;
}

// A user that misses its grant is no loss of lock, so the later slots are asked first. While a
// search finds nothing the slots go on as they were, and the searches grow rarer.
std::optional<Place> GrantMarks::search(const Stretch& stretch, int64_t from, const Place& expected,
                                        bool locked, bool) {
  if (locked &&
      measure_from(stretch, meter_.later(expected, 1), kConfirmed).bears_out(kConfirmed)) {
    return expected;
  }
  trusted_until_ = expected.slot + patience_ * slots_;
  patience_ = std::min<int64_t>(2 * patience_, kMostPatience);
  from = std::max(from, stretch.begin);
  if (!locked) levels.update(stretch.between(from, stretch.end()));
  whitener_.learn(stretch, from, stretch.end(), levels.evened());
  // Until the first lock, `expected` is slot 0 at the start of the stream.
  const bool first = !locked && expected.slot == 0, certain = first && start_.certain;
  const double slot_length = 1.0 * meter_.offset(lengths.size()) / lengths.size();
  const int64_t near =
      first ? start_.slot + std::llround((from - expected.centre) / slot_length) : expected.slot;
  std::optional<ScheduleLock> found = search_in(stretch, from, near, certain);
  if (!found) return {};
  // If samples slipped within this search, the slots before the slip have a timing of their own.
  Place seen = found->place;
  bool missed = false;
  for (; seen.centre < stretch.end(); seen = meter_.later(seen, 1)) {
    const SlotMeasure there = seen.slot < 0 ? SlotMeasure() : measure(stretch, seen);
    if (there.bears_out(kConfirmed)) break;
    missed |= there.grants || seen.slot < 0;
  }
  if (missed && seen.centre < stretch.end()) {
    Whitener* const guard = meter_.guard();
    const Stretch before{stretch.between(stretch.begin, seen.centre), stretch.begin};
    const auto earlier = search_in(before, from, near, certain);
    earlier ? void(found = earlier) : meter_.guard(guard);
  }
  // The slot that was due may be in its place after all, or have come late.
  const Place due = meter_.later(found->place, expected.slot - found->place.slot);
  if (locked && due.centre > expected.centre - reach.zone && due.centre < stretch.end()) return due;
  if (locked && found->place.slot < 0) return {};
  places_ = found->rivals, doubts_->rivals = places_.size();
  return found->place;
}

// Leaves the guard on if the lock needs it.
std::optional<ScheduleLock> GrantMarks::search_in(const Stretch& stretch, int64_t from,
                                                  int64_t near, bool certain) {
  if (stretch.end() - from < longest - reach.symbol) return {};
  const auto evidence = [&](Whitener* guard, const Place& place) {
    return meter_.guard(guard), measure_from(stretch, place, INFINITY).evidence();
  };
  meter_.guard(nullptr);
  const std::optional<ScheduleLock> plain = search_.run(stretch, from, near, certain);
  if (whitener_.active() && (!plain || evidence(&whitener_, plain->place) >
                                           kWorthwhile * evidence(nullptr, plain->place))) {
    meter_.guard(&whitener_);
    const std::optional<ScheduleLock> guarded = search_.run(stretch, from, near, certain);
    return guarded ? guarded : plain;
  }
  return meter_.guard(nullptr), plain;
}

void GrantMarks::begin(const Place& place, bool) {
  since_ = {}, jump_ = 0, seen_ = 0, seen_in_ = place.slot;
  patience_ = 1, trusted_until_ = place.slot;
}

// Where the other places' grants differ from those of the place taken, the CRCs decide.
void GrantMarks::choose_place(const Stretch& stretch, Place& place) {
  const uint64_t own = search_.signature(place.slot);
  std::unordered_map<uint64_t, int> known;
  const auto passed = [&](uint64_t key, int64_t slot) {
    if (!known.count(key))
      known[key] = search_.passes(stretch, {place.centre, slot, place.frequency});
    return known[key];
  };
  std::vector<int> leads;
  for (int64_t other : places_) {
    const uint64_t key = search_.signature(place.slot + other);
    leads.push_back(key == own ? 0 : passed(key, place.slot + other) - passed(own, place.slot));
  }
  const auto best = std::max_element(leads.begin(), leads.end());
  const int most = std::max(*best, 0);
  const int64_t move = most ? places_[best - leads.begin()] : 0;
  std::vector<int64_t> left;
  for (size_t i = 0; i < leads.size(); ++i) {
    if (leads[i] == most && places_[i] != move) left.push_back(places_[i] - move);
  }
  places_ = std::move(left), doubts_->rivals = places_.size();
  if (move) doubts_->corrected_at = place.slot += move, trusted_until_ += move, seen_in_ += move;
}

Marks::Sign GrantMarks::look(const Stretch& stretch, Place& place, bool) {
  if (!places_.empty()) choose_place(stretch, place);
  const Grants grants = schedule_->grants_in(place.slot);
  if (grants.empty() || !reach.search) return grants.empty() ? Sign::none : Sign::seen;
  SlotMeasure found = measure(stretch, place);
  if (!found.seen || found.evidence() <= kShown) {
    if (found.products < kTellingProducts && (excused_ = !excused_)) return Sign::seen;
    return place.slot >= trusted_until_ ? Sign::missing : Sign::seen;
  }
  double delay = found.delay();
  // A slip of a symbol over the lag leaves the phase of the products as it was, but not their size.
  const bool odd = std::abs(delay) > 2 * kSpread * reach.zone;
  if ((++seen_ % kAliasInterval == 0 || odd) && found.evidence() > kBeyondDoubt) {
    for (const int side : {-1, 1}) {
      const double alias = found.delay() + 1.0 * side * reach.symbol / lag_of(grants[0]);
      const SlotMeasure there =
          measure(stretch, {place.centre + alias, place.slot, place.frequency});
      if (there.fit > kBetter * found.fit) delay = alias;
    }
  }
  const double drifted = kUsualDrift * longest * (place.slot - seen_in_);
  patience_ = 1, seen_in_ = place.slot, excused_ = false;
  if (std::abs(delay) > kSlip * reach.zone + drifted) {
    if (found.evidence() > kBeyondDoubt) return jump_ = delay, Sign::moved;
    if (std::abs(delay) > 2 * kSlip * reach.zone + drifted) return Sign::seen;
  }
  const double off =
      found.frequency_weight > 0
          ? found.frequency()
          : meter_.offset_of(meter_.prefixes(stretch, place, grants), place) * kPrefixWeight;
  place.frequency += kFrequencyGain * off;
  since_ += found, since_.users.insert(since_.users.end(), found.users.begin(), found.users.end());
  return Sign::seen;
}

// One slot's users may all be early or late, so it is the mean of the slots since the last reading.
Reading GrantMarks::read(const Stretch&, Place& place) {
  Reading reading;
  reading.jumped = jump_ != 0, reading.delay = reading.jumped ? jump_ : since_.delay();
  reading.lead = kGrantLead * reach.zone, reading.spread = kSpread * reach.zone,
  reading.noisy = true;
  reading.coarse_frequency = place.frequency;
  for (const SlotMeasure::User& own : since_.users) {
    if (own.user >= kMostUsers || reading.jumped) continue;
    const size_t users = std::max<size_t>(reading.user_delays.size(), own.user + 1);
    reading.user_delays.resize(users, NAN), reading.user_frequencies.resize(users, NAN);
    reading.user_delays[own.user] = own.delay, reading.user_frequencies[own.user] = own.frequency;
  }
  since_ = {}, jump_ = 0;
  return reading;
}

std::vector<Place> GrantMarks::rivals(const Stretch& stretch, const Place& place) {
  const Grants grants = schedule_->grants_in(place.slot);
  const auto fits = [&](const Place& other) { return measure(stretch, other).seen > 0; };
  // Blocks that fail where no DMRS shows were not sent, and prove nothing.
  if (!fits(place)) return {};
  const Grant& g = grants[0];
  const int apart = g.clusters() > 1 ? meter_.body(place.slot, g.dmrs_symbol(g.dmrs_length)) -
                                           meter_.body(place.slot, g.dmrs_symbol(0))
                                     : 0;
  turn_ = apart ? 1.0 / apart : 0;
  std::vector<Place> found;
  add_turns(place, kPrefixError, found);
  // In a wrong place the DMRS's phase is wrong too, and only the prefixes hold.
  for (const int alias : {0, -1, 1}) {
    Place other = place;
    other.centre += 1.0 * alias * reach.symbol / lag_of(g);
    other.frequency += meter_.offset_of(meter_.prefixes(stretch, other, grants), other);
    if (fits(other)) found.push_back(other);
    add_shifts(other, kMostShift + 0.5, fits, found);
  }
  return found;
}

}  // namespace gr::mamimo
