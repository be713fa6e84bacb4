#include "kernels/sync/schedule_search.h"

#include <array>
#include <cmath>
#include <numeric>

#include "kernels/core/random.h"
#include "kernels/sync/block_sums.h"

namespace gr::mamimo {
namespace {

// These bound a search's time and memory where a schedule has more: the most used DMRS, of those
// that it counts; the timings; and the places in the schedule that it ranks and that it keeps.
constexpr size_t kMostMarks = 256, kCountedMarks = 64 * kMostMarks, kMostCandidates = 8;
constexpr size_t kMostPositions = 4096, kMostSums = 1024, kMostRivals = 256;
constexpr int kHops = 4;      // timings in a symbol; a match's phase tells the delay between them
constexpr int kPeakHops = 2;  // either way, over which one DMRS matches
constexpr float kNarrowShare = 0.25f;  // of the most that a narrow grant can score
constexpr float kMostSeen = 0.75f;     // of the grants; other samples of the cell match fewer
constexpr int kMostTrials = 256;       // slots that a search decodes
// In significance: what a slot must pass to count, what a timing needs, and what a lock needs
// without a block that passes.
constexpr float kSlotFloor = 7, kLeastScore = 6, kLeastEvidence = 24;
// Shares of the best: a timing worth a closer look, a fit that fading or a silent user may explain,
// and one that differs only by rounding.
constexpr float kWorthALook = 0.4f, kNearlyAsGood = 0.85f, kEqual = 0.99f;
constexpr double kWidestMatch = 0.7;  // subcarriers off, at which a DMRS still shows

uint64_t hash_of(std::initializer_list<int64_t> values) {
  uint64_t hash = 0;
  for (int64_t value : values) hash = random_word(hash, value);
  return hash;
}

// Equal for grants whose DMRS, in one slot of the radio frame, comes from the same sequences.
uint64_t sequences_of(const Grant& g) {
  return hash_of({g.dmrs_symbols, g.dmrs_type, g.dmrs_length, g.dmrs_id, g.n_scid, int(g.hopping),
                  g.precoded ? g.first_rb : -1, g.precoded ? g.rbs : -1});
}

template <class Visit>
void for_each_grant(Schedule& schedule, int64_t end, Visit visit) {
  for (auto slot = schedule.next_granted(0); slot && *slot < end;
       slot = schedule.next_granted(*slot + 1)) {
    for (const Grant& grant : schedule.grants_in(*slot)) visit(grant);
  }
}

// The slot after which a schedule shows nothing new in any slot of the radio frame.
int64_t end_of(const Schedule& schedule, int slots_in_frame) {
  return schedule.period() ? std::lcm<int64_t>(schedule.period(), slots_in_frame) : INT32_MAX;
}

}  // namespace

uint64_t ScheduleSearch::signature(int64_t slot) const {
  uint64_t hash = 0;
  for (const Grant& g : slot < 0 ? Grants() : schedule_->grants_in(slot)) {
    hash += hash_of({int64_t(sequences_of(g)), g.scrambler, g.first_rb, g.rbs, g.first_symbol,
                     g.symbols, g.port_digits, g.bits_per_symbol, g.payload_bits, g.rv,
                     g.ack_places, g.csi1_places, g.csi2_places});
  }
  return hash;
}

// The slots from this one on that end within the search.
int ScheduleSearch::slots_from(const Place& first) const {
  int count = 0;
  while (meter_.later(first, count + 1).centre <= to_ + meter_.prefix()) ++count;
  return count;
}

void ScheduleSearch::find_marks() {
  const int period = meter_.carrier().period;
  std::map<std::pair<int, uint64_t>, Mark> found;
  for_each_grant(*schedule_, end_of(*schedule_, period), [&](const Grant& g) {
    const std::pair key(g.slot % period, sequences_of(g));
    if (found.size() >= kCountedMarks && !found.count(key)) return;
    Mark& mark = found.try_emplace(key, Mark{g, 0, 0, {}}).first->second;
    const int end = std::max(mark.grant.first_rb + mark.grant.rbs, g.first_rb + g.rbs);
    mark.grant.slot = key.first, mark.grant.first_rb = std::min(mark.grant.first_rb, g.first_rb);
    mark.grant.rbs = end - mark.grant.first_rb;
    mark.groups |= DmrsMeter::groups_of(g), mark.uses += g.rbs;
  });
  marks_.clear();
  for (auto& entry : found) marks_.push_back(std::move(entry.second));
  std::stable_sort(marks_.begin(), marks_.end(),
                   [](const Mark& a, const Mark& b) { return a.uses > b.uses; });
  marks_.resize(std::min(marks_.size(), kMostMarks));
  for (Mark& mark : marks_) meter_.pattern(mark.grant, mark.groups, mark.pattern);
}

// `blocks` holds running sums over the mark's resource blocks. It tries ranges of doubling width.
DmrsMatch ScheduleSearch::best_range(const Mark& mark, const std::vector<DmrsMatch>& blocks,
                                     Grant& hit) const {
  const int count = mark.grant.rbs;
  DmrsMatch best = blocks[count];
  float most = best.significance();
  int first = 0, width = count;
  for (int size = 2; size < count && !mark.grant.precoded; size *= 2) {
    for (int from = 0; from + size / 2 < count; from += size / 2) {
      const int to = std::min(from + size, count);
      const DmrsMatch own = blocks[to] - blocks[from];
      if (std::norm(own.sum) <= most * own.energy || own.significance() <= most) continue;
      best = own, most = own.significance(), first = from, width = to - from;
    }
  }
  hit = mark.grant, hit.first_rb += first, hit.rbs = width;
  return best;
}

// Tries each start of the radio frame, in steps of a quarter symbol, and each whole shift.
std::vector<ScheduleSearch::Candidate> ScheduleSearch::find_timings() {
  const Layout& carrier = meter_.carrier();
  const int size = carrier.fft_size, hop = size / kHops, shifts = 2 * kMostShift + 1;
  const int64_t frame = meter_.offset(carrier.period), steps = frame / hop;
  int types = 0;
  for (const Mark& mark : marks_) types |= mark.grant.dmrs_type;
  std::vector<std::array<ByBlocks, 2>> windows(
      std::max<int64_t>(0, (to_ - from_ - size) / hop + 1));
  DmrsMeter::Products products;
  for (size_t i = 0; i < windows.size(); ++i) {
    meter_.products(*stretch_, from_ + i * hop, 0, 0, types, products);
    for (int type = 0; type < 2; ++type) {
      if (types >> type & 1)
        windows[i][type] = {products.real[type].data(), products.imag[type].data(),
                            int(products.real[type].size())};
    }
  }

  std::vector<Candidate> all(steps * shifts);
  std::vector<DmrsMatch> blocks;
  for (const Mark& mark : marks_) {
    const Grant& g = mark.grant;
    const int width = g.width(), type = g.dmrs_type - 1, count = g.dmrs_count();
    int after[kSlotSymbols];  // hops from the slot's start to each DMRS symbol's window
    std::vector<ByBlocks> turned;
    for (int i = 0; i < count; ++i) {
      const int body = meter_.body(g.slot, g.dmrs_symbol(i));
      after[i] = (body - meter_.prefix() / 2 + hop / 2) / hop;
      const Complex turn(std::polar(1.0, 2 * M_PI * lag_of(g) * (body - after[i] * hop) / size));
      turned.emplace_back(&mark.pattern.real[i * width], &mark.pattern.imag[i * width], width,
                          turn);
    }
    blocks.resize(g.rbs + 1);
    for (int64_t step = -1; (step + 1) * hop + carrier.lengths[g.slot] <= to_ - from_ + 2 * hop;
         ++step) {
      // Which start of the radio frame puts this mark's slot nearest to this step.
      const int64_t origin =
          ((step - (meter_.offset(g.slot) + hop / 2) / hop) % steps + steps) % steps;
      if (step + after[0] < 0 || step + after[count - 1] >= int64_t(windows.size())) continue;
      const ByBlocks* seen[kSlotSymbols];
      for (int i = 0; i < count; ++i) seen[i] = &windows[step + after[i]][type];
      for (int shift = 0; shift < shifts; ++shift) {
        running_matches(seen, turned.data(), count, g.first() + shift, blocks);
        Grant hit;
        const DmrsMatch match = best_range(mark, blocks, hit);
        const float significance = match.significance();
        Candidate& own = all[origin * shifts + shift];
        own.score += std::max(0.0f, significance - kSlotFloor);
        if (significance <= own.strongest) continue;
        const double delay = -std::arg(match.sum) * size / (2 * M_PI * lag_of(g));
        own.strongest = significance, own.hit = hit;
        own.hit.layers = 0, own.hit.port_digits = 0;
        for (int group = 0; group < g.groups(); ++group) {
          if (mark.groups >> group & 1) own.hit.port_digits |= 2 * group << 4 * own.hit.layers++;
        }
        own.place = {double(from_ + step * hop) + delay, g.slot, double(shift - kMostShift) / size};
      }
    }
  }

  // The significance is at most the number of products, and narrow grants have few.
  float least = 1;
  for (const Mark& mark : marks_) {
    const int products = mark.pattern.real.size() / mark.grant.groups();
    least = std::clamp((products - kSlotFloor) * kNarrowShare, least, kLeastScore);
  }
  std::vector<Candidate> best;
  while (best.size() < kMostCandidates) {
    const auto top = std::max_element(all.begin(), all.end(),
                                      [](auto& a, auto& b) { return a.score < b.score; });
    if (top->score < std::max(least, best.empty() ? 0 : kWorthALook * best[0].score)) break;
    best.push_back(*top);
    const int64_t index = top - all.begin();
    for (int near = -kPeakHops; near <= kPeakHops; ++near)
      all[(index + (steps + near) * shifts) % all.size()].score = 0;
  }
  return best;
}

// The phase of a match tells the delay only within a symbol over the lag. The best of those within
// the peak is taken, with the fraction of a subcarrier that its prefixes show.
Place ScheduleSearch::polish(const Candidate& candidate) {
  Place best;
  float most = -INFINITY;
  const double size = meter_.carrier().fft_size;
  const int lag = lag_of(candidate.hit), aliases = lag * kPeakHops / kHops;
  for (int alias = -aliases; alias <= aliases; ++alias) {
    Place near = candidate.place;
    near.centre += alias * size / lag;
    const Complex prefixes = meter_.prefixes(*stretch_, near, {candidate.hit});
    const double fraction = meter_.offset_of(prefixes, near);
    for (const double offset : {fraction, fraction - std::copysign(1 / size, fraction)}) {
      if (std::abs(offset) * size > kWidestMatch) continue;
      const Place place{near.centre, near.slot, near.frequency + offset};
      const SlotMeasure found = meter_.measure(*stretch_, place, {candidate.hit});
      // Beside its place, a DMRS leaks into an empty CDM group, and may then fit even better.
      const float merit = found.fit * std::abs(prefixes);
      if (merit <= most) continue;
      best = {place.centre + found.delay(), place.slot, place.frequency};
      most = merit;
    }
  }
  while (meter_.later(best, -1).centre >= from_ - meter_.prefix()) best = meter_.later(best, -1);
  const int period = meter_.carrier().period;
  best.slot = (best.slot % period + period) % period;
  return best;
}

// Scores each place in the schedule at which this slot of the radio frame could stand. A slot may
// be negative, if the samples begin before the schedule.
std::vector<ScheduleSearch::Finalist> ScheduleSearch::find_positions(const Place& first) {
  const Layout& carrier = meter_.carrier();
  const int slots = slots_from(first), period = carrier.period;
  std::map<std::pair<int, int>, DmrsMeter::Products> symbols;
  std::unordered_map<uint64_t, std::vector<DmrsMatch>> sums;  // running ones, over the subcarriers
  DmrsMeter::Pattern pattern;
  const auto match = [&](const Grant& g, int index) {
    if (sums.size() > kMostSums) sums.clear();
    std::vector<DmrsMatch>& running =
        sums[hash_of({int64_t(sequences_of(g)), DmrsMeter::groups_of(g), index})];
    Grant whole = g;
    if (!g.precoded) whole.first_rb = 0, whole.rbs = carrier.subcarriers / kBlockSubcarriers;
    if (running.empty()) {
      running.resize(whole.width() + 1);
      meter_.pattern(whole, DmrsMeter::groups_of(g), pattern);
      const Place place = meter_.later(first, index);
      for (int i = 0; i < g.dmrs_count(); ++i) {
        const auto [entry, is_new] = symbols.try_emplace({index, g.dmrs_symbol(i)});
        const double body = place.centre + meter_.body(place.slot, g.dmrs_symbol(i));
        const int64_t from = std::llround(body) - meter_.prefix() / 2;
        if (is_new)
          meter_.products(*stretch_, from, body - from, place.frequency, 3, entry->second);
        for (int k = 0, at = kMostShift + whole.first(); k < whole.width(); ++k, ++at) {
          const Complex sent(pattern.real[i * whole.width() + k],
                             pattern.imag[i * whole.width() + k]);
          const Complex value(entry->second.real[g.dmrs_type - 1][at],
                              entry->second.imag[g.dmrs_type - 1][at]);
          if (sent != Complex()) running[k + 1] += {value * sent, std::norm(value), 1};
        }
      }
      for (int k = 0; k < whole.width(); ++k) running[k + 1] += running[k];
    }
    return running[g.end() - lag_of(g) - whole.first()] - running[g.first() - whole.first()];
  };

  std::vector<Finalist> found;
  const auto better = [&](const Finalist& a, const Finalist& b) {
    return std::pair(-a.fit, std::abs(a.place.slot - expected_)) <
           std::pair(-b.fit, std::abs(b.place.slot - expected_));
  };
  const auto trim = [&] {
    std::sort(found.begin(), found.end(), better);
    found.resize(std::min(found.size(), kMostPositions));
  };
  std::map<int64_t, float> open;
  const int64_t end = end_of(*schedule_, period);
  const auto close_before = [&](int64_t slot) {
    for (; !open.empty() && open.begin()->first < slot; open.erase(open.begin())) {
      const auto [position, fit] = *open.begin();
      const bool repeated = schedule_->period() && (position < 0 || position >= end);
      if (certain_ && 2 * std::abs(position - expected_) >= period) continue;
      if (fit > 0 && !repeated) found.push_back({fit, {first.centre, position, first.frequency}});
      if (found.size() > 2 * kMostPositions) trim();
    }
  };
  for_each_grant(*schedule_, end + slots, [&](const Grant& g) {
    close_before(g.slot - slots);
    for (int index = (g.slot - first.slot + period) % period; index < slots; index += period) {
      open[g.slot - index] += match(g, index).fit();
    }
  });
  close_before(INT64_MAX);
  trim();
  return found;
}

// Corrects the timing and the frequency by all granted slots, and returns their last measure.
SlotMeasure ScheduleSearch::refine(Place& first) {
  std::vector<std::pair<int, Grants>> granted;
  for (int index = 0, slots = slots_from(first); index < slots; ++index) {
    Grants grants = first.slot + index < 0 ? Grants() : schedule_->grants_in(first.slot + index);
    if (!grants.empty()) granted.emplace_back(index, std::move(grants));
  }
  SlotMeasure total;
  for (bool last : {false, true}) {
    total = {};
    Complex prefixes;
    for (const auto& [index, grants] : granted) {
      const SlotMeasure own = meter_.measure(*stretch_, meter_.later(first, index), grants);
      if (own.seen && !last)
        prefixes += meter_.prefixes(*stretch_, meter_.later(first, index), grants);
      total += own;
    }
    first.centre += total.delay();
    if (last) first.frequency += total.frequency();
    if (!last && total.seen) first.frequency += meter_.offset_of(prefixes, first);
  }
  return total;
}

// Decodes the slots in which the finalists differ, and keeps those under which most blocks pass.
void ScheduleSearch::hold_trials(std::vector<Finalist>& finalists) {
  int trials = 0;
  for (int index = 0, slots = slots_from(finalists[0].place); index < slots && finalists.size() > 1;
       ++index) {
    std::vector<uint64_t> keys;
    for (const Finalist& own : finalists) {
      const int64_t grants = signature(own.place.slot + index);
      keys.push_back(hash_of({grants, std::llround(own.place.centre),
                              int64_t(std::hash<double>()(own.place.frequency))}));
    }
    if (std::count(keys.begin(), keys.end(), keys[0]) == int(keys.size())) continue;
    std::unordered_map<uint64_t, int> known;
    int most = 0;
    for (size_t i = 0; i < finalists.size(); ++i) {
      const Place place = meter_.later(finalists[i].place, index);
      if (!known.count(keys[i]) && place.slot >= 0 && trials < kMostTrials) {
        known[keys[i]] = passes(*stretch_, place), trials += signature(place.slot) != 0;
      }
      most = std::max(most, finalists[i].passed += known[keys[i]]);
    }
    const auto behind = [=](const Finalist& own) { return own.passed < most; };
    finalists.erase(std::remove_if(finalists.begin(), finalists.end(), behind), finalists.end());
  }
}

std::optional<ScheduleLock> ScheduleSearch::run(const Stretch& stretch, int64_t from,
                                                int64_t expected, bool certain) {
  stretch_ = &stretch, from_ = from, to_ = stretch.end(), expected_ = expected;
  certain_ = certain;
  if (marks_.empty() || schedule_->live()) find_marks();
  if (marks_.empty()) return std::nullopt;
  std::vector<Finalist> finalists;
  std::vector<Place> tried;
  for (const Candidate& candidate : find_timings()) {
    Place first = polish(candidate);
    const auto same = [&](const Place& other) {
      return other.slot == first.slot && std::abs(other.centre - first.centre) < meter_.prefix() &&
             std::abs(other.frequency - first.frequency) * meter_.carrier().fft_size < kSameCarrier;
    };
    if (std::any_of(tried.begin(), tried.end(), same)) continue;
    tried.push_back(first);
    const std::vector<Finalist> found = find_positions(first);
    if (found.empty()) continue;
    Place best = found[0].place;
    const SlotMeasure measure = refine(best);
    if (measure.evidence() < kLeastScore) continue;
    for (const Finalist& own : found) {
      if (own.fit >= kNearlyAsGood * found[0].fit)
        finalists.push_back({own.fit, {best.centre, own.place.slot, best.frequency}});
    }
  }
  if (finalists.empty()) return std::nullopt;
  std::stable_sort(finalists.begin(), finalists.end(),
                   [](auto& a, auto& b) { return a.fit > b.fit; });
  while (finalists.back().fit < kNearlyAsGood * finalists[0].fit) finalists.pop_back();
  hold_trials(finalists);

  // Samples from outside the schedule match some of it by chance, where users keep their blocks,
  // and noise may match as well as a lone narrow grant. Such a lock must pass a block.
  ScheduleLock lock{finalists[0].place, {}};
  const SlotMeasure measure = refine(lock.place);
  int passed = finalists[0].passed;
  const bool in_doubt =
      measure.seen < kMostSeen * measure.grants || measure.evidence() < kLeastEvidence;
  for (int index = 0, slots = slots_from(lock.place); in_doubt && !passed && index < slots;
       ++index) {
    passed = passes(stretch, meter_.later(lock.place, index));
  }
  if (in_doubt && !passed) return std::nullopt;
  for (size_t i = 1; i < finalists.size() && lock.rivals.size() < kMostRivals; ++i) {
    const Finalist& own = finalists[i];
    if (own.place.centre == finalists[0].place.centre && own.fit > kEqual * finalists[0].fit) {
      lock.rivals.push_back(own.place.slot - lock.place.slot);
    }
  }
  return lock;
}

}  // namespace gr::mamimo
