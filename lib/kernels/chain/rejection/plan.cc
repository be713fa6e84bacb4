#include "kernels/chain/rejection/plan.h"

#include <cmath>
#include <numeric>

#include "kernels/chain/rejection/whitening.h"

namespace gr::mamimo {
namespace {

constexpr int kMostValues = 1 << 14;  // snapshots times antennas, which bounds the time to learn
constexpr int kTested = 128;          // groups of probes times antennas, in the first test
constexpr int kReferenceRows = 48;
constexpr int kEnoughProbes = 96, kEnoughForEachAntenna = 12;
constexpr int kLongestStretch = 32;  // samples of a prefix

void place_probes(const std::vector<Patch>& patches, int band, int antennas, int most,
                  RejectionPlan& plan) {
  struct Probe {
    float at;
    const Patch* patch;
    int index;
  };
  std::vector<Probe> all, chosen;
  for (const Patch& patch : patches) {
    const std::vector<float>& centres = patch.shapes->centres;
    for (size_t i = 0; i < centres.size(); ++i)
      all.push_back({patch.places[0] % band + centres[i], &patch, int(i)});
  }
  const int count = all.size();
  if (count < kSnapshotGroup) return;
  std::stable_sort(all.begin(), all.end(), [](auto& a, auto& b) { return a.at < b.at; });
  for (int i = 0; i < std::min(count, most); ++i) {
    const Probe& probe = chosen.emplace_back(all[evenly(i, count, most)]);
    probe.patch->add_probe(probe.index, plan.probes);
    plan.probe_at.push_back(probe.at);
  }
  const int groups = chosen.size() / kSnapshotGroup;
  const int tested = std::max(2, kTested / std::max(antennas, kSnapshotGroup));
  for (int i = 0; i < std::min(groups, tested) * kSnapshotGroup; ++i) {
    const int group = evenly(i / kSnapshotGroup, groups, tested);
    const Probe& probe = chosen[group * kSnapshotGroup + i % kSnapshotGroup];
    probe.patch->add_probe(probe.index, plan.tested);
  }
  plan.enough_probes =
      int(chosen.size()) >= std::min(kEnoughProbes, kEnoughForEachAntenna * antennas);
}

void choose_symbols(const Allocation& allocation, const std::vector<uint8_t>& data_counts,
                    RejectionPlan& plan) {
  const Layout& frame = *allocation.frame;
  std::vector<int> filled(frame.symbols);
  std::vector<std::vector<const Band*>> sending(frame.symbols);
  for (int t = 0; t < frame.symbols; ++t) {
    const uint8_t* const row = &data_counts[t * frame.subcarriers];
    filled[t] = std::accumulate(row, row + frame.subcarriers, 0);
    for (const Band& own : allocation.assignments) {
      if (t >= own.first_symbol && t < own.end_symbol()) sending[t].push_back(&own);
    }
    if (!sending[t].empty()) plan.sent_symbols.push_back(t);
  }
  const int fullest = std::max_element(filled.begin(), filled.end()) - filled.begin();
  for (int t = 0; t < frame.symbols; ++t) {
    if (filled[t] == filled[fullest] && sending[t] == sending[fullest])
      plan.full_symbols.push_back(t);
  }
  plan.expected.resize(frame.subcarriers);
  std::vector<char> occupied(frame.subcarriers);
  const float share = 1.0f / plan.full_symbols.size();
  for (const Band* own : sending[fullest]) {
    const Layout& layout = *own->layout;
    std::fill(&occupied[own->first], &occupied[own->first] + layout.subcarriers, 1);
    float* const expected = &plan.expected[own->first];
    for (int user = 0; user < layout.users; ++user) {
      for (int t : plan.full_symbols) {
        const size_t at = layout.index(user, t - own->first_symbol);
        const Complex* const pilots = &layout.pilots[at];
        const float* const gains = &layout.data_gain[at];
        for (int k = 0, count = layout.subcarriers; k < count; ++k)
          expected[k] += share * (std::norm(pilots[k]) + gains[k] * gains[k]);
      }
    }
  }
  std::vector<float> sent;
  for (int k = 0; k < frame.subcarriers; ++k) {
    if (occupied[k]) plan.subcarriers.push_back(k);
    if (plan.expected[k] > 0) sent.push_back(plan.expected[k]);
  }
  const auto middle = sent.begin() + sent.size() / 2;
  std::nth_element(sent.begin(), middle, sent.end());
  for (float& power : plan.expected) power = std::max(power, *middle);
}

// With at least half as many resource elements again as the fit has unknowns.
void add_tiles(const Layout& frame, const Band& band, int antennas, RejectionPlan& plan) {
  const Layout& own = *band.layout;
  const int users = own.users, length = std::min(own.symbols, std::max(4 * users, 32));
  const bool alone = length >= 3 * users || !frame.smooth;
  const int width =
      alone ? 1 : std::min(std::max(3, (4 * users + length - 1) / length), own.subcarriers);
  const int unknowns = users * (1 + (width > 1));
  const bool spread = std::any_of(own.transports.begin(), own.transports.end(),
                                  [](const Transport& one) { return one.precoded; });
  if (frame.real_only || spread || antennas < 2 || 2 * length * width < 3 * unknowns) return;
  const int down = own.symbols / length, count = down * (own.subcarriers / width);
  const int snapshots = 2 * kMostValues / std::max(antennas, kSnapshotGroup);
  const int most =
      std::max(4, snapshots * own.subcarriers / frame.subcarriers / (length * width - unknowns));
  for (int i = 0; i < std::min(count, most); ++i) {
    const int chosen = evenly(i, count, most);
    plan.tiles.push_back(
        {band.index, chosen % down * length, chosen / down * width, length, width});
  }
}

}  // namespace

RejectionPlan rejection_plan(const Allocation& allocation, int antennas,
                             const std::vector<Patch>& given) {
  const Layout& frame = *allocation.frame;
  const std::vector<uint8_t> data_counts = allocation.data_counts();
  RejectionPlan plan;
  const int most = std::max(kMostValues / std::max(antennas, kSnapshotGroup), 3 * antennas);
  if (antennas > 1) {
    place_probes(frame.real_only ? given : interference_patches(allocation, data_counts, most),
                 frame.subcarriers, antennas, most, plan);
  }
  choose_symbols(allocation, data_counts, plan);

  std::vector<int> data;
  data.reserve(frame.places());
  for (int place = 0; place < frame.places(); ++place) {
    if (data_counts[place]) data.push_back(place);
  }
  for (int i = 0; i < kReferenceRows; ++i) {
    const double golden = std::fmod((i + 0.5) * (std::sqrt(5.0) - 1) / 2, 1);
    plan.reference.push_back(data[golden * data.size()]);
  }

  const int prefix = *std::min_element(frame.cyclic_prefix.begin(), frame.cyclic_prefix.end());
  plan.stretch = std::min((3 * (prefix - frame.window_advance) + 1) / 4, kLongestStretch);
  for (const Band& band : allocation.bands) add_tiles(frame, band, antennas, plan);
  const auto middle = [&](const RejectionPlan::Tile& tile) {
    return 2 * (allocation.bands[tile.band].first + tile.subcarrier) + tile.subcarriers;
  };
  std::stable_sort(plan.tiles.begin(), plan.tiles.end(),
                   [&](const auto& a, const auto& b) { return middle(a) < middle(b); });
  return plan;
}

}  // namespace gr::mamimo
