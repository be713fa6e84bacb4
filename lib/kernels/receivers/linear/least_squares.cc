#include "kernels/receivers/linear/least_squares.h"

#include <numeric>

#include "kernels/chain/noise.h"
#include "kernels/core/matrix.h"
#include "kernels/receivers/linear/pilot_sets.h"
#include "kernels/stages/estimate.h"

namespace gr::mamimo {
namespace {

constexpr double kWellPosed = 0.02;  // the least eigenvalue of a cell's pilot correlations
constexpr int kLongestCell = 64;     // subcarriers; beyond that, one cell takes them all

// The two neighbours of `wanted` among rising points, and the second one's share. The ends are
// held.
struct Between {
  int left, right;
  float share;
  Between(const std::vector<double>& points, double wanted) {
    right = std::upper_bound(points.begin(), points.end(), wanted) - points.begin();
    left = std::max(right - 1, 0);
    right = std::min<int>(right, points.size() - 1);
    share = left == right ? 0 : (wanted - points[left]) / (points[right] - points[left]);
  }
};

// Fixed weights for one band: solve on small cells, then interpolate.
struct BandPlan {
  int terms = 1;
  SparseMap solve{{0}, {}, {}};        // grid places -> [node][cell]
  SparseMap interpolate{{0}, {}, {}};  // those -> [term][user][subcarrier]
  std::vector<Complex> time_weights;   // [user][symbol][term]
  std::vector<float> noise_gains;      // [user][symbol]: the error over the noise power
};

// Nodes whose pilots overlap, on the subcarriers of one band.
class Cells {
 public:
  Cells(const PilotSets& pilots, const Band& band, std::vector<Node> nodes)
      : pilots_(pilots), first_(band.first), nodes_(std::move(nodes)), count_(nodes_.size()) {
    const int width = band.layout->subcarriers;
    products_.resize(count_ * count_);
    for (int i = 0; i < count_ * count_; ++i) {
      if (!pilots.products(nodes_[i / count_], nodes_[i % count_], first_, width, products_[i]))
        products_[i].assign(width, 0);
    }
    for (int k = 0; k < width; ++k) {
      bool any = false;
      for (int i = 0; i < count_; ++i) any |= products_[i * count_ + i][k].real() > 0;
      if (any) used_.push_back(k);
    }
    // The shortest runs of subcarriers that tell the nodes apart.
    const int all = used_.size();
    while (size_ < all && !is_well_posed()) size_ = size_ < kLongestCell ? size_ + 1 : all;
  }

  int count() const { return (used_.size() + size_ - 1) / size_; }
  double centre(int cell) const {
    return std::accumulate(begin(cell), begin(cell) + size_, 0.0) / size_;
  }

  // Adds rows [cell][node] to `solve`, and their gains of noise.
  void add_rows(SparseMap& solve, std::vector<float>& gains) const {
    for (int cell = 0; cell < count(); ++cell) {
      Matrix inverse = gram(cell);
      for (int i = 0; i < count_; ++i) inverse.add(i, i, 1e-7 * inverse.real(i)[i] + 1e-20);
      invert(inverse);
      for (int i = 0; i < count_; ++i) {
        for (int j = 0; j < count_; ++j) {
          if (std::abs(inverse.at(i, j)) < 1e-6 * inverse.real(i)[i]) continue;
          for (const int* k = begin(cell); k != begin(cell) + size_; ++k)
            pilots_.add_pilots(nodes_[j], first_ + *k, Complex(inverse.at(i, j)), solve);
        }
        solve.starts.push_back(solve.places.size());
        gains.push_back(inverse.real(i)[i]);
      }
    }
  }

 private:
  const int* begin(int cell) const {
    return &used_[std::min<int>(cell * size_, used_.size() - size_)];
  }

  Matrix gram(int cell) const {
    Matrix sums(count_, count_);
    for (int i = 0; i < count_ * count_; ++i) {
      for (const int* k = begin(cell); k != begin(cell) + size_; ++k)
        sums.add(i / count_, i % count_, products_[i][*k]);
    }
    return sums;
  }

  bool is_well_posed() const {
    for (int cell = 0; cell < count(); ++cell) {
      const Matrix sums = gram(cell);
      Matrix correlations(count_, count_);
      double energy = 0;
      for (int i = 0; i < count_ * count_; ++i) {
        const int a = i / count_, b = i % count_;
        correlations.add(a, b,
                         sums.at(a, b) / std::sqrt(sums.real(a)[a] * sums.real(b)[b] + 1e-30));
        energy += std::norm(correlations.at(a, b) - (a == b ? 1.0 : 0.0));
      }
      // Pilots that are nearly orthogonal need no eigenvalues.
      if (energy > 0.5 && !(eigenvalues(correlations)[0] > kWellPosed)) return false;
    }
    return true;
  }

  const PilotSets& pilots_;
  const int first_;
  const std::vector<Node> nodes_;
  const int count_;
  std::vector<std::vector<Complex>> products_;  // [node][node][subcarrier]
  std::vector<int> used_;                       // the subcarriers with a pilot
  int size_ = 1;
};

BandPlan plan_band(const PilotSets& pilots, const Band& band) {
  const int users = band.layout->users, width = band.layout->subcarriers;
  BandPlan plan;
  std::vector<Node> nodes;
  std::vector<int> owners;  // [node]: its user
  for (int user = 0; user < users; ++user) {
    const std::vector<Node>& own = pilots.nodes(band.layers[user]);
    nodes.insert(nodes.end(), own.begin(), own.end());
    owners.resize(nodes.size(), user);
    plan.terms = std::max<int>(plan.terms, pilots.times(band.layers[user]).size());
  }
  struct Stream {
    std::vector<double> centres;  // [cell]; empty for a term that the user lacks
    int first = 0, step = 0;      // of its rows in `solve`
  };
  std::vector<Stream> streams(plan.terms * users);
  std::vector<float> gains, mean_gains(streams.size());
  std::vector<Complex> scratch;
  const auto linked = [&](int i, int j) {
    return pilots.products(nodes[i], nodes[j], band.first, width, scratch);
  };
  for (const std::vector<int>& set : connected_sets(nodes.size(), linked)) {
    std::vector<Node> members;
    for (int i : set) members.push_back(nodes[i]);
    const Cells cells(pilots, band, members);
    std::vector<double> centres;
    for (int cell = 0; cell < cells.count(); ++cell) centres.push_back(cells.centre(cell));
    for (int i = 0, count = set.size(); i < count; ++i) {
      if (members[i].term >= 0)
        streams[members[i].term * users + owners[set[i]]] = {centres, plan.solve.rows() + i, count};
    }
    cells.add_rows(plan.solve, gains);
  }
  for (size_t i = 0; i < streams.size(); ++i) {
    const auto& [centres, first, step] = streams[i];
    for (int k = 0; k < width; ++k) {
      const Between cells = centres.empty() ? Between({0}, 0) : Between(centres, k);
      for (const auto& [cell, share] :
           {std::pair(cells.left, 1 - cells.share), {cells.right, cells.share}}) {
        plan.interpolate.places.push_back(first + cell * step);
        plan.interpolate.weights.push_back(centres.empty() ? 0 : share);
        mean_gains[i] += gains[first + cell * step] * share * share / width;
      }
      plan.interpolate.starts.push_back(plan.interpolate.places.size());
    }
  }
  for (int user = 0; user < users; ++user) {
    for (int t = band.first_symbol; t < band.end_symbol(); ++t) {
      const Between terms(pilots.times(band.layers[user]), t);
      const auto weights = plan.time_weights.insert(plan.time_weights.end(), plan.terms, 0);
      weights[terms.left] += 1 - terms.share;
      weights[terms.right] += terms.share;
      float& gain = plan.noise_gains.emplace_back(0);
      for (int term = 0; term < plan.terms; ++term)
        gain += std::norm(weights[term]) * mean_gains[term * users + user];
    }
  }
  return plan;
}

class LeastSquares : public Estimator {
 public:
  using Estimator::Estimator;
  int max_terms() const override { return most_terms(layout()); }
  bool reads_bands() const override { return false; }

  void survey(const Rows& grid, const Allocation& allocation) override {
    noise_.run(grid, allocation);
    scrambling_ = allocation.scrambling();
    if (allocation.constant && !plans_.empty()) return;
    const PilotSets pilots(allocation);
    plans_.clear();
    for (const Band& band : allocation.bands) plans_.push_back(plan_band(pilots, band));
  }

  void run(const Rows& grid, const Band& band, Estimate& estimate) override {
    const BandPlan& plan = plans_[band.index];
    noise_.describe(band.region, estimate);
    cells_.resize(plan.solve.rows(), grid.antennas());
    combine(plan.solve, 0, grid.view(), scrambling_, cells_.view());
    estimate.terms = plan.terms;
    estimate.basis = nullptr;
    estimate.rows.resize(plan.interpolate.rows(), grid.antennas());
    combine(plan.interpolate, 0, cells_.view(), nullptr, estimate.rows.view());
    estimate.time_weights = plan.time_weights;
    estimate.error = plan.noise_gains;
    for (float& error : estimate.error) error *= estimate.noise;
  }

 private:
  std::vector<BandPlan> plans_;  // [band]
  NoiseMeter noise_;
  const Complex* scrambling_ = nullptr;
  Rows cells_;
};

}  // namespace

std::shared_ptr<Estimator> make_least_squares(LayoutPtr frame) {
  return std::make_shared<LeastSquares>(frame);
}

}  // namespace gr::mamimo
