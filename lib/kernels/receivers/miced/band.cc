#include "kernels/receivers/miced/band.h"

#include <numeric>
#include <utility>

#include "kernels/core/algebra.h"
#include "kernels/receivers/linear/detector.h"
#include "kernels/stages/estimate.h"
#include "kernels/receivers/miced/motion_filter.h"
#include "kernels/receivers/miced/shapes.h"
#include "kernels/receivers/linear/windows.h"

namespace gr::mamimo {
namespace {

constexpr float kWorthATerm = 0.01f;

// All levels are in units of the noise, and the basis's ramp is applied to the symbols instead of
// the channel.
class BandRefiner {
 public:
  BandRefiner(const Band& band, const WindowShape& shape, const TimeShapes& times)
      : whole_(whole_band(band.layout, 0)),
        detector_(make_linear_detector(band.layout, DetectorMethod::lmmse)),
        users_(layout().users),
        symbols_(layout().symbols),
        band_(layout().subcarriers),
        terms_(times.shapes.size() / symbols_),
        rank_(shape.rank),
        shapes_(times.shapes),
        motions_(times.motions.size() / (terms_ * terms_)),
        learner_(shape) {
    for (size_t i = 0; i < times.motions.size(); ++i) {
      motions_[i / terms_ / terms_][i / terms_ % terms_ * kShapes + i % terms_] = times.motions[i];
    }
  }

  const Layout& layout() const { return *whole_.layout; }

  void start(const Estimate& first) {
    first_ = first;
    adopt_first_estimate(first.rows.antennas());
  }

  void turn(const std::vector<Complex>& turns) {
    for (size_t i = 0; i < turns.size(); ++i) carriers_[i] *= turns[i];
  }

  void refine(const Rows& grid, const Beliefs& beliefs, const Beliefs& priors, Symbols& symbols) {
    residual_.resize(grid.count(), grid.antennas());
    scale_antennas(grid.view(), whitening_.data(), residual_.view());
    for (int user = 0; user < users_; ++user) cancel(user, channel_, active_[user], beliefs);
    weigh_places(beliefs);
    for (int user = 0; user < users_; ++user) {
      correlate(user, beliefs);
      update(user, beliefs);
    }
    detect(beliefs, priors, symbols);
  }

  Estimate estimate() const {
    Estimate result = left_;
    std::vector<float> gains = whitening_;
    for (float& gain : gains) gain = gain > 0 ? 1 / gain : 0;
    scale_antennas(channel_.rows.slice(0, result.rows.count()), gains.data(), result.rows.view());
    for (float& error : result.error) error *= first_.noise;
    result.noise = first_.noise, result.antenna_weights = first_.antenna_weights;
    return result;
  }

 private:
  const ChannelBasis& basis() const { return *first_.basis; }
  int windows() const { return basis().starts.size(); }
  int width() const { return basis().values.size() / rank_; }
  int stream_size() const { return windows() * rank_; }
  RowsOut rows_of(Estimate& estimate, int term, int user) const {
    return estimate.rows.slice((term * users_ + user) * stream_size(), stream_size());
  }
  float shape(int symbol, int term) const { return shapes_[symbol * terms_ + term]; }
  size_t place_of(int user, int symbol) const { return (size_t(user) * symbols_ + symbol) * band_; }
  float power_of(int term, int user) {
    const RowsIn rows = rows_of(channel_, term, user);
    return inner_product(rows, rows).real() / (windows() * width() * alive_);
  }

  void adopt_first_estimate(int antennas) {
    alive_ = whitening_of(first_, whitening_);
    for (Estimate* each : {&channel_, &change_, &left_}) {
      each->basis = first_.basis;
      each->rows.resize(terms_ * users_ * stream_size(), antennas);
    }
    band_terms_.resize(terms_ * band_, antennas);
    products_.resize(terms_ * band_, antennas);
    matched_.resize(terms_ * stream_size(), antennas);
    turned_.resize(terms_ * stream_size(), antennas);
    carriers_.resize(users_ * symbols_);
    errors_.resize(users_ * symbols_ * band_);
    active_.assign(users_, first_.terms > 1 ? terms_ : 1);

    const int given = first_.terms, step = users_ * stream_size();
    for (int user = 0; user < users_; ++user) {
      std::vector<Complex> shares(terms_ * given);
      for (int t = 0; t < symbols_; ++t) {
        const Complex* weights = &first_.time_weights[(user * symbols_ + t) * given];
        const Complex carrier = carriers_[user * symbols_ + t] =
            std::accumulate(weights, weights + given, Complex());
        for (int i = 0; i < terms_ * given; ++i) {
          shares[i] += shape(t, i / given) / symbols_ * weights[i % given] * std::conj(carrier);
        }
      }
      mix(MatrixView<Complex>{shares.data(), given}, rows_of(first_, 0, user).slice(0, given, step),
          rows_of(channel_, 0, user).slice(0, terms_, step), stream_size());
    }
    scale_antennas(channel_.rows.view(), whitening_.data(), channel_.rows.view());
  }

  // Puts a user's first `terms` terms on every subcarrier, in band_terms_.
  ShapedChannel expand(int user, Estimate& estimate, int terms) {
    for (int j = 0; j < terms; ++j)
      expand_windows(basis(), rows_of(estimate, j, user), band_terms_.slice(j * band_, band_));
    return {shapes_.data(), symbols_, terms_, band_terms_.slice(0, terms * band_), band_};
  }

  // Fills factors_ with what a user is believed to send, times its carrier and the ramp.
  void believe(int user, const Beliefs& beliefs) {
    factors_.resize(symbols_ * band_);
    const Complex* const ramp = basis().ramp.data();
    for (int t = 0; t < symbols_; ++t) {
      const Complex carrier = carriers_[user * symbols_ + t],
                    *mean = &beliefs.mean[place_of(user, t)];
      Complex* const to = &factors_[t * band_];
      for (int k = 0, count = band_; k < count; ++k) to[k] = mean[k] * carrier * ramp[k];
    }
  }

  // Takes what the array hears of a user through `estimate` out of the residual.
  void cancel(int user, Estimate& estimate, int terms, const Beliefs& beliefs) {
    believe(user, beliefs);
    cancel_shaped(expand(user, estimate, terms), factors_.data(), residual_.view());
  }

  // What the beliefs miss of the symbols is further noise.
  void weigh_places(const Beliefs& beliefs) {
    weights_.assign(symbols_ * band_, 1);
    expected_.assign(symbols_, 1);
    for (int user = 0; user < users_; ++user) {
      float power = 0;
      for (int j = 0; j < active_[user]; ++j) power += power_of(j, user);
      for (int t = 0; t < symbols_; ++t) {
        const float *variance = &beliefs.variance[place_of(user, t)],
                    *gains = &layout().data_gain[place_of(user, t)];
        const int places = band_ - std::count(gains, gains + band_, 0);
        const float missed =
            power * std::accumulate(variance, variance + band_, 0.0f) / std::max(places, 1);
        for (int k = 0; k < band_; ++k) weights_[t * band_ + k] += gains[k] > 0 ? missed : 0;
        expected_[t] += missed * places / band_;
      }
    }
    for (int t = 0; t < symbols_; ++t) {
      const float more = unexplained(t);
      for (int k = 0; k < band_; ++k)
        weights_[t * band_ + k] = 1 / (weights_[t * band_ + k] + more);
    }
  }

  // The power in a symbol's residual that is neither noise nor doubt.
  float unexplained(int symbol) const {
    const RowsIn rows = residual_.slice(symbol * band_, band_);
    return std::max(inner_product(rows, rows).real() / (band_ * alive_) - expected_[symbol], 0.0f);
  }

  // Fills precision_ and matched_.
  void correlate(int user, const Beliefs& beliefs) {
    const int active = active_[user];
    believe(user, beliefs);
    doubts_.resize(symbols_ * band_);
    std::vector<float> strengths(symbols_);
    for (int t = 0; t < symbols_; ++t) {
      const size_t at = place_of(user, t);
      float strength = 0;
      for (int k = 0, place = t * band_; k < band_; ++k, ++place) {
        strength += weights_[place] * std::norm(beliefs.mean[at + k]);
        factors_[place] = weights_[place] * std::conj(factors_[place]);
        doubts_[place] = weights_[place] * beliefs.variance[at + k];
      }
      strengths[t] = strength / band_;
    }
    correlate_shaped(expand(user, channel_, active), factors_.data(), doubts_.data(),
                     residual_.view(), products_.view());

    precision_.fill(0);
    for (int i = 0; i < terms_ * terms_; ++i) {
      double& total = precision_[i / terms_ * kShapes + i % terms_];
      for (int t = 0; t < symbols_; ++t)
        total += double{strengths[t]} * shape(t, i / terms_) * shape(t, i % terms_);
    }
    for (int j = 0; j < terms_; ++j) {
      project_windows(basis(), products_.slice(j * band_, band_),
                      matched_.slice(j * stream_size(), stream_size()));
    }
    const std::vector<Complex> precision(precision_.begin(), precision_.end());
    for (int row = 0; row < stream_size(); ++row) {
      multiply_add(MatrixView<Complex>{precision.data(), kShapes},
                   rows_of(channel_, 0, user).slice(row, active, users_ * stream_size()),
                   matched_.slice(row, terms_, stream_size()));
    }
  }

  // Estimates one user anew from matched_, and corrects the residual.
  void update(int user, const Beliefs& beliefs) {
    learner_.run(matched_.slice(0, stream_size()), precision_[0], windows() * alive_, modes_);
    for (int i = 0; i < terms_ * windows(); ++i) {
      multiply(MatrixView<Complex>{modes_.adjoint.data(), rank_}, matched_.slice(i * rank_, rank_),
               turned_.slice(i * rank_, rank_));
    }
    std::vector<ShapeMatrix> seen(rank_), filters;
    for (int mode = 0; mode < rank_; ++mode) {
      for (int i = 0; i < terms_; ++i) {
        for (int j = 0; j <= i; ++j) {
          const Complex sum =
              inner_product(turned_.slice(i * stream_size() + mode, windows(), rank_),
                            turned_.slice(j * stream_size() + mode, windows(), rank_));
          seen[mode][i * kShapes + j] = seen[mode][j * kShapes + i] =
              sum.real() / (windows() * alive_);
        }
      }
    }
    const int active =
        likeliest_filters(motions_, precision_, modes_.powers, seen, filters) == 0 ? 1 : terms_;

    for (int row = 0; row < stream_size(); ++row) {
      float filter[kShapes * kShapes];
      std::copy_n(filters[row % rank_].begin(), kShapes * kShapes, filter);
      multiply(MatrixView<float>{filter, kShapes}, turned_.slice(row, terms_, stream_size()),
               matched_.slice(row, terms_, stream_size()));
    }
    const Complex minus = -1;
    for (int j = 0; j < terms_; ++j) {
      const RowsOut own = rows_of(channel_, j, user), change = rows_of(change_, j, user);
      mix({&minus, 0}, own.slice(0, 1), change.slice(0, 1), own.count);
      for (int first = 0; first < own.count; first += rank_) {
        multiply(MatrixView<Complex>{modes_.vectors.data(), rank_},
                 matched_.slice(j * own.count + first, rank_), own.slice(first, rank_));
      }
      add_scaled(1, own, change);
    }
    cancel(user, change_, std::max(active, active_[user]), beliefs);
    active_[user] = active;
    note_errors(user, filters);
  }

  void note_errors(int user, const std::vector<ShapeMatrix>& filters) {
    Rows modes(rank_, rank_), on_band(width(), rank_);
    pack(modes_.vectors.data(), rank_, modes.view());
    multiply(MatrixView<float>{basis().values.data(), rank_}, modes.view(), on_band.view());
    std::vector<float> shares(band_);
    std::fill_n(&errors_[place_of(user, 0)], symbols_ * band_, 0);
    for (int mode = 0; mode < rank_; ++mode) {
      for (int w = 0; w < windows(); ++w) {
        for (int k = basis().bounds[w]; k < basis().bounds[w + 1]; ++k) {
          shares[k] = std::norm(on_band.view().at(k - basis().starts[w], mode));
        }
      }
      for (int t = 0; t < symbols_; ++t) {
        float error = 0;
        for (int i = 0; i < active_[user]; ++i) {
          for (int j = 0; j < active_[user]; ++j)
            error += shape(t, i) * filters[mode][i * kShapes + j] * shape(t, j);
        }
        float* row = &errors_[place_of(user, t)];
        for (int k = 0, count = band_; k < count; ++k) row[k] += error * shares[k];
      }
    }
  }

  // Runs the LMMSE detector on the residual, for what is left of each user.
  void detect(const Beliefs& beliefs, const Beliefs& priors, Symbols& symbols) {
    int kept = terms_;
    for (float tail = 0; kept > 1; --kept) {
      for (int user = 0; user < users_; ++user) tail += power_of(kept - 1, user);
      if (tail > kWorthATerm) break;
    }
    left_.terms = kept, left_.noise = 1;
    left_.rows.resize(kept * users_ * stream_size(), residual_.antennas());
    const Complex one = 1;
    mix({&one, 0}, channel_.rows.slice(0, 1), left_.rows.slice(0, 1), left_.rows.count());
    left_.antenna_weights.assign(residual_.antennas(), 1);
    left_.time_weights.clear();
    left_.error.clear();
    std::vector<float> more(symbols_);
    for (int t = 0; t < symbols_; ++t) more[t] = unexplained(t) / users_;
    for (int user = 0; user < users_; ++user) {
      for (int t = 0; t < symbols_; ++t) {
        const float* errors = &errors_[place_of(user, t)];
        left_.error.push_back(std::accumulate(errors, errors + band_, 0.0f) / band_ + more[t]);
        for (int j = 0; j < kept; ++j)
          left_.time_weights.push_back(shape(t, j) * carriers_[user * symbols_ + t]);
      }
    }
    beyond_ = priors;
    for (size_t i = 0; i < beyond_.mean.size(); ++i) beyond_.mean[i] -= beliefs.mean[i];
    detector_->run_with(residual_, whole_, left_, beyond_, symbols);

    const float pull =
        alive_ / (1 + std::accumulate(left_.error.begin(), left_.error.end(), 0.0f) / symbols_);
    for (int user = 0; user < users_; ++user) {
      const float* own = &priors.variance[place_of(user, 0)];
      const float variance =
          std::accumulate(own, own + symbols_ * band_, 0.0f) / layout().transports[user].places;
      for (const DataRun& run : layout().transports[user].runs) {
        const size_t from = symbols.index(user, run.symbol, run.first),
                     at = place_of(user, run.symbol) + run.first;
        float* __restrict real = &symbols.real[from], * __restrict imag = &symbols.imag[from];
        const float *sinr = &symbols.sinr[from], *errors = &errors_[at];
        const Complex* mean = &beliefs.mean[at];
        for (int k = 0, count = run.count; k < count; ++k) {
          const float left = 1 - pull * errors[k] * (variance + 1 / (sinr[k] + 1e-6f));
          const float share = (left + std::abs(left)) / 2;
          real[k] += share * mean[k].real(), imag[k] += share * mean[k].imag();
        }
      }
    }
  }

  const Band whole_;
  std::shared_ptr<LinearDetector> detector_;
  const int users_, symbols_, band_, terms_, rank_;
  const std::vector<float> shapes_;
  std::vector<ShapeMatrix> motions_;
  ModeLearner learner_;

  // The frame at hand.
  Estimate first_, channel_;
  int alive_ = 0;
  std::vector<float> whitening_;
  std::vector<Complex> carriers_;  // [user][symbol]
  std::vector<int> active_;        // [user]: its terms that are not zero
  Rows residual_;
  std::vector<float> expected_;  // [symbol]: the residual's power if all were right
  std::vector<float> weights_;   // [symbol][subcarrier]
  std::vector<float> errors_;    // [user][symbol][subcarrier]

  // The user at hand, and scratch.
  ShapeMatrix precision_;
  Rows band_terms_, products_;  // [term][subcarrier]
  Rows matched_, turned_;       // [term][window][rank]
  Estimate change_, left_;
  Modes modes_;
  Beliefs beyond_;                // the priors, less the beliefs that the residual has lost
  std::vector<Complex> factors_;  // [symbol][subcarrier]
  std::vector<float> doubts_;     // likewise
};

// A band's refiner is made, and started, only when a block on it has failed.
class WidebandEqualizer : public AidedEqualizer {
 public:
  WidebandEqualizer(std::shared_ptr<Estimator> smoothing, BasesPtr bases,
                    std::shared_ptr<Estimator> cut_off)
      : AidedEqualizer(smoothing->shared_layout()),
        smoothing_(smoothing),
        cut_off_(cut_off),
        detector_(make_linear_detector(shared_layout(), DetectorMethod::lmmse)),
        bases_(bases) {}

  bool reads_bands() const override { return false; }

  void survey(const Rows& grid, const Allocation& allocation) override {
    smoothing_->survey(grid, allocation);
    bands_.resize(allocation.bands.size());
    allocation_ = &allocation;
  }

  void run(const Rows& grid, const Band& band, Symbols& symbols) override {
    State& own = bands_[band.index];
    smoothing_->run(grid, band, own.first);
    detector_->run(grid, band, own.first, symbols);
    own.turns.clear();
    own.refined = false;
  }

  void turn(const Band& band, const std::vector<Complex>& turns) override {
    std::vector<Complex>& pending = bands_[band.index].turns;
    pending.resize(turns.size(), 1);
    for (size_t i = 0; i < turns.size(); ++i) pending[i] *= turns[i];
  }

  void refine(const Rows& grid, const Band& band, const Beliefs& beliefs, const Beliefs& priors,
              Symbols& symbols) override {
    State& own = bands_[band.index];
    if (!own.refiner || &own.refiner->layout() != band.layout.get()) {
      own.refiner = std::make_unique<BandRefiner>(band, bases_->shape_of(*own.first.basis),
                                                  bases_->times.at(band.layout->symbols));
    }
    if (!std::exchange(own.refined, true)) own.refiner->start(own.first);
    own.refiner->turn(std::exchange(own.turns, {}));
    own.refiner->refine(grid, beliefs, priors, symbols);
  }

  bool has_plain_form() const override { return bool(cut_off_); }

  // Such frames have one band.
  void run_plain(const Rows& grid, const Band& band, Symbols& symbols) override {
    Estimate own;
    cut_off_->survey(grid, *allocation_);
    cut_off_->run(grid, band, own);
    detector_->run(grid, band, own, symbols);
  }

  bool takes_priors() const override { return true; }

  void cancel(const Rows& grid, const Band& band, const Beliefs& priors,
              Symbols& symbols) override {
    State& own = bands_[band.index];
    const std::vector<Complex> turns = std::exchange(own.turns, {});
    for (size_t i = 0; i < turns.size() * own.first.terms; ++i)
      own.first.time_weights[i] *= turns[i / own.first.terms];
    detector_->run_with(grid, band, own.first, priors, symbols);
  }

  float snr_alone(const Band& band, int user) const override {
    const Estimate& own = bands_[band.index].first;
    const int users = band.layout->users, rows = own.rows.count() / (own.terms * users);
    const int symbols = band.layout->symbols;
    const float places = own.basis->starts.size() * own.basis->values.size() / own.basis->rank;
    float power = 0;
    for (int term = 0; term < own.terms; ++term) {
      const RowsIn values = own.rows.slice((term * users + user) * rows, rows);
      power = std::max(power, inner_product(values, values).real() / places);
    }
    power += own.rows.antennas() *
             *std::min_element(&own.error[user * symbols], &own.error[user * symbols] + symbols);
    return power * *std::max_element(own.antenna_weights.begin(), own.antenna_weights.end()) /
           own.noise;
  }

  std::optional<Estimate> estimate(const Band& band) const override {
    if (band.index >= int(bands_.size())) return {};
    const State& own = bands_[band.index];
    return own.refined ? own.refiner->estimate() : own.first;
  }

 private:
  struct State {
    Estimate first;
    std::vector<Complex> turns;  // that the refiner has not been given yet
    std::unique_ptr<BandRefiner> refiner;
    bool refined = false;
  };

  std::shared_ptr<Estimator> smoothing_, cut_off_;
  const Allocation* allocation_ = nullptr;
  std::shared_ptr<LinearDetector> detector_;
  const BasesPtr bases_;
  std::vector<State> bands_;
};

}  // namespace

std::shared_ptr<AidedEqualizer> make_wideband_equalizer(std::shared_ptr<Estimator> smoothing,
                                                        BasesPtr bases,
                                                        std::shared_ptr<Estimator> cut_off) {
  return std::make_shared<WidebandEqualizer>(smoothing, bases, cut_off);
}

}  // namespace gr::mamimo
