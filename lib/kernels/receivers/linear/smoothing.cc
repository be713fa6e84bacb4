// Within a region, all levels are in units of its noise, which has unit power at every antenna.
#include "kernels/receivers/linear/smoothing.h"

#include "kernels/chain/noise.h"
#include "kernels/core/planes.h"
#include "kernels/receivers/linear/motion.h"
#include "kernels/receivers/linear/smoothing_plan.h"
#include "kernels/receivers/linear/windows.h"
#include "kernels/stages/estimate.h"

namespace gr::mamimo {
namespace {

class Smoothing : public Estimator {
 public:
  Smoothing(LayoutPtr frame, BasesPtr bases, std::vector<char> occupied, bool cut_off)
      : Estimator(frame),
        bases_(bases),
        planner_(bases, occupied),
        kept_(cut_off ? occupied : std::vector<char>()) {}

  int max_terms() const override { return most_terms(layout()); }
  bool reads_bands() const override { return false; }

  void survey(const Rows& grid, const Allocation& allocation) override {
    if (!planned_) planner_.run(allocation, plan_);
    planned_ = allocation.constant;
    allocation_ = &allocation;
    pilots_ = Planes::symbols_with(grid, plan_.despread.places);
    noise_.run(grid, allocation);
    layers_.resize(std::max(layers_.size(), plan_.layers.size()));
    for (size_t i = 0; i < plan_.layers.size(); ++i) {
      const SmoothingPlan::Layer& planned = plan_.layers[i];
      layers_[i].clusters.resize(planned.times.size() * planned.size, grid.antennas());
      if (planned.solved < layers_[i].clusters.count()) layers_[i].clusters.zero();
      layers_[i].statistics = {};
      layers_[i].errors.assign(plan_.windows.size(), 0);
    }
    for (const SmoothingPlan::Group& group : plan_.groups) solve(grid, group);
    follow_time();
  }

  void run(const Rows& grid, const Band& band, Estimate& estimate) override {
    const Layout& own = *band.layout;
    whiten_for(band.region, estimate);
    for (float& gain : whitening_) gain = gain > 0 ? 1 / gain : 0;
    int window = 0;  // the first of the band's stretch
    const auto holds_band = [&](const SmoothingPlan::Stretch& stretch) {
      return stretch.region == band.region &&
             band.first < stretch.first + stretch.basis->bounds.back();
    };
    while (!holds_band(plan_.stretches[plan_.windows[window].stretch])) ++window;
    const SmoothingPlan::Stretch& stretch = plan_.stretches[plan_.windows[window].stretch];
    const bool whole = own.subcarriers == stretch.basis->bounds.back();
    estimate.basis = whole ? stretch.basis : bases_->over(band.first, own.subcarriers);

    int& terms = estimate.terms = 1;
    for (int layer : band.layers) terms = std::max(terms, layers_[layer].motion.terms);
    const int size = estimate.basis->starts.size() * estimate.basis->rank;
    estimate.rows.resize(terms * own.users * size, grid.antennas());
    estimate.time_weights.clear();
    estimate.error.clear();
    for (int user = 0; user < own.users; ++user) {
      const int layer = band.layers[user];
      const Motion& motion = layers_[layer].motion;
      for (int term = 0; term < terms; ++term) {
        const RowsOut out = estimate.rows.slice((term * own.users + user) * size, size);
        if (term >= motion.terms) {
          std::fill(out[0], out[size], 0.0f);
        } else if (whole) {
          mix_term(layer, term, window, out);
        } else {
          cut_term(layer, term, window, band, *estimate.basis, out);
        }
      }
      const float error = error_on(band, layer, window);
      for (int t = band.first_symbol; t < band.end_symbol(); ++t) {
        for (int term = 0; term < terms; ++term)
          estimate.time_weights.push_back(
              term < motion.terms ? motion.weights[t * motion.terms + term] : 0);
        estimate.error.push_back(estimate.noise * (error + motion.error[t]));
      }
    }
    if (!kept_.empty()) cut_off(estimate);
  }

 private:
  struct Layer {
    Rows clusters;  // [term][window][rank]: each cluster's own estimate
    ClusterStatistics statistics;
    std::vector<float> errors;  // [window]: the sum over the subcarriers that it occupies there
    Motion motion;
  };

  void whiten_for(int region, Estimate& levels) {
    noise_.describe(region, levels);
    alive_ = whitening_of(levels, whitening_);
  }

  void solve(const Rows& grid, const SmoothingPlan::Group& group) {
    Estimate levels;
    whiten_for(group.region, levels);
    float level = 1;
    for (const Node& node : group.patches[0].nodes) {
      if (group.under_data) level = std::max(level, noise_.under_data(node.layer));
    }
    match(grid, group);
    learn_priors(group, level);
    for (auto patch = group.patches.begin(); patch != group.patches.end(); ++patch) {
      const auto same_kind = [&](const SmoothingPlan::Patch& own) {
        return own.kind == patch->kind;
      };
      if (std::none_of(group.patches.begin(), patch, same_kind)) filter(group, *patch->kind, level);
    }
  }

  // Correlates the pilots of each patch with the basis.
  void match(const Rows& grid, const SmoothingPlan::Group& group) {
    const int nodes = group.patches[0].nodes.size(), rank = group.shape->rank, size = nodes * rank;
    despread_.resize(group.shape->width(), grid.antennas());
    parts_.resize(size, grid.antennas());
    matched_.resize(group.patches.size() * size, grid.antennas());
    for (size_t p = 0; p < group.patches.size(); ++p) {
      const PatchKind& kind = *group.patches[p].kind;
      for (int i = 0, row = group.patches[p].first_row; i < nodes; ++i) {
        const RowsOut despread = despread_.slice(0, kind.parts[i].offsets.size());
        combine(plan_.despread, row, pilots_, allocation_->scrambling(), despread);
        multiply(MatrixView<float>{kind.parts[i].projection.data(), 1, rank}, despread,
                 parts_.slice(i * rank, rank));
        row += despread.count;
      }
      mix(MatrixView<Complex>{kind.mixing.data(), nodes}, parts_.slice(0, nodes, rank),
          matched_.slice(p * size, nodes, rank), rank, whitening_.data());
    }
  }

  // Finds the inverse covariance of each node's coefficients, for pilots with noise of this level.
  void learn_priors(const SmoothingPlan::Group& group, float level) {
    const int nodes = group.patches[0].nodes.size(), patches = group.patches.size();
    const int rank = group.shape->rank, delays = group.atoms->delays();
    periodogram_.resize(nodes * delays);
    for (int i = 0; i < nodes; ++i) {
      group.atoms->periodogram(matched_.slice(i * rank, rank), patches, nodes * rank,
                               &periodogram_[i * delays]);
    }
    for (float& bin : periodogram_) bin /= patches * alive_ * level;
    const float* powers = group.profile->run(periodogram_);
    priors_.resize(std::max<size_t>(priors_.size(), nodes));
    for (int i = 0; i < nodes; ++i) {
      Matrix& prior = priors_[i];
      group.atoms->covariance(powers + i * delays, prior);
      double trace = 0;
      for (int j = 0; j < rank; ++j) trace += prior.real(j)[j];
      for (int j = 0; j < rank; ++j) prior.add(j, j, 1e-6 * trace / rank + 1e-9);
      invert(prior);
    }
  }

  // Makes the Wiener filter for a group's patches of one kind, and applies it.
  void filter(const SmoothingPlan::Group& group, const PatchKind& kind, float level) {
    const std::vector<Node>& model = group.patches[0].nodes;
    const int nodes = model.size(), rank = group.shape->rank, size = nodes * rank;
    wiener_ = kind.gram;
    for (int i = 0; i < size; ++i) {
      const int own = i % rank, first = i - own;
      // The clusters will be averaged, so the filter is made for that much less noise.
      const double share = 1.0 / plan_.layers[model[i / rank].layer].times.size();
      double *re = wiener_.real(i) + first, *im = wiener_.imag(i) + first;
      const double *prior_re = priors_[i / rank].real(own), *prior_im = priors_[i / rank].imag(own);
      for (int j = 0; j <= own; ++j) {
        re[j] += share * prior_re[j];
        im[j] += share * prior_im[j];
      }
      re[own] += kind.loading;
    }
    invert(wiener_);
    wiener_rows_.resize(size, size);
    values_.resize(size * size);
    to_rows(wiener_, wiener_rows_.view());
    unpack(wiener_rows_.view(), size, values_.data());
    gain_.resize(size, size);
    multiply(MatrixView<Complex>{values_.data(), size}, kind.gram_rows.view(), gain_.view());

    for (int i = 0; i < nodes; ++i) {
      const int first = i * rank;
      const SmoothingPlan::Layer& planned = plan_.layers[model[i].layer];
      Layer& layer = layers_[model[i].layer];
      const double clusters = planned.times.size();
      const double passed =
          inner_product(wiener_rows_.slice(first, rank), gain_.slice(first, rank)).real();
      double freedom = 0, error = 0;
      for (int j = first; j < first + rank; ++j) freedom += gain_.view()[j][j];
      const Coupling* usage = nullptr;
      for (size_t p = 0; p < group.patches.size(); ++p) {
        const SmoothingPlan::Patch& patch = group.patches[p];
        const SmoothingPlan::Share& share = planned.shares[patch.window];
        const int term = patch.nodes[i].term;
        if (patch.kind != &kind || term < 0) continue;
        multiply(MatrixView<Complex>{&values_[first * size], size}, matched_.slice(p * size, size),
                 layer.clusters.slice(term * planned.size + share.offset, rank));
        if (usage != share.usage) error = error_under(*(usage = share.usage), first, rank);
        layer.errors[patch.window] += level * error / (clusters * clusters);
        layer.statistics.noise += level * passed / (clusters * planned.covered);
        layer.statistics.freedom += alive_ * freedom / clusters;
      }
    }
  }

  // Turns the error of one node's coefficients into that of its channel on some subcarriers.
  double error_under(const Coupling& usage, int first, int rank) const {
    double error = 0;
    for (int r = 0; r < rank; ++r) {
      const double* const row = wiener_.real(first + r) + first;
      for (int c = 0; c < rank; ++c) error += row[c] * usage.gram[r * rank + c].real();
    }
    return std::max(error, 0.0);
  }

  // The layers of a region whose clusters lie alike decide together whether they move.
  void follow_time() {
    std::map<std::pair<int, std::vector<double>>, std::vector<int>> alike;
    for (size_t i = 0; i < plan_.layers.size(); ++i)
      alike[{allocation_->home_of(i).region, plan_.layers[i].times}].push_back(i);
    for (const auto& [key, members] : alike) {
      std::vector<ClusterStatistics> statistics;
      for (int layer : members) statistics.push_back(compare_clusters(layer));
      std::vector<Motion> motions = follow_motion(statistics, key.second, layout().symbols);
      for (size_t i = 0; i < members.size(); ++i)
        layers_[members[i]].motion = std::move(motions[i]);
    }
  }

  ClusterStatistics compare_clusters(int index) const {
    const SmoothingPlan::Layer& planned = plan_.layers[index];
    const Layer& layer = layers_[index];
    const int clusters = planned.times.size(), pairs = std::max(1, clusters - 1);
    const double values = double(planned.covered) * alive_ * pairs;
    const auto rows = [&](int c) { return layer.clusters.slice(c * planned.size, planned.size); };
    ClusterStatistics found = layer.statistics;
    for (int c = 0; c < pairs; ++c) {
      const PairSums sums = pair_sums(rows(c), rows((c + 1) % clusters));
      found.power += sums.energy / (2 * values);
      if (clusters > 1) found.lagged += std::complex<double>(sums.product) / values;
    }
    return found;
  }

  // A term's coefficients from `window` on. One term mixes all clusters; else each has its own.
  void mix_term(int index, int term, int window, RowsOut out) const {
    const SmoothingPlan::Layer& planned = plan_.layers[index];
    const Layer& layer = layers_[index];
    const int clusters = planned.times.size();
    mix(MatrixView<Complex>{&layer.motion.mixing[term * clusters + term], 0},
        layer.clusters.slice(term * planned.size + planned.shares[window].offset,
                             layer.motion.terms == 1 ? clusters : 1, planned.size),
        out.slice(0, 1), out.count, whitening_.data());
  }

  // visit(window, the first subcarrier of the band that it serves, their count), from `window` on.
  template <class Visit>
  void for_each_window(const Band& band, int window, Visit visit) const {
    const SmoothingPlan::Stretch& stretch = plan_.stretches[plan_.windows[window].stretch];
    const std::vector<int>& bounds = stretch.basis->bounds;
    for (size_t i = 0; i + 1 < bounds.size(); ++i) {
      const int from = std::max(band.first, stretch.first + bounds[i]);
      const int to = std::min(band.end(), stretch.first + bounds[i + 1]);
      if (from < to) visit(window + i, from, to - from);
    }
  }

  // As mix_term for a band that is a part of its stretch, in the band's own windows.
  void cut_term(int layer, int term, int window, const Band& band, const ChannelBasis& basis,
                RowsOut out) {
    despread_.resize(band.layout->subcarriers, layers_[layer].clusters.antennas());
    for_each_window(band, window, [&](int own, int first, int count) {
      const WindowShape& shape = bases_->windows.at(plan_.windows[own].width);
      parts_.resize(shape.rank, despread_.antennas());
      mix_term(layer, term, own, parts_.view());
      const float* values = &shape.basis[(first - plan_.windows[own].first) * shape.rank];
      multiply(MatrixView<float>{values, shape.rank}, parts_.view(),
               despread_.slice(first - band.first, count));
    });
    project_windows(basis, despread_.view(), out);
  }

  float error_on(const Band& band, int layer, int window) const {
    double error = 0, occupied = 1e-9;
    for_each_window(band, window, [&](int own, int, int) {
      error += layers_[layer].errors[own];
      occupied += plan_.layers[layer].shares[own].occupied;
    });
    return error / occupied;
  }

  // A detector would spend an antenna on a user that is not there.
  void cut_off(Estimate& estimate) {
    const int users = layout().users, band = layout().subcarriers;
    despread_.resize(band, estimate.rows.antennas());
    expanded_.resize(estimate.terms * users * band, estimate.rows.antennas());
    for (int stream = 0; stream < estimate.terms * users; ++stream) {
      values_ = estimate.basis->ramp;
      for (int k = 0; k < band; ++k) values_[k] *= kept_[stream % users * band + k];
      scale_rows(values_.data(), stream_rows(layout(), estimate, stream, 0, despread_.view()),
                 expanded_.slice(stream * band, band));
    }
    std::swap(estimate.rows, expanded_);
    estimate.basis = nullptr;
  }

  const BasesPtr bases_;
  SmoothingPlanner planner_;
  const std::vector<char> kept_;
  SmoothingPlan plan_;
  bool planned_ = false;
  NoiseMeter noise_;

  // The frame at hand.
  const Allocation* allocation_ = nullptr;
  RowsIn pilots_;  // the grid, as far as its pilots go
  int alive_ = 0;
  std::vector<float> whitening_;
  std::vector<Layer> layers_;
  Rows matched_;  // [patch of one group][node][rank]
  std::vector<Matrix> priors_;

  // Scratch.
  std::vector<float> periodogram_;
  std::vector<Complex> values_;
  Rows despread_, parts_, wiener_rows_, gain_, expanded_;
  Matrix wiener_;
};

}  // namespace

std::shared_ptr<Estimator> make_smoothing(LayoutPtr frame, BasesPtr bases,
                                          std::vector<char> occupied, bool cut_off) {
  return std::make_shared<Smoothing>(frame, bases, std::move(occupied), cut_off);
}

}  // namespace gr::mamimo
