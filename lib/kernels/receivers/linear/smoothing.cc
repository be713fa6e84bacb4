#include "kernels/receivers/linear/smoothing.h"

#include <map>
#include <numeric>

#include "kernels/receivers/linear/delay_profile.h"
#include "kernels/stages/estimate.h"
#include "kernels/core/matrix.h"
#include "kernels/receivers/linear/motion.h"

namespace gr::mamimo {
namespace {

// What the filter of one group needs, in the layouts that the kernels take.
struct Group {
  std::vector<int> users, kinds;
  std::vector<Complex> mixing;
  std::vector<Matrix> grams;
  std::vector<Rows> gram_rows;
  std::vector<double> usage;
  DelayProfile profile;

  Group(const SmoothingPlan::Group& plan, int rank)
      : users(plan.users),
        kinds(plan.kinds),
        mixing(plan.mixing),
        usage(plan.usage),
        profile(plan.blur, plan.floor) {
    const int size = users.size() * rank;
    for (auto value = plan.grams.begin(); value != plan.grams.end();) {
      Matrix& gram = grams.emplace_back(size, size);
      const RowsOut rows = gram_rows.emplace_back(size, size).view();
      for (int i = 0; i < size * size; ++i, ++value) {
        gram.add(i / size, i % size, *value);
        rows.set(i / size, i % size, Complex(*value));
      }
    }
  }
};

class Smoothing : public Estimator {
 public:
  Smoothing(LayoutPtr layout, SmoothingPlan plan, PilotNoise noise)
      : Estimator(layout),
        plan_(std::move(plan)),
        noise_(std::move(noise)),
        rank_(plan_.basis->rank),
        width_(plan_.basis->values.size() / rank_),
        windows_(plan_.basis->starts.size()),
        clusters_(plan_.cluster_times.size()),
        delays_(plan_.atoms.size() / rank_),
        atoms_(plan_.atoms, rank_) {
    for (const auto& group : plan_.groups) groups_.emplace_back(group, rank_);
    plan_.groups.clear();
    std::map<std::vector<int>, size_t> known;
    for (size_t i = 0; i + 1 < plan_.segments.size(); ++i) {
      const std::vector<int> offsets(plan_.offsets.begin() + plan_.segments[i],
                                     plan_.offsets.begin() + plan_.segments[i + 1]);
      const auto [entry, is_new] = known.emplace(offsets, projections_.size());
      projection_starts_.push_back(entry->second);
      for (size_t j = 0; is_new && j < offsets.size(); ++j) {
        const float* row = &plan_.basis->values[offsets[j] * rank_];
        projections_.insert(projections_.end(), row, row + rank_);
      }
    }
  }

  int max_terms() const override { return clusters_; }

  void run(const Rows& grid, int slot, Estimate& estimate) override {
    noise_.run(layout(), grid, slot, estimate);
    alive_ = whitening_of(estimate, whitening_);
    statistics_.assign(layout().users, {});
    error_.assign(layout().users, 0);
    // The clusters' estimates are made where the terms will stand.
    estimate.rows.resize(clusters_ * layout().users * windows_ * rank_, grid.antennas());

    int before = 0;
    for (Group& group : groups_) {
      match(grid, slot, group, before);
      learn_priors(group);
      for (size_t kind = 0; kind < group.grams.size(); ++kind) filter(group, kind, estimate);
      for (int user : group.users) compare_clusters(user, estimate);
      before += group.users.size();
    }
    follow_time(estimate);
    if (!plan_.occupied.empty()) keep_bands(estimate);
  }

 private:
  // [window][rank].
  RowsOut rows_of(Estimate& estimate, int cluster, int user) const {
    return estimate.rows.slice((cluster * layout().users + user) * windows_ * rank_,
                               windows_ * rank_);
  }

  // Correlates the pilots of a group's users with the basis. `before` users are in earlier groups.
  void match(const Rows& grid, int slot, const Group& group, int before) {
    const int users = group.users.size(), size = users * rank_;
    despread_.resize(width_, grid.antennas());
    parts_.resize(size, grid.antennas());
    matched_.resize(clusters_ * windows_ * size, grid.antennas());
    for (int patch = 0; patch < clusters_ * windows_; ++patch) {
      for (int part = 0; part < users; ++part) {
        const int segment = patch * layout().users + before + part, first = plan_.segments[segment];
        const RowsOut despread = despread_.slice(0, plan_.segments[segment + 1] - first);
        combine(plan_.despread, first, grid.view(), layout().scrambling_in(slot), despread);
        const float* projection = projections_.data() + projection_starts_[segment];
        multiply(MatrixView<float>{projection, 1, rank_}, despread,
                 parts_.slice(part * rank_, rank_));
      }

      mix(MatrixView<Complex>{group.mixing.data(), users}, parts_.slice(0, users, rank_),
          matched_.slice(patch * size, users, rank_), rank_, whitening_.data());
    }
  }

  // Finds the inverse covariance of each user's coefficients.
  void learn_priors(Group& group) {
    const int users = group.users.size();
    periodogram_.assign(users * delays_, 0);

    for (int i = 0; i < users; ++i) {
      atoms_.periodogram(matched_.slice(i * rank_, rank_), clusters_ * windows_, users * rank_,
                         &periodogram_[i * delays_]);
    }
    for (float& bin : periodogram_) bin /= (clusters_ * windows_ * alive_);

    const float* powers = group.profile.run(periodogram_);
    priors_.resize(std::max<size_t>(priors_.size(), users));
    for (int i = 0; i < users; ++i) {
      Matrix& prior = priors_[i];
      atoms_.covariance(powers + i * delays_, prior);
      double trace = 0;
      for (int j = 0; j < rank_; ++j) trace += prior.real(j)[j];
      for (int j = 0; j < rank_; ++j) prior.add(j, j, 1e-6 * trace / rank_ + 1e-9);
      invert(prior);
    }
  }

  // Makes the Wiener filter for the windows of one kind, and applies it.
  void filter(const Group& group, int kind, Estimate& estimate) {
    const int users = group.users.size(), size = users * rank_;
    wiener_ = group.grams[kind];
    for (int i = 0; i < size; ++i) {
      const int own = i % rank_, first = i - own;
      const Matrix& prior = priors_[i / rank_];
      const double share = 1.0 / clusters_;
      double *re = wiener_.real(i) + first, *im = wiener_.imag(i) + first;
      const double *prior_re = prior.real(own), *prior_im = prior.imag(own);
      for (int j = 0; j <= own; ++j) re[j] += share * prior_re[j], im[j] += share * prior_im[j];
    }
    invert(wiener_);
    wiener_rows_.resize(size, size);
    products_.resize(size * size);
    to_rows(wiener_, wiener_rows_.view());
    unpack(wiener_rows_.view(), size, products_.data());
    const MatrixView<Complex> wiener{products_.data(), size};

    int uses = 0;
    for (int window = 0; window < windows_; ++window) {
      if (group.kinds[window] != kind) continue;
      ++uses;
      for (int cluster = 0; cluster < clusters_; ++cluster) {
        for (int i = 0; i < users; ++i) {
          multiply(MatrixView<Complex>{&products_[i * rank_ * size], size},
                   matched_.slice((cluster * windows_ + window) * size, size),
                   rows_of(estimate, cluster, group.users[i]).slice(window * rank_, rank_));
        }
      }
    }

    gain_.resize(size, size);
    multiply(wiener, group.gram_rows[kind].view(), gain_.view());
    const double share = static_cast<double>(uses) / (windows_ * width_);
    for (int i = 0; i < users; ++i) {
      const int user = group.users[i], first = i * rank_;
      const Complex passed =
          inner_product(wiener_rows_.slice(first, rank_), gain_.slice(first, rank_));
      statistics_[user].noise += share * passed.real();
      for (int j = first; j < first + rank_; ++j) {
        const double* usage = &group.usage[(kind * size + j) * rank_];
        error_[user] += share / clusters_ *
                        std::inner_product(usage, usage + rank_, wiener_.real(j) + first, 0.0);
        statistics_[user].freedom += uses * alive_ * gain_.view()[j][j];
      }
    }
  }

  void compare_clusters(int user, Estimate& estimate) {
    const double values = static_cast<double>(windows_) * width_ * alive_;
    const int pairs = std::max(1, clusters_ - 1);
    for (int i = 0; i < pairs; ++i) {
      const PairSums sums =
          pair_sums(rows_of(estimate, i, user), rows_of(estimate, (i + 1) % clusters_, user));
      statistics_[user].power += sums.energy / (2 * values * pairs);
      if (clusters_ > 1)
        statistics_[user].lagged += std::complex<double>(sums.product) / (values * pairs);
    }
  }

  // Turns the clusters' estimates into the terms of the result.
  void follow_time(Estimate& estimate) {
    const int users = layout().users, symbols = layout().symbols;
    Motion motion = follow_motion(statistics_, plan_.cluster_times, symbols);
    const int terms = estimate.terms = motion.terms, size = windows_ * rank_;
    for (float& gain : whitening_) gain = gain > 0 ? 1 / gain : 0;
    // One term mixes all clusters; otherwise each comes from its own.
    for (int i = 0; i < users * terms; ++i) {
      const RowsOut own = rows_of(estimate, i % terms, i / terms);
      mix(MatrixView<Complex>{&motion.mixing[i * clusters_ + i % terms], 0},
          own.slice(0, terms == 1 ? clusters_ : 1, users * size), own.slice(0, 1), size,
          whitening_.data());
    }
    estimate.basis = plan_.basis;
    estimate.rows.resize(terms * users * size, estimate.rows.antennas());
    estimate.time_weights = std::move(motion.weights);
    estimate.error.resize(users * symbols);
    for (int i = 0; i < users * symbols; ++i) {
      estimate.error[i] = estimate.noise * (error_[i / symbols] + motion.error[i]);
    }
  }

  void keep_bands(Estimate& estimate) {
    const int users = layout().users, band = layout().subcarriers;
    despread_.resize(band, estimate.rows.antennas());
    expanded_.resize(estimate.terms * users * band, estimate.rows.antennas());
    for (int stream = 0; stream < estimate.terms * users; ++stream) {
      products_ = plan_.basis->ramp;
      for (int k = 0; k < band; ++k) products_[k] *= plan_.occupied[stream % users * band + k];
      scale_rows(products_.data(), stream_rows(layout(), estimate, stream, 0, despread_.view()),
                 expanded_.slice(stream * band, band));
    }
    std::swap(estimate.rows, expanded_);
    estimate.basis = nullptr;
  }

  SmoothingPlan plan_;
  PilotNoise noise_;
  const int rank_, width_, windows_, clusters_, delays_;
  DelayAtoms atoms_;
  std::vector<Group> groups_;
  std::vector<float> projections_;         // the rows of the basis at each distinct set of pilots
  std::vector<size_t> projection_starts_;  // [segment]

  // The frame at hand. Its noise has unit power at every antenna once it is whitened.
  int alive_ = 0;
  std::vector<float> whitening_, error_;
  std::vector<ClusterStatistics> statistics_;
  Rows matched_;  // [cluster][window][user of one group][rank]

  std::vector<Matrix> priors_;

  // Scratch.
  std::vector<float> periodogram_;
  std::vector<Complex> products_;
  Rows despread_, parts_, wiener_rows_, gain_, expanded_;
  Matrix wiener_;
};

}  // namespace

std::shared_ptr<Estimator> make_smoothing(LayoutPtr layout, SmoothingPlan plan, PilotNoise noise) {
  return std::make_shared<Smoothing>(layout, std::move(plan), std::move(noise));
}

}  // namespace gr::mamimo
