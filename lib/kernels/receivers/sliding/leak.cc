#include "kernels/receivers/sliding/leak.h"

#include <numeric>

#include "kernels/core/simd.h"
#include "kernels/coding/points.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/receivers/sliding/leak.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

// The squared distances of values + leak * slopes from the nearest points. Both rows hold `count`.
float leak_misses(const float* values, const float* slopes, int padded, int count, int bits,
                  Complex leak) {
  const float unit = std::sqrt(1.5f / ((1 << bits) - 1));
  const auto miss = [&](Floats value) MAMIMO_LAMBDA {
    const Floats axis = hn::MulSub(hn::Abs(value), all(0.5f / unit), all(0.5f));
    return axis - hn::Min(hn::Round(axis), all((1 << (bits / 2 - 1)) - 1));
  };
  Floats total = hn::Zero(df);
  for (int lane = 0; lane < count; lane += kWidth) {
    const Complexes x =
        add_product(load(values + lane, padded), load(slopes + lane, padded), all(leak));
    const Floats missed = add_norm(hn::Zero(df), {miss(x.re), miss(x.im)});
    total += hn::IfThenElseZero(hn::FirstN(df, count - lane), missed);
  }
  return 4 * unit * unit * sum(total);
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(leak_misses);

namespace {

constexpr int kSides[] = {0, -2, -1, 1, 2}, kEveryTurn = 3;
constexpr float kSuspect = 1.5f, kCoarse = 0.004f, kBetter = 0.65f, kSteady = 3, kNoWorse = 0.8f,
                kStep = 0.4f;

class LeakSearch {
 public:
  LeakSearch(SlidingSteps& steps, const Combine& combine, int anchor)
      : steps_(steps),
        frame_(steps.layout()),
        combine_(combine),
        anchor_(anchor),
        centre_(frame_.subcarriers / 2),
        users_(frame_.users),
        turns_((steps.plan().turns.size() + kEveryTurn - 1) / kEveryTurn),
        channel_(users_, steps.antennas()) {
    for (int side : kSides) {
      const int k = centre_ + side;
      for (int t = 0; k >= 0 && k < frame_.subcarriers && t < frame_.symbols; ++t) {
        bool plain = true;
        for (int at = t * frame_.subcarriers + k; at < users_ * frame_.places();
             at += frame_.places()) {
          plain &= frame_.data_gain[at] == 1 && frame_.pilots[at] == Complex();
        }
        if (plain) elements_.emplace_back(side, t), on_anchor_ += side == 0;
      }
    }
  }

  void run() {
    if (on_anchor_ < 3) return;
    const int count = elements_.size();
    values_.resize(turns_ * users_, count), slopes_.resize(turns_, count);
    const float* variances = combine_all();
    std::vector<float> totals(turns_);
    for (int i = 0; i < turns_ * users_; ++i)
      totals[i / users_] += misses(i / users_, i % users_, 0);
    const int usual = std::min_element(totals.begin(), totals.end()) - totals.begin();
    const float before = totals[usual];
    float excess = 0;
    for (int u = 0; u < users_; ++u) excess += misses(usual, u, 0) / (variances[u] + kCoarse);

    Rows leak(1, steps_.antennas());
    std::vector<Complex> weights(frame_.symbols);
    for (int i = 0; i < on_anchor_; ++i) {
      weights[elements_[i].second] = std::conj(factor(elements_[i].second)) / float(on_anchor_);
    }
    const RowsIn anchor = steps_.received(centre_, centre_);
    multiply(MatrixView<Complex>{weights.data(), 0}, anchor, leak.view());
    const float energy = on_anchor_ * inner_product(leak.view(), leak.view()).real();
    float rest = -energy;
    for (int i = 0; i < on_anchor_; ++i) {
      rest +=
          inner_product(anchor.slice(elements_[i].second, 1), anchor.slice(elements_[i].second, 1))
              .real();
    }
    const bool steady = energy * (on_anchor_ - 1) > kSteady * rest;
    if (!steady && !(excess >= kSuspect * count * users_)) return;
    steps_.set_leak(&leak);
    combine_all();
    find_slopes();
    std::vector<Complex> leaks(turns_ * users_);
    totals.assign(turns_, 0);
    for (int i = 0; i < turns_ * users_; ++i) {
      totals[i / users_] += search(i / users_, i % users_, leaks[i]);
    }
    const int turn = std::min_element(totals.begin(), totals.end()) - totals.begin();
    if (!(totals[turn] + kCoarse * count * users_ <= (steady ? kNoWorse : kBetter) * before))
      return steps_.set_leak(nullptr);
    Complex* own = &leaks[turn * users_];
    Complex gain = 1;
    for (int u = 0; u < users_; ++u)
      own[u] = heard_[u] ? refined(turn, u, own[u]) : 0, gain += shown_.view().at(u, 0) * own[u];
    for (int u = 0; u < users_; ++u) own[u] /= gain;
    multiply_add({own, 0}, channel_.view(), leak.view());
    steps_.set_leak(&leak);
  }

 private:
  Complex factor(int symbol) const { return steps_.leak_factor(symbol); }
  int bits(int user) const { return frame_.transports[user].bits_per_symbol; }

  // Sets channel_ and values_, and returns the variances.
  const float* combine_all() {
    steps_.start(anchor_, steps_.received(centre_, centre_), channel_.view());
    std::pair<RowsIn, const float*> found;
    std::vector<Complex> back(turns_);
    for (size_t i = 0; i < elements_.size(); ++i) {
      const auto [side, t] = elements_[i];
      if (i == 0 || side != elements_[i - 1].first) {
        found = combine_(channel_.view(), steps_.received(centre_ + side, centre_));
        if (heard_.empty()) heard_ = heard_among(found.second, users_);
        for (int j = 0; j < turns_; ++j)
          back[j] = std::polar(1.0f, -side * steps_.plan().turns[j * kEveryTurn]);
      }
      for (int j = 0; j < turns_ * users_; ++j) {
        const Complex value = found.first.at(j % users_, t) * back[j / users_];
        values_.view().set(j, i, heard_[j % users_] ? value : 0);
      }
    }
    return found.second;
  }

  void find_slopes() {
    Rows factors(frame_.symbols, 1);
    for (int t = 0; t < frame_.symbols; ++t) factors.view().set(t, 0, factor(t));
    shown_.resize(users_, 1);
    steps_.start(anchor_, factors.view(), shown_.view());
    std::vector<Complex> shown(users_);
    unpack(shown_.view(), 1, shown.data());
    for (int turn = 0; turn < turns_; ++turn) {
      const RowsOut own = slopes_.slice(turn, 1);
      multiply(MatrixView<Complex>{shown.data(), 0}, values_.slice(turn * users_, users_), own);
      for (int i = 0; i < on_anchor_; ++i)
        own.set(0, i, own.at(0, i) - factor(elements_[i].second));
    }
  }

  float misses(int turn, int user, Complex leak) const {
    if (!heard_[user]) return 0;
    return HWY_DYNAMIC_DISPATCH(leak_misses)(values_.view()[turn * users_ + user],
                                             slopes_.view()[turn], values_.padded(),
                                             elements_.size(), bits(user), leak);
  }

  float search(int turn, int user, Complex& leak) const {
    const float step = kStep * std::sqrt(1.5f / ((1 << std::min(bits(user), 6)) - 1));
    const int reach = 2.5f / std::sqrt(float(on_anchor_)) / step;
    float least = INFINITY;
    for (int a = -reach; a <= reach; ++a) {
      for (int b = -reach; b <= reach; ++b) {
        if (a * a + b * b > reach * reach) continue;
        const float missed = misses(turn, user, {a * step, b * step});
        if (missed < least) least = missed, leak = {a * step, b * step};
      }
    }
    return least;
  }

  Complex refined(int turn, int user, Complex leak) const {
    Complex matched = 0;
    float energy = 0;
    for (size_t i = 0; i < elements_.size(); ++i) {
      const Complex value = values_.view().at(turn * users_ + user, i),
                    slope = slopes_.view().at(turn, i);
      const Complex guess = value + leak * slope;
      matched += (nearest_point(guess, bits(user)) - value) * std::conj(slope);
      energy += std::norm(slope);
    }
    return matched / energy;
  }

  SlidingSteps& steps_;
  const Layout& frame_;
  const Combine& combine_;
  const int anchor_, centre_, users_, turns_;
  int on_anchor_ = 0;
  std::vector<char> heard_;                    // [user]
  std::vector<std::pair<int, int>> elements_;  // the side and the symbol; the anchor's come first
  Rows channel_, shown_;
  Rows values_, slopes_;  // [turn][user] and [turn], with the elements in the lanes
};

}  // namespace

void remove_leak(SlidingSteps& steps, const Combine& combine) {
  const std::vector<int>& anchors = steps.plan().anchors;
  const auto centre = std::find(anchors.begin(), anchors.end(), steps.layout().subcarriers / 2);
  if (centre != anchors.end()) LeakSearch(steps, combine, centre - anchors.begin()).run();
}

}  // namespace gr::mamimo
#endif
