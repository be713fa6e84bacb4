#include "kernels/receivers/linear/pilot_sets.h"

namespace gr::mamimo {

constexpr float kOrthogonal = 1e-4f;  // of the product of two pilots: less is rounding

PilotSets::PilotSets(const Allocation& allocation)
    : subcarriers_(allocation.frame->subcarriers), data_counts_(allocation.data_counts()) {
  for (int layer = 0; layer < int(allocation.layers.size()); ++layer) {
    const Band& home = allocation.home_of(layer);
    const int user = allocation.layers[layer].user, width = home.layout->subcarriers;
    std::vector<Pilots>& clusters = pilots_.emplace_back();
    std::vector<Node>& nodes = nodes_.emplace_back();
    std::vector<bool> clear;
    for (const std::vector<int>& symbols : home.layout->clusters[user]) {
      Pilots& own = clusters.emplace_back(Pilots{{}, home.first, home.end()});
      for (int t : symbols) {
        const Complex* const pilots = home.layout->training_of(user, t);
        own.rows.push_back({home.first_symbol + t, pilots});
        // Where a grant's pilots lie repeats with each resource block.
        for (int k = 0; k < (allocation.constant ? width : kBlockSubcarriers); ++k)
          own.comb |= unsigned(pilots[k] != Complex()) << k % kBlockSubcarriers;
      }
      nodes.push_back({layer, int(nodes.size()), -1});
      clear.push_back(!under_data(nodes.back(), home.first, width));
    }
    const bool any_clear = std::count(clear.begin(), clear.end(), true);
    std::vector<double>& times = times_.emplace_back();
    for (Node& node : nodes) {
      if (any_clear && !clear[node.cluster]) continue;
      node.term = times.size();
      double& time = times.emplace_back(0);
      for (const Row& row : of(node).rows) time += double(row.symbol) / of(node).rows.size();
    }
  }
}

bool PilotSets::under_data(const Node& node, int first, int count) const {
  const Pilots& own = of(node);
  const int from = std::max(first, own.first), to = std::min(first + count, own.end);
  for (const Row& row : own.rows) {
    const uint8_t* const data = &data_counts_[row.symbol * subcarriers_];
    if (std::count(data + from, data + to, 0) == to - from) continue;
    for (int k = from; k < to; ++k) {
      if (data[k] && row.pilots[k - own.first] != Complex()) return true;
    }
  }
  return false;
}

bool PilotSets::products(const Node& a, const Node& b, int first, int count,
                         std::vector<Complex>& out) const {
  const Pilots &left = of(a), &right = of(b);
  const int from = std::max({first, left.first, right.first});
  const int width = std::min({first + count, left.end, right.end}) - from;
  if (width <= 0 || !(left.comb & right.comb)) return false;
  float scale = -1;  // the energy of the products before they are added up
  for (const Row& one : left.rows) {
    for (const Row& other : right.rows) {
      if (one.symbol != other.symbol) continue;
      if (scale < 0) out.assign(count, 0);
      const Complex *const x = one.pilots + from - left.first, *const y = other.pilots + from -
                                                                          right.first;
      Complex* const sums = &out[from - first];
      for (int k = 0; k < width; ++k) sums[k] += std::conj(x[k]) * y[k];
      for (int k = 0; k < width && scale <= 0; ++k) scale = std::norm(x[k]) * std::norm(y[k]);
    }
  }
  const float least = kOrthogonal * kOrthogonal * scale;
  return scale > 0 &&
         std::any_of(out.begin(), out.end(), [=](Complex sum) { return std::norm(sum) > least; });
}

void PilotSets::add_pilots(const Node& node, int subcarrier, Complex factor,
                           SparseMap& sums) const {
  const Pilots& own = of(node);
  for (const Row& row : own.rows) {
    const Complex pilot = row.pilots[subcarrier - own.first];
    if (pilot == Complex()) continue;
    sums.places.push_back(row.symbol * subcarriers_ + subcarrier);
    sums.weights.push_back(factor * std::conj(pilot));
  }
}

}  // namespace gr::mamimo
