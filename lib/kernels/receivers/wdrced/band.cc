#include "kernels/receivers/wdrced/band.h"

#include <numeric>
#include <set>

#include "kernels/core/algebra.h"
#include "kernels/receivers/linear/detector.h"
#include "kernels/stages/estimate.h"
#include "kernels/coding/qam.h"
#include "kernels/receivers/linear/windows.h"

namespace gr::mamimo {
namespace {

constexpr float kCleaner = 30;

// One symbol of a frame as a frame of its own, uncoded, so that the usual stages can work on it.
LayoutPtr symbol_layout(const Layout& frame, int symbol) {
  auto single = std::make_shared<Layout>();
  single->users = frame.users, single->symbols = 1, single->subcarriers = frame.subcarriers;
  for (const Transport& whole : frame.transports) {
    Transport& own = single->transports.emplace_back();
    own.bits_per_symbol = whole.bits_per_symbol;
    for (const DataRun& run : whole.runs) {
      if (run.symbol == symbol)
        own.runs.push_back({0, run.first, run.count}), own.places += run.count;
    }
    own.scrambling.resize(own.places * own.bits_per_symbol);
  }
  return single;
}

// The data symbols, in runs that lead away from the nearest cluster of pilots.
std::vector<std::vector<int>> passes_over(const Layout& layout) {
  std::set<double> times;
  std::set<int> symbols;
  for (int user = 0; user < layout.users; ++user) {
    for (const std::vector<int>& own : layout.clusters[user])
      times.insert(std::accumulate(own.begin(), own.end(), 0.0) / own.size());
    for (const DataRun& run : layout.transports[user].runs) symbols.insert(run.symbol);
  }
  std::map<std::pair<double, bool>, std::vector<int>> by_side;
  for (int symbol : symbols) {
    const auto nearer = [=](double a, double b) {
      return std::abs(a - symbol) < std::abs(b - symbol);
    };
    const double time = *std::min_element(times.begin(), times.end(), nearer);
    std::vector<int>& pass = by_side[{time, symbol < time}];
    pass.insert(symbol < time ? pass.begin() : pass.end(), symbol);
  }
  std::vector<std::vector<int>> passes;
  for (auto& [_, pass] : by_side) passes.push_back(std::move(pass));
  return passes;
}

// Crosstalk is the same in every symbol, so it weighs as so much noise.
constexpr double kLasting = 24;

// All levels are in units of the noise, and the basis's ramp is taken out of the grid.
class WdrcedBand : public Equalizer {
 public:
  WdrcedBand(std::shared_ptr<Estimator> smoothing, BasesPtr bases, std::optional<float> forgetting)
      : Equalizer(smoothing->shared_layout()),
        smoothing_(smoothing),
        bases_(bases),
        forgetting_(forgetting),
        detector_(make_linear_detector(shared_layout(), DetectorMethod::lmmse)) {}

  void survey(const Rows& grid, const Allocation& allocation) override {
    smoothing_->survey(grid, allocation);
    used_.resize(allocation.bands.size());
  }

  // The recursion keeps no channel for the whole frame, so this is the one that it starts from.
  std::optional<Estimate> estimate(const Band& band) const override {
    return band.index < int(used_.size()) ? std::optional(used_[band.index]) : std::nullopt;
  }

  void run(const Rows& grid, const Band& band, Symbols& symbols) override {
    const int slot = band.slot;
    smoothing_->run(grid, band, used_[band.index]);
    first_ = used_[band.index];
    if (own_ != band.layout) plan(band.layout);
    start(grid.antennas());
    symbols.resize(layout());
    for (const std::vector<int>& pass : passes_) {
      correction_.zero();
      for (User& user : users_) user.spread = user.left, user.drift = 0;
      for (int symbol : pass) {
        detect(grid, symbol, symbols);
        if (symbol == pass.back()) break;
        decide(symbol, slot);
        cancel();
        find_crosstalk();
        for (int user = 0; user < layout().users; ++user) correlate(user, symbol), update(user);
      }
    }
  }

  bool has_plain_form() const override { return true; }
  void run_plain(const Rows& grid, const Band& band, Symbols& symbols) override {
    detector_->run(grid, band, used_[band.index], symbols);
  }

 private:
  struct User {
    Modes modes;
    std::vector<double> left, spread;  // [mode]: the error after the pilots, and now
    double drift = 0, strength = 0;
    double crosstalk = 0;  // in its correlation, as a share of its channel's power
  };

  // That of the band at hand.
  const Layout& layout() const { return *own_; }
  const ChannelBasis& basis() const { return *first_.basis; }
  int windows() const { return basis().starts.size(); }
  int width() const { return basis().values.size() / rank_; }
  int size() const { return windows() * rank_; }
  const Complex* weights(int user, int symbol) const {
    return &first_.time_weights[(user * layout().symbols + symbol) * first_.terms];
  }
  RowsOut channel_of(int user) { return channel_.rows.slice(user * band_, band_); }
  Complex carrier(int user, int symbol) const {
    return std::accumulate(weights(user, symbol), weights(user, symbol) + first_.terms, Complex());
  }

  void plan(const LayoutPtr& own) {
    own_ = own;
    band_ = own->subcarriers;
    rank_ = basis().rank;
    learner_ = &learners_.try_emplace(width(), bases_->shape_of(basis())).first->second;
    passes_ = passes_over(*own);
    users_.resize(own->users);
    singles_.clear();
    for (int symbol = 0; symbol < own->symbols; ++symbol)
      singles_.push_back(whole_band(symbol_layout(*own, symbol), 0));
    strengths_.clear();
    for (int user = 0; user < own->users; ++user) {
      const Complex* const pilots = own->training_of(user, 0);
      const auto add = [](double sum, Complex pilot) { return sum + std::norm(pilot); };
      strengths_.push_back(std::accumulate(pilots, pilots + own->places(), 0.0, add) / band_);
    }
  }

  void start(int antennas) {
    const int users = layout().users;
    alive_ = whitening_of(first_, whitening_);
    scale_antennas(first_.rows.view(), whitening_.data(), first_.rows.view());
    correction_.resize(users * size(), antennas);
    matched_.resize(size(), antennas);
    turned_.resize(size(), antennas);
    received_.resize(band_, antennas);
    products_.resize(band_, antennas);
    now_.resize(size(), antennas);
    factors_.resize(band_);
    channel_.terms = 1, channel_.noise = 1;
    channel_.rows.resize(users * band_, antennas);
    channel_.time_weights.resize(users);
    channel_.error.resize(users);
    channel_.antenna_weights.assign(antennas, 1);

    for (int index = 0; index < users; ++index) {
      User& user = users_[index];
      const Complex strength = kCleaner * strengths_[index];
      mix({&strength, 0}, first_.rows.slice(index * size(), 1), matched_.slice(0, 1), size());
      learner_->run(matched_.view(), strength.real(), windows() * alive_, user.modes);
      user.left.clear();
      for (double& power : user.modes.powers) {
        user.left.push_back((std::sqrt(power * (power + 4 / strengths_[index])) - power) / 2);
        power += user.left.back() + 1e-12;
      }
    }
  }

  void detect(const Rows& grid, int symbol, Symbols& symbols) {
    const int users = layout().users;
    for (int index = 0; index < users; ++index) {
      const User& user = users_[index];
      mix({weights(index, symbol), 0},
          first_.rows.slice(index * size(), first_.terms, users * size()), now_.slice(0, 1),
          size());
      add_scaled(carrier(index, symbol), correction_.slice(index * size(), size()), now_.view());
      expand_windows(basis(), now_.view(), channel_of(index));
      const bool sends = layout().sends(index, symbol);
      channel_.time_weights[index] = sends;
      channel_.error[index] = 0;
      for (int mode = 0; sends && mode < rank_; ++mode) {
        channel_.error[index] +=
            (user.spread[mode] + user.drift * user.modes.powers[mode]) / width();
      }
    }
    for (int k = 0; k < band_; ++k) factors_[k] = std::conj(basis().ramp[k]);
    scale_rows(factors_.data(), grid.slice(symbol * band_, band_), received_.view(),
               whitening_.data());
    detector_->run(received_, singles_[symbol], channel_, found_);
    for (int user = 0; user < users; ++user) {
      for (auto plane : {&Symbols::real, &Symbols::imag, &Symbols::sinr}) {
        std::copy_n(&(found_.*plane)[found_.index(user, 0)], band_,
                    &(symbols.*plane)[symbols.index(user, symbol)]);
      }
    }
  }

  // Fills sent_ and variance_ with the pilots and the soft decisions.
  void decide(int symbol, int slot) {
    const Layout& frame = layout();
    sent_.resize(frame.users * band_);
    variance_.assign(frame.users * band_, 0);
    std::vector<Complex> mean(band_);
    std::vector<float> variance(band_);
    for (int user = 0; user < frame.users; ++user) {
      for (int k = 0, place = symbol * band_; k < band_; ++k, ++place) {
        sent_[user * band_ + k] =
            frame.pilots[user * frame.places() + place] * frame.scrambling_in(slot)[place];
      }
      const Transport& own = singles_[symbol].layout->transports[user];
      if (frame.transports[user].precoded) {
        // What a DFT has spread is about Gaussian, and has no points to decide on.
        for (int k = 0; k < own.places; ++k) {
          const size_t at = found_.index(user, 0, k);
          variance[k] = 1 / (1 + found_.sinr[at]);
          mean[k] = (1 - variance[k]) * Complex(found_.real[at], found_.imag[at]);
        }
      } else if (own.places > 0) {
        demapper_.run(own, found_, user, false);
        llrs_.clear();
        for (int bit = 0; bit < own.bits_per_symbol; ++bit) {
          llrs_.insert(llrs_.end(), demapper_.llrs(bit), demapper_.llrs(bit) + own.places);
        }
        soft_symbols(llrs_.data(), own.places, own.bits_per_symbol, mean.data(), variance.data());
      }
      int next = 0;
      for (const DataRun& run : own.runs) {
        std::copy_n(&mean[next], run.count, &sent_[user * band_ + run.first]);
        std::copy_n(&variance[next], run.count, &variance_[user * band_ + run.first]);
        next += run.count;
      }
      users_[user].strength = 1e-6;
      for (int k = 0; k < band_; ++k)
        users_[user].strength += std::norm(sent_[user * band_ + k]) / band_;
    }
  }

  // Turns received_ into the error.
  void cancel() {
    for (int user = 0; user < layout().users; ++user) {
      for (int k = 0; k < band_; ++k) factors_[k] = -sent_[user * band_ + k];
      add_scaled_rows(factors_.data(), channel_of(user), received_.view());
    }
    noise_ =
        std::max(1.0f, inner_product(received_.view(), received_.view()).real() / (band_ * alive_));
  }

  // The errors of users whose channels overlap are correlated, and so each one's correlation holds
  // some of the others' channels. No averaging removes that.
  void find_crosstalk() {
    const int users = layout().users;
    std::vector<double> powers(users), doubts(users);
    double missed = 0;
    for (int u = 0; u < users; ++u) {
      const std::vector<double>& modes = users_[u].modes.powers;
      powers[u] = std::accumulate(modes.begin(), modes.end(), 0.0) / width();
      doubts[u] =
          std::accumulate(&variance_[u * band_], &variance_[u * band_] + band_, 0.0) / band_;
      missed += doubts[u] * powers[u];
    }
    const double noise = std::accumulate(channel_.error.begin(), channel_.error.end(), 1.0);
    for (int u = 0; u < users; ++u) {
      const float* const sinr = &found_.sinr[found_.index(u, 0)];
      const double kept =
          std::accumulate(sinr, sinr + band_, 0.0) / band_ * noise / (alive_ * powers[u]);
      const double overlap = std::pow(std::clamp(1 - kept, 0.0, 1.0), 3);
      const double others = (missed - doubts[u] * powers[u]) / std::max(users - 1, 1);
      users_[u].crosstalk = kLasting * overlap * doubts[u] * std::max(others, 0.0) / powers[u];
    }
  }

  double noise_in(const User& user, int mode) const {
    return noise_ + user.crosstalk * user.modes.powers[mode] / user.strength;
  }

  // Fills matched_ with the correlation of the error and a user's decisions.
  void correlate(int user, int symbol) {
    const Complex back = std::conj(carrier(user, symbol)), *sent = &sent_[user * band_];
    const float* variance = &variance_[user * band_];
    for (int k = 0; k < band_; ++k) factors_[k] = std::conj(sent[k]) * back;
    scale_rows(factors_.data(), received_.view(), products_.view());
    // A sure decision has no leaning to take out.
    for (int k = 0; k < band_; ++k) factors_[k] = variance[k] < 1e-5f ? 0 : -variance[k] * back;
    add_scaled_rows(factors_.data(), channel_of(user), products_.view());
    project_windows(basis(), products_.view(), matched_.view());
  }

  void update(int index) {
    User& user = users_[index];
    const std::vector<double>& powers = user.modes.powers;
    for (int first = 0; first < size(); first += rank_) {
      multiply(MatrixView<Complex>{user.modes.adjoint.data(), rank_}, matched_.slice(first, rank_),
               turned_.slice(first, rank_));
    }
    if (!forgetting_) user.drift = learn_drift(user);
    std::vector<Complex> filter = user.modes.vectors;
    for (int mode = 0; mode < rank_; ++mode) {
      double& spread = user.spread[mode];
      spread = forgetting_ ? std::min(spread / *forgetting_, powers[mode])
                           : spread + user.drift * powers[mode];
      const float gain = spread / (spread * user.strength + noise_in(user, mode));
      for (int i = 0; i < rank_; ++i) filter[i * rank_ + mode] *= gain;
      spread = gain * noise_in(user, mode);
    }
    for (int first = 0; first < size(); first += rank_) {
      multiply_add({filter.data(), rank_}, turned_.slice(first, rank_),
                   correction_.slice(index * size() + first, rank_));
    }
  }

  double learn_drift(const User& user) {
    const double draws = windows() * alive_;
    double information = 0, evidence = 0;
    for (int mode = 0; mode < rank_; ++mode) {
      const RowsIn own = turned_.slice(mode, windows(), rank_);
      const double seen = inner_product(own, own).real() / (draws * user.strength * user.strength);
      const double expected = user.spread[mode] + noise_in(user, mode) / user.strength;
      const double ratio = user.modes.powers[mode] / expected;
      information += ratio * ratio, evidence += ratio * (seen / expected - 1);
    }
    return std::clamp(evidence / information - 1 / std::sqrt(draws * information), 0.0, 1.0);
  }

  std::shared_ptr<Estimator> smoothing_;
  const BasesPtr bases_;
  const std::optional<float> forgetting_;
  std::shared_ptr<Detector> detector_;
  std::map<int, ModeLearner> learners_;  // by the windows' width
  std::vector<Estimate> used_;           // [band]
  Demapper demapper_;

  // The layout at hand.
  LayoutPtr own_;
  int band_ = 0, rank_ = 0;
  ModeLearner* learner_ = nullptr;
  std::vector<float> strengths_;  // [user]: the energy of its pilots on the mean subcarrier
  std::vector<std::vector<int>> passes_;
  std::vector<User> users_;
  std::vector<Band> singles_;  // [symbol]

  // The frame at hand.
  Estimate first_;
  int alive_ = 0;
  std::vector<float> whitening_;
  Rows correction_;  // [user][window][rank]

  // The symbol at hand.
  Estimate channel_;  // on the subcarriers
  Rows received_, now_, products_, matched_, turned_;
  std::vector<Complex> factors_;  // [subcarrier]
  Symbols found_;
  std::vector<int8_t> llrs_;
  std::vector<Complex> sent_;  // [user][subcarrier]
  std::vector<float> variance_;
  float noise_ = 1;
};

}  // namespace

std::shared_ptr<Equalizer> make_wdrced_band(std::shared_ptr<Estimator> smoothing, BasesPtr bases,
                                            std::optional<float> forgetting) {
  return std::make_shared<WdrcedBand>(smoothing, bases, forgetting);
}

}  // namespace gr::mamimo
