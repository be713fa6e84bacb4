#include "kernels/receivers/sliding/predictive.h"

#include <numeric>

#include "kernels/receivers/linear/detector.h"
#include "kernels/core/matrix.h"
#include "kernels/receivers/sliding/leak.h"
#include "kernels/receivers/sliding/offsets.h"

namespace gr::mamimo {

constexpr int kReaches[] = {8, 32}, kWindows = 32, kSearched = 4;
constexpr int kObserved = 64, kRestarts = 4;
constexpr float kPrior = 0.5f, kFirstCorrelation = 0.995f, kTurnSpread = 0.05f;

// See predictive.py.
constexpr float kGhostPower = 0.25f, kGhostSigmas = 3, kGhostRest = 0.15f, kGhostMost = 0.004f;

// [user]: whether its estimate is only noise and what stronger users' pilots leak into it.
static std::vector<bool> ghosts(const Rows& channels, const std::vector<float>& powers,
                                const std::vector<float>& noises) {
  const int users = powers.size(), antennas = channels.antennas();
  std::vector<bool> found(users);
  std::vector<int> order(users);
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return powers[a] > powers[b]; });
  const float weak = kGhostPower * powers[order[0]];
  if (powers[order.back()] >= weak) return found;
  Rows rest = channels;
  for (int i = 0; i < users; ++i) {
    const int u = order[i];
    const RowsIn own = rest.slice(u, 1);
    const float energy = inner_product(own, own).real() + 1e-36f;
    const float chance = noises[u] * (1 + kGhostSigmas / std::sqrt(antennas));
    const float free = 1 - 1.0f * i / antennas;
    const float little =
        std::min(free * (kGhostRest * powers[u] + chance), kGhostMost * powers[order[0]]);
    found[u] = powers[u] < weak && energy / antennas < little;
    for (int j = i + 1; j < users && !found[u]; ++j) {
      const RowsOut other = rest.slice(order[j], 1);
      add_scaled(-Complex(inner_product(own, other)) / energy, own, other);
    }
  }
  return found;
}

Predictor::Predictor(SlidingSteps& steps, int depth)
    : steps_(steps), users_(steps.layout().users), depth_(depth), size_(2 * depth + 1) {
  const int symbols = steps.layout().symbols;
  inverse_.resize(users_, users_);
  for (Rows* rows : {&matched_, &values_, &sent_}) rows->resize(users_, symbols);
  variances_.resize(users_);
  power_.resize(users_);
  covariance_.resize(users_ * size_ * size_);
}

float Predictor::fit_noise() const {
  return steps_.noise() / (steps_.layout().symbols - users_ + 1);
}

// Fills values_ and variances_.
void Predictor::combine(RowsIn channel, RowsIn received) {
  const RowsOut inverse = inverse_.view();
  inner_products(channel, channel, 1 / steps_.noise(), inverse);
  for (int u = 0; u < users_; ++u) inverse[u][u] += 1 + 1e-6f * inverse[u][u];
  if (!try_invert(inverse, 0)) inverse_.zero();
  for (int u = 0; u < users_; ++u) {
    const float gain = std::max(1 - inverse[u][u], 1e-6f);
    variances_[u] = inverse[u][u] / gain;
    for (int i = 0; i < 2 * inverse.padded; ++i) inverse[u][i] *= 1 / gain;
  }
  inner_products(channel, received, 1 / steps_.noise(), matched_.view());
  apply(inverse, Apply::plain, matched_.view(), 1, values_.view());
  turn(values_.view(), true);
}

void Predictor::turn(RowsOut rows, bool back) const {
  const int symbols = turns_.size() / users_;
  for (int u = 0; u < users_ && symbols; ++u) {
    for (int t = 0; t < symbols; ++t) {
      const Complex factor = turns_[u * symbols + t];
      rows.set(u, t, rows.at(u, t) * (back ? std::conj(factor) : factor));
    }
  }
}

// Keeps the values of the last step for update_turns.
void Predictor::observe(int subcarrier, int lane) {
  const Layout& frame = steps_.layout();
  for (int u = 0; u < users_; ++u) {
    for (int t = 0; t < frame.symbols; ++t) {
      const int at = u * frame.places() + t * frame.subcarriers + subcarrier;
      if (frame.data_gain[at] == 0 || frame.pilots[at] != Complex()) continue;
      seen_[u].values.view().set(t, lane, values_.view().at(u, t) / frame.data_gain[at]);
      seen_[u].weights.view().set(t, lane, {1 / std::max(variances_[u], 1e-6f), 1});
    }
  }
}

// A fit over all symbols has the right phase in their middle.
bool Predictor::update_turns() {
  const int symbols = steps_.layout().symbols;
  bool any = false;
  Phases phases;
  for (int u = 0; u < users_; ++u) {
    seen_[u].bits = steps_.layout().transports[u].bits_per_symbol;
    seen_[u].reference = (symbols - 1) / 2.0f;
    if (!heard_[u] || !follow_phase(seen_[u], phases)) continue;
    any = true;
    turns_.resize(users_ * symbols, 1);
    for (int t = 0; t < symbols; ++t) turns_[u * symbols + t] *= std::polar(1.0f, phases.angles[t]);
  }
  return any;
}

// Decides with predicted_, and fits the subcarrier's channel to the decisions.
void Predictor::step(int subcarrier, RowsIn received) {
  combine(predicted_.view(), received);
  steps_.decide(values_.view(), subcarrier, variances_.data(), sent_.view());
  turn(sent_.view(), false);
  const RowsOut inverse = inverse_.view();
  inner_products(sent_.view(), sent_.view(), 1, inverse);
  for (int u = 0; u < users_; ++u) inverse[u][u] += kPrior;
  if (!try_invert(inverse, 0)) inverse_.zero();
  apply(inverse, Apply::conjugate, sent_.view(), 1, matched_.view());
  apply(matched_.view(), Apply::conjugate, received, 1, fitted(subcarrier));
  apply(inverse, Apply::add, predicted_.view(), kPrior, fitted(subcarrier));
}

// Sets predicted_ to the pilots' estimate, shrunk by its share of noise.
void Predictor::start(int anchor, RowsIn received) {
  if (turns_.empty()) {
    steps_.start(anchor, received, predicted_.view());
  } else {
    steps_.start_turned(anchor, received, turns_, predicted_.view());
  }
  std::vector<float> powers(users_), noises(users_);
  for (int u = 0; u < users_; ++u) {
    const RowsIn own = predicted_.slice(u, 1);
    powers[u] = inner_product(own, own).real() / steps_.antennas() + 1e-36f;
    noises[u] = steps_.noise() * steps_.plan().spreads[(anchor * users_ + u) * users_ + u].real();
  }
  const std::vector<bool> silent = ghosts(predicted_, powers, noises);
  for (int u = 0; u < users_; ++u) {
    const RowsOut own = predicted_.slice(u, 1);
    const float power = powers[u];
    const float share = silent[u] ? 0 : std::max(1 - noises[u] / power, 0.2f);
    for (int i = 0; i < 2 * own.padded; ++i) own[0][i] *= share;
    if (anchor == 0) power_[u] = power * share;
  }
}

void Predictor::guess_covariance() {
  const SlidingPlan& plan = steps_.plan();
  const int turns = plan.turns.size(), symbols = steps_.layout().symbols;
  std::vector<float> costs(users_ * turns), totals(turns);
  int count = 0;
  for (int anchor = 0; anchor < std::min<int>(4, plan.anchors.size()); ++anchor) {
    start(anchor, steps_.received(plan.anchors[anchor], plan.anchors[anchor]));
    for (int side = -kSearched; side <= kSearched; ++side) {
      const int at = plan.anchors[anchor] + side;
      if (side == 0 || at < 0 || at >= steps_.layout().subcarriers || !plan.used[at]) continue;
      combine(predicted_.view(), steps_.received(at, at + 1));
      count += symbols;
      const RowsIn values = values_.view();
      const RowsOut turned = matched_.view(), sent = sent_.view();
      for (int t = 0; t < turns; ++t) {
        const std::vector<Complex> turn(users_, std::polar(1.0f, -side * plan.turns[t]));
        weigh_rows(&values, 1, turn.data(), turned);
        steps_.decide(turned, at, nullptr, sent);
        for (int u = 0; u < users_; ++u) {
          for (int i = 0; i < 2 * sent.padded; ++i) sent[u][i] -= turned[u][i];
          costs[u * turns + t] += inner_product(sent.slice(u, 1), sent.slice(u, 1)).real();
        }
      }
    }
  }
  for (int t = 0; t < turns; ++t) totals[t] = plan.turns[t] * plan.turns[t];
  for (int u = 0; u < users_; ++u) {
    float* own = &costs[u * turns];
    const float scale = count / (*std::min_element(own, own + turns) + 1e-9f);
    for (int t = 0; t < turns; ++t) totals[t] += own[t] *= scale;
  }
  const float common = plan.turns[std::min_element(totals.begin(), totals.end()) - totals.begin()];
  for (int u = 0; u < users_; ++u) {
    float* own = &costs[u * turns];
    for (int t = 0; t < turns; ++t)
      own[t] += std::pow((plan.turns[t] - common) / kTurnSpread, 2) / 2;
    const double turn = plan.turns[std::min_element(own, own + turns) - own];
    for (int i = 0; i < size_; ++i) {
      for (int j = 0; j < size_; ++j) {
        const int apart = j - i;
        covariance(u, i, j) =
            std::polar(power_[u] * std::pow(kFirstCorrelation, apart * apart), turn * apart);
      }
      covariance(u, i, i) += fit_noise() + 1e-3 * power_[u];
    }
  }
}

std::vector<Complex> Predictor::regression(const std::vector<int>& offsets, float* left) {
  const int count = offsets.size();
  std::vector<Complex> weights(users_ * count);
  Matrix among;
  for (int u = 0; u < users_; ++u) {
    const double power = covariance(u, depth_, depth_).real();
    among.reset(count, count);
    for (int i = 0; i < count; ++i) {
      for (int j = 0; j < count; ++j)
        among.add(i, j, covariance(u, depth_ + offsets[i], depth_ + offsets[j]));
      among.add(i, i, 1e-5 * power + 1e-36);
    }
    invert(among);
    double rest = power;
    for (int i = 0; i < count; ++i) {
      Wide weight = 0;
      for (int j = 0; j < count; ++j)
        weight += among.at(i, j) * covariance(u, depth_ + offsets[j], depth_);
      weights[u * count + i] = weight;
      rest -= (covariance(u, depth_, depth_ + offsets[i]) * weight).real();
    }
    if (left) left[u] = rest;
  }
  return weights;
}

void Predictor::slide(int reach, bool observes) {
  int lanes = observes ? 0 : kObserved;
  seen_.resize(observes ? users_ : 0);
  for (Observed& own : seen_) own.reset(steps_.layout().symbols, kObserved);
  const SlidingPlan& plan = steps_.plan();
  done_.assign(plan.used.size(), false);
  for (int side : {-1, 1}) {
    std::vector<std::vector<Complex>> weights;
    for (std::vector<int> offsets; int(offsets.size()) < depth_;) {
      offsets.push_back(-side * int(offsets.size() + 1));
      weights.push_back(regression(offsets));
    }
    for (size_t anchor = 0; anchor < plan.anchors.size(); ++anchor) {
      const int origin = plan.anchors[anchor];
      const int length = std::min(reach, std::abs(plan.spans[2 * anchor + (side > 0)] - origin));
      done_[origin] = true;
      for (int distance = 1; distance <= length; ++distance) {
        const int at = origin + side * distance, order = std::min(distance, depth_);
        RowsIn behind[kMaxSlidingDepth];
        for (int i = 0; i < order; ++i) behind[i] = fitted(at - side * (i + 1));
        weigh_rows(behind, order, weights[order - 1].data(), predicted_.view());
        step(at, steps_.received(at, at + side));
        if (lanes < kObserved) observe(at, lanes++);
        done_[at] = true;
      }
    }
  }
}

void Predictor::learn() {
  std::vector<int> firsts;
  for (int at = 0, run = 0; at < int(done_.size()); ++at) {
    run = done_[at] && steps_.plan().used[at] ? run + 1 : 0;
    if (run >= size_) firsts.push_back(at + 1 - size_);
  }
  if (firsts.empty()) return;
  const int count = firsts.size(), stride = (count + kWindows - 1) / kWindows;
  const double share = 0.5 / ((count + stride - 1) / stride) / steps_.antennas();
  std::fill(covariance_.begin(), covariance_.end(), 0);
  std::vector<Complex> gram(size_ * size_);
  for (int window = 0; window < count; window += stride) {
    for (int u = 0; u < users_; ++u) {
      gram_matrix(fitted_.slice(firsts[window] * users_ + u, size_, users_), 1, 0, gram.data());
      for (int i = 0; i < size_ * size_; ++i) {
        (&covariance(u, 0, 0))[i] += share * Wide(gram[i] + std::conj(gram.end()[-1 - i]));
      }
    }
  }
}

// From the first anchor's pilots and its neighbours' data.
bool Predictor::guess_turns() {
  const Layout& frame = steps_.layout();
  const int anchor = steps_.plan().anchors[0], symbols = frame.symbols;
  start(0, steps_.received(anchor, anchor));
  std::vector<int> sides;
  std::vector<std::vector<Complex>> values(users_);
  const int last = std::min(anchor + kOffsetReach, frame.subcarriers - 1);
  for (int at = std::max(anchor - kOffsetReach, 0); at <= last; ++at) {
    combine(predicted_.view(), steps_.received(at, std::min(at + 1, last)));
    sides.push_back(at - anchor);
    for (int row = 0; row < users_ * symbols; ++row) {
      const int place = row * frame.subcarriers + at;
      const bool plain = frame.data_gain[place] == 1 && frame.pilots[place] == Complex();
      values[row / symbols].push_back(plain ? values_.view().at(row / symbols, row % symbols) : 0);
    }
  }
  if (turns_.empty()) heard_ = heard_among(variances_.data(), users_);
  bool any = false;
  for (int u = 0; u < users_; ++u) {
    float middle = 0, total = 0;
    for (int t = 0; t < symbols; ++t) {
      const float weight = std::norm(steps_.plan().starts[u * symbols + t]);
      middle += weight * t, total += weight;
    }
    const float slope = likeliest_slope(values[u], sides, steps_.plan().turns, middle / total);
    if (slope == 0 || !heard_[u]) continue;
    any = true;
    turns_.resize(users_ * symbols, 1);
    for (int t = 0; t < symbols; ++t)
      turns_[u * symbols + t] *= std::polar(1.0f, slope * (t - middle / total));
  }
  return any;
}

void Predictor::start_anchors() {
  const SlidingPlan& plan = steps_.plan();
  for (size_t anchor = 0; anchor < plan.anchors.size(); ++anchor) {
    const int at = plan.anchors[anchor];
    const RowsIn received = steps_.received(at, at + 1);
    start(anchor, received);
    step(at, received);
  }
}

void Predictor::learn_nearby() {
  fitted_.resize(steps_.layout().subcarriers * users_, steps_.antennas());
  predicted_.resize(users_, steps_.antennas());
  turns_.clear();
  if (follows_) {
    remove_leak(steps_, [&](RowsIn channel, RowsIn received) {
      combine(channel, received);
      return std::pair<RowsIn, const float*>(values_.view(), variances_.data());
    });
    for (int round = 0; round < kRestarts && guess_turns();) ++round;
  }
  for (int restart = 0;; ++restart) {
    start_anchors();
    guess_covariance();
    const bool observes = follows_ && restart < kRestarts;
    slide(kReaches[0], observes);
    if (!observes || !update_turns()) break;
  }
  learn();
  slide(kReaches[1], follows_);
  learn();
  if (follows_ && update_turns()) start_anchors();
}

std::vector<Complex> Predictor::correlation() const {
  std::vector<Complex> alpha(steps_.layout().subcarriers * users_, 1);
  for (int u = 0; u < users_; ++u) {
    const Wide* row = &covariance_[u * size_ * size_];
    const double power = std::max(row[0].real() - fit_noise(), std::abs(row[1])) + 1e-36;
    Wide value = 1;
    for (int distance = 1; distance < steps_.layout().subcarriers; ++distance) {
      value = (distance <= depth_ ? row[distance] : value * row[1]) / power;
      alpha[distance * users_ + u] = std::abs(value) > 1e-12 ? value : 0;
    }
  }
  return alpha;
}

void Predictor::finish(Estimate& estimate) {
  const int count = steps_.layout().subcarriers, symbols = steps_.layout().symbols;
  slide(count);
  learn();
  estimate.terms = 1;
  estimate.rows.resize(users_ * count, steps_.antennas());
  std::vector<int> offsets, before;
  std::vector<Complex> weights(users_, 1);
  for (int at = 0; at < count; ++at) {
    RowsIn around[2 * kMaxSlidingDepth] = {fitted(at)};
    offsets.clear();
    for (int other = std::max(at - depth_, 0); other <= std::min(at + depth_, count - 1); ++other) {
      if (other == at || !done_[other] || !done_[at]) continue;
      around[offsets.size()] = fitted(other);
      offsets.push_back(other - at);
    }
    if (offsets != before) {
      weights = offsets.empty() ? std::vector<Complex>(users_, 1) : regression(offsets);
      before = offsets;
    }
    const int sources = offsets.empty() ? done_[at] : offsets.size();
    weigh_rows(around, sources, weights.data(), estimate.rows.slice(at, users_, count));
  }
  offsets.resize(size_);
  std::iota(offsets.begin(), offsets.end(), -depth_);
  offsets.erase(offsets.begin() + depth_);
  regression(offsets, variances_.data());
  estimate.error.clear();
  for (float left : variances_)
    estimate.error.insert(estimate.error.end(), symbols, std::max(left - fit_noise(), 0.1f * left));
  estimate.time_weights = turns_;
  estimate.time_weights.resize(users_ * symbols, 1);
  estimate.noise = steps_.noise();
  estimate.antenna_weights.assign(steps_.antennas(), 1);
}

PredictiveSliding::PredictiveSliding(LayoutPtr layout, SlidingPlan plan, int depth)
    : Equalizer(layout),
      steps_(layout, std::move(plan)),
      predictor_(steps_, depth),
      detector_(make_linear_detector(layout, DetectorMethod::lmmse)) {}

void PredictiveSliding::run(const Rows& grid, const Band& band, Symbols& symbols) {
  steps_.open(grid, band.slot);
  predictor_.learn_nearby();
  predictor_.finish(estimate_);
  detector_->run(grid, band, estimate_, symbols);
  lost_ = steps_.mark_lost(symbols);
}

}  // namespace gr::mamimo
