// Which pilots of a frame are orthogonal, and which must be solved together.
#pragma once

#include "kernels/core/algebra.h"
#include "kernels/stages/allocation.h"

namespace gr::mamimo {

// One layer's pilots in one cluster of symbols, over which its channel counts as constant.
struct Node {
  int layer;
  int cluster;
  int term;  // its place among the layer's clusters that count, or -1
};

// The allocation must outlive it. Symbols and subcarriers are those of the frame.
class PilotSets {
 public:
  explicit PilotSets(const Allocation& allocation);

  // A cluster under others' data does not count, if the layer has one that is clear.
  const std::vector<Node>& nodes(int layer) const { return nodes_[layer]; }
  // [term], in symbols.
  const std::vector<double>& times(int layer) const { return times_[layer]; }
  bool under_data(const Node& node, int first, int count) const;

  // out [subcarrier from `first`] = the sum over time of conj(a's pilot) * b's. Returns false, and
  // may leave `out` alone, if that is 0 throughout, as far as floats can tell.
  bool products(const Node& a, const Node& b, int first, int count,
                std::vector<Complex>& out) const;
  // Adds a term to the open row of `sums` for each of a node's pilots on a subcarrier:
  // factor * conj(pilot).
  void add_pilots(const Node& node, int subcarrier, Complex factor, SparseMap& sums) const;

 private:
  struct Row {
    int symbol;
    const Complex* pilots;  // from the first subcarrier of the layer's assignment
  };
  struct Pilots {
    std::vector<Row> rows;
    int first, end;
    unsigned comb = 0;  // bit k % 12 is set if a pilot lies on subcarrier k
  };
  const Pilots& of(const Node& node) const { return pilots_[node.layer][node.cluster]; }

  const int subcarriers_;
  const std::vector<uint8_t> data_counts_;
  std::vector<std::vector<Pilots>> pilots_;  // [layer][cluster]
  std::vector<std::vector<Node>> nodes_;
  std::vector<std::vector<double>> times_;
};

// The sets of `count` things in which linked(i, j), for j < i, joins two. Each set is sorted.
template <class Linked>
std::vector<std::vector<int>> connected_sets(int count, Linked linked) {
  std::vector<int> labels(count);
  for (int i = 0; i < count; ++i) {
    labels[i] = i;
    for (int j = 0; j < i; ++j) {
      if (!linked(i, j)) continue;
      const auto [low, high] = std::minmax({labels[i], labels[j]});
      std::replace(labels.begin(), labels.begin() + i + 1, high, low);
    }
  }
  std::vector<std::vector<int>> sets(count);
  for (int i = 0; i < count; ++i) sets[labels[i]].push_back(i);
  sets.erase(std::remove(sets.begin(), sets.end(), std::vector<int>()), sets.end());
  return sets;
}

}  // namespace gr::mamimo
