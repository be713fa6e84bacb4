#include "kernels/nr/slot_noise.h"

#include <cmath>
#include <numeric>

#include "kernels/chain/noise.h"

namespace gr::mamimo {
namespace {

constexpr int kProbes = 48;         // in a region
constexpr float kMostLeak = 1e-5f;  // of a clean probe
// Snapshots of interference are shorter, to follow it over frequency, and may leak more.
constexpr int kSnapshotBlocks = 3, kTested = 4 * kSnapshotGroup;
constexpr float kSnapshotLeak = 5e-4f, kTakenForLeak = 0.005f;
constexpr float kLeastNoise = 1e-30f;

bool same_sequence(const Grant& a, const Grant& b) {
  if (a.dmrs_id != b.dmrs_id || a.n_scid != b.n_scid || a.precoded != b.precoded) return false;
  return !a.precoded || (a.first_rb == b.first_rb && a.rbs == b.rbs && a.hopping == b.hopping);
}

}  // namespace

void SlotNoise::find_pieces(const Slot& slot, const Band& band, int longest,
                            std::vector<Piece>& pieces) {
  const int size = band.to - band.from;
  const int count = (size + longest - 1) / longest;
  for (int index : band.grants) {
    const Grant& own = slot.grants[index];
    for (int i = 0; i < own.layers * own.dmrs_count(); ++i) {
      const int layer = i % own.layers, symbol = own.dmrs_symbol(i / own.layers);
      Piece piece{index, layer, symbol, 0, 0, false, kClean};
      bool leads = true, hit = false, mixed = false;
      for (int other_index : band.grants) {
        const Grant& other = slot.grants[other_index];
        hit |= other_index != index && data_hits(other, own, own.group_of(layer), symbol);
        for (int l = 0; other.has_dmrs_in(symbol) && l < other.layers; ++l) {
          mixed |= other.dmrs_type != own.dmrs_type;
          if (other.dmrs_type != own.dmrs_type || other.group_of(l) != own.group_of(layer))
            continue;
          mixed |= !same_sequence(own, other);
          piece.both_covers |= (other.port(l) ^ own.port(layer)) & 1;
          leads &= std::pair(other_index, l) >= std::pair(index, layer);
        }
      }
      piece.kind = hit ? kUnderData : mixed ? kMixed : kClean;
      for (int part = 0; (leads || (hit && layer == 0)) && part < count; ++part) {
        piece.from = band.from + part * size / count;
        piece.blocks = band.from + (part + 1) * size / count - piece.from;
        pieces.push_back(piece);
      }
    }
  }
}

void SlotNoise::add_probes(const SlotPlan& plan, const Slot& slot, const Piece& piece, int region,
                           int most, float most_leak) {
  const Grant& g = slot.grants[piece.grant];
  const Probes& table = plan.probes[g.dmrs_type - 1][piece.both_covers][piece.blocks - 1];
  const int taps = table.weights.size() / table.leaks.size(),
            first = kBlockSubcarriers * piece.from;
  const Complex* pilots =
      slot.maps[piece.grant].pilots(piece.layer, piece.symbol) + first - g.first();
  const float scale = 1 / std::sqrt(float(g.cdm_groups));
  for (int i = 0; i < std::min<int>(most, table.leaks.size()); ++i) {
    const bool leaky = table.leaks[i] > most_leak;
    if (leaky && i > 0) break;
    for (int n = 0; n < taps; ++n) {
      const int k = g.comb(g.group_of(piece.layer), n);
      map_.places.push_back(piece.symbol * slot.subcarriers + first + k);
      map_.weights.push_back(scale * table.weights[i * taps + n] * std::conj(pilots[k]));
    }
    map_.starts.push_back(map_.places.size());
    const Kind kind = leaky && piece.kind == kClean ? kLeaky : piece.kind;
    probes_.push_back({region, piece.grant, kind, table.leaks[i]});
  }
}

// As PilotNoise does. A dead antenna has only zeros, and needs no weight.
void SlotNoise::weigh_antennas(Rows& grid) {
  std::vector<float> each(grid.padded()), alive;
  add_antenna_power(sums_.view(), each.data());
  alive_ = std::max<int>(1, each.size() - std::count(each.begin(), each.end(), 0.0f));
  std::fill(each.begin(), each.end(), 0.0f);
  int clean = 0;
  for (size_t i = 0; i < probes_.size(); ++i) {
    if (probes_[i].kind == kClean) add_antenna_power(sums_.slice(i, 1), each.data()), ++clean;
  }
  std::copy_if(each.begin(), each.end(), std::back_inserter(alive), [](float p) { return p > 0; });
  if (clean < 4 || alive.empty()) return;
  const auto middle = alive.begin() + (alive.size() - 1) / 2;
  std::nth_element(alive.begin(), middle, alive.end());
  const float median = *middle, bound = std::exp(std::max(0.7, 5 / std::sqrt(clean)));
  bool alike = true;
  for (float& power : each) {
    const bool usual = !(power > 0) || (power <= median * bound && power >= median / bound);
    power = usual ? 1 : std::sqrt(median / std::max(power, 1e-3f * median));
    alike &= usual;
  }
  if (alike) return;
  for (Rows* rows : {&grid, &sums_}) scale_antennas(rows->view(), each.data(), rows->view());
}

// The lower of two bounds: the probes without their leak, and the power outside the layers' span.
float SlotNoise::without_clean_probes(const Slot& slot, int index, const Rows& grid) {
  double sums[4] = {}, counts[4] = {};
  for (size_t i = 0; i < probes_.size(); ++i) {
    if (probes_[i].region != index) continue;
    const float left = energies_[i] - probes_[i].leak * signals_[index];
    sums[probes_[i].kind] += std::max(left, 0.1f * energies_[i]), ++counts[probes_[i].kind];
  }
  const int kind = std::find_if(counts, counts + 3, [](double n) { return n > 0; }) - counts;
  // Another layer's signal is no noise, and how much of it there is cannot be told.
  float noise = sums[kind] / counts[kind] * (kind == kLeaky ? 1 : 0.1f);
  for (const Band& band : slot.regions[index].bands) {
    Layout part;
    int first = kSlotSymbols, end = 0;
    for (int i : band.grants) {
      const Grant& g = slot.grants[i];
      part.users += g.layers, first = std::min(first, g.first_symbol),
                              end = std::max(end, g.end_symbol());
    }
    part.symbols = end - first, part.subcarriers = 8;
    part_.resize(part.places(), grid.antennas());
    for (int i = 0; i < part.places(); ++i) {
      const int k =
          kBlockSubcarriers * band.from + i % 8 * kBlockSubcarriers * (band.to - band.from) / 8;
      std::copy_n(grid.view()[(first + i / 8) * slot.subcarriers + k], 2 * grid.padded(),
                  part_.view()[i]);
    }
    if (const std::optional<float> blind = blind_noise(part, part_)) {
      return kind == kLeaky ? std::min<float>(*blind, 10 * noise) : *blind;
    }
  }
  return noise;
}

void SlotNoise::sum_probes(const SlotPlan& plan, const Slot& slot, const Rows& grid) {
  const int regions = slot.regions.size();
  map_.starts.assign(1, 0), map_.places.clear(), map_.weights.clear(), probes_.clear();
  std::vector<Piece> pieces;
  for (int region = 0; region < regions; ++region, pieces.clear()) {
    for (const Band& band : slot.regions[region].bands)
      find_pieces(slot, band, plan.probes[0][0].size(), pieces);
    const int count = pieces.size(), each = (kProbes + count - 1) / count;
    for (int i = 0; i < count; ++i) {
      // Of more clean pieces than probes, an even choice is enough.
      const bool chosen = i * kProbes % count < kProbes || pieces[i].kind == kUnderData;
      if (chosen) add_probes(plan, slot, pieces[i], region, each, kMostLeak);
    }
  }
  sums_.resize(probes_.size(), grid.antennas());
  combine(map_, 0, grid.view(), nullptr, sums_.view());
}

// Returns whether the probes stood out. They must then be summed anew.
bool SlotNoise::whiten(const SlotPlan& plan, const Slot& slot, Rows& grid, InterferenceSeen& seen) {
  std::vector<int> clean, places;
  for (size_t i = 0; i < probes_.size(); ++i) {
    if (probes_[i].kind == kClean) clean.push_back(i);
    if (probes_[i].kind == kClean) places.push_back(map_.places[map_.starts[i]]);
  }
  const int count = clean.size();
  if (count < kSnapshotGroup || grid.antennas() < 2) return false;
  const int tested = std::min(count, kTested);
  snapshots_.resize(tested, grid.antennas()), reference_.resize(tested, grid.antennas());
  for (int i = 0; i < tested; ++i) {
    std::copy_n(sums_.view()[clean[i * count / tested]], 2 * grid.padded(), snapshots_.view()[i]);
    std::copy_n(grid.view()[places[i * count / tested]], 2 * grid.padded(), reference_.view()[i]);
  }
  if (!stands_out({snapshots_.view(), nullptr, reference_.view(), kTakenForLeak, 0},
                  grid.antennas()))
    return false;

  std::vector<Piece> pieces;
  for (const Region& region : slot.regions) {
    for (const Band& band : region.bands) find_pieces(slot, band, kSnapshotBlocks, pieces);
  }
  const auto middle = [](const Piece& piece) {
    return kBlockSubcarriers * (piece.from + piece.blocks / 2.0f);
  };
  std::stable_sort(pieces.begin(), pieces.end(),
                   [&](auto& a, auto& b) { return middle(a) < middle(b); });
  map_.starts.assign(1, 0), map_.places.clear(), map_.weights.clear();
  std::vector<float> at;
  for (const Piece& piece : pieces) {
    const Grant& g = slot.grants[piece.grant];
    const float least = plan.probes[g.dmrs_type - 1][piece.both_covers][piece.blocks - 1].leaks[0];
    if (piece.kind == kClean && least <= kSnapshotLeak)
      add_probes(plan, slot, piece, 0, INT32_MAX, kSnapshotLeak);
    at.resize(map_.rows(), middle(piece));
  }
  snapshots_.resize(at.size(), grid.antennas());
  combine(map_, 0, grid.view(), nullptr, snapshots_.view());
  const Snapshots all{snapshots_.view(), at.data(), reference_.view(), kTakenForLeak,
                      kBlockSubcarriers};
  if (at.size() >= kSnapshotGroup && whitening_.learn(all, grid.antennas(), slot.subcarriers)) {
    seen.add(whitening_, all, slot.subcarriers);
    for (int symbol = 0; symbol < kSlotSymbols; ++symbol) {
      const auto sends = [=](const Grant& g) { return g.sends_in(symbol); };
      if (std::none_of(slot.grants.begin(), slot.grants.end(), sends)) continue;
      whitening_.apply(grid.slice(symbol * slot.subcarriers, slot.subcarriers));
    }
  }
  return true;
}

void SlotNoise::run(const SlotPlan& plan, const Slot& slot, Rows& grid, bool rejects,
                    InterferenceLog* log) {
  const int regions = slot.regions.size();
  InterferenceSeen seen;
  sum_probes(plan, slot, grid);
  if (rejects && whiten(plan, slot, grid, seen)) sum_probes(plan, slot, grid);
  if (rejects && log) log->add(seen);
  weigh_antennas(grid);

  struct Mean {
    double sum = 0, count = 0;
    void add(double value) { sum += value, ++count; }
  };
  std::vector<Mean> clean(regions), signal(regions), hit(slot.grants.size());
  Mean whole;
  energies_.resize(probes_.size());
  for (size_t i = 0; i < probes_.size(); ++i) {
    const RowsIn sum = sums_.slice(i, 1), pilot = grid.slice(map_.places[map_.starts[i]], 1);
    energies_[i] = inner_product(sum, sum).real() / alive_;
    signal[probes_[i].region].add(inner_product(pilot, pilot).real() / alive_);
    if (probes_[i].kind == kUnderData) hit[probes_[i].grant].add(energies_[i]);
    if (probes_[i].kind == kClean)
      clean[probes_[i].region].add(energies_[i]), whole.add(energies_[i]);
  }
  signals_.clear(), powers_.clear(), under_data_.assign(slot.grants.size(), 0);
  for (const Mean& own : signal) signals_.push_back(own.sum / own.count);
  for (int region = 0; region < regions; ++region) {
    // A region with few probes leans on the rest of the slot.
    const double lean = 16.0 / alive_;
    const float power = whole.count ? (clean[region].sum + lean * whole.sum / whole.count) /
                                          (clean[region].count + lean)
                                    : without_clean_probes(slot, region, grid);
    // Float32 cannot follow a level more than 50 dB under the signal.
    powers_.push_back(std::max({power, 1e-5f * signals_[region], kLeastNoise}));
    for (int i : slot.regions[region].grants) {
      under_data_[i] = std::max<float>(powers_.back(), hit[i].sum / std::max(hit[i].count, 1.0));
    }
  }
}

}  // namespace gr::mamimo
