// A combiner is held as its conjugate, so that applying it is an inner product.
#include "kernels/receivers/sliding/sliding.h"

#include "kernels/receivers/sliding/predictive.h"

namespace gr::mamimo {
namespace {

constexpr float kLeastPivot = 1e-3f;

class PaperSliding : public Equalizer {
 public:
  PaperSliding(LayoutPtr layout, SlidingPlan plan, int depth, bool mmse,
               std::vector<Complex> correlation)
      : Equalizer(layout),
        steps_(layout, std::move(plan)),
        users_(layout->users),
        depth_(std::max(depth, 1)),
        one_way_(depth == 0),
        mmse_(mmse),
        correlation_(std::move(correlation)),
        spread_(users_ * users_),
        weights_(users_ * depth_),
        inverse_(users_, users_),
        values_(users_, layout->symbols),
        sent_(users_, layout->symbols) {
    if (correlation_.empty()) predictor_.emplace(steps_, depth_);
  }

  void run(const Rows& grid, const Band& band, Symbols& symbols) override {
    const SlidingPlan& plan = steps_.plan();
    const int count = layout().subcarriers, anchors = plan.anchors.size();
    steps_.open(grid, band.slot);
    if (predictor_) predictor_->learn_nearby(), correlation_ = predictor_->correlation();
    for (Rows* rows : {&channel_, &average_}) rows->resize(users_, grid.antennas());
    kept_.resize(depth_ * users_, grid.antennas());
    totals_.resize(count * users_, layout().symbols);
    totals_.zero();
    gains_.assign(count * users_, 0);
    visits_.assign(count, 0);
    for (int anchor = 0; anchor < anchors; ++anchor) {
      const int origin = plan.anchors[anchor];
      int down = origin - plan.limits[2 * anchor];
      if (one_way_ && anchor > 0) down = std::min(down, origin - 1 - plan.limits[2 * anchor - 1]);
      if (one_way_ && anchor == 0 && (plan.limits[0] < 0 || plan.limits.back() >= count)) down = 0;
      walk(anchor, -1, down);
      walk(anchor, 1, plan.limits[2 * anchor + 1] - origin);
    }
    average(symbols);
    steps_.mark_lost(symbols);
  }

 private:
  RowsOut kept(int number) { return kept_.slice(number % depth_ * users_, users_); }

  // (10) or (6) from channel_, with (8) from `spread` unless that is null. False if it has none.
  bool make_combiner(const Complex* spread, RowsOut out) {
    const RowsOut gram = inverse_.view();
    inner_products(channel_.view(), channel_.view(), 1 / steps_.noise(), gram);
    for (int u = 0; u < users_; ++u) {
      for (int v = 0; v < users_; ++v) {
        const Complex noise = spread ? float(steps_.antennas()) * spread[v * users_ + u] : 0;
        gram.set(u, v, mmse_ || u == v ? gram.at(u, v) - noise : 0);
      }
      gram[u][u] += mmse_;
    }
    if (!try_invert(gram, kLeastPivot)) return false;
    apply(gram, Apply::conjugate, channel_.view(), 1 / steps_.noise(), out);
    return true;
  }

  // (13) from values_ into channel_ and spread_. False if the decisions lack full rank.
  bool fit(int subcarrier, RowsIn received) {
    steps_.decide(values_.view(), subcarrier, nullptr, sent_.view());
    inner_products(sent_.view(), sent_.view(), 1, inverse_.view());
    if (!try_invert(inverse_.view(), kLeastPivot)) return false;
    unpack(inverse_.view(), users_, spread_.data());
    apply(inverse_.view(), Apply::conjugate, sent_.view(), 1, values_.view());
    apply(values_.view(), Apply::conjugate, received, 1, channel_.view());
    return true;
  }

  void detect(int subcarrier, RowsIn combiner, RowsIn received) {
    const RowsOut values = values_.view(), totals = totals_.slice(subcarrier * users_, users_);
    inner_products(combiner, received, 1, values);
    for (int i = 0; i < users_ * values.stride; ++i) totals.data[i] += values.data[i];
    for (int u = 0; u < users_; ++u) {
      const RowsIn own = combiner.slice(u, 1);
      gains_[subcarrier * users_ + u] += inner_product(own, own).real();
    }
    ++visits_[subcarrier];
  }

  void walk(int anchor, int side, int length) {
    const int origin = steps_.plan().anchors[anchor], count = layout().subcarriers;
    RowsIn received = steps_.received(origin, origin + side);
    steps_.start(anchor, received, channel_.view());
    if (!make_combiner(&steps_.plan().spreads[anchor * users_ * users_], kept(0)) &&
        !make_combiner(nullptr, kept(0))) {
      kept_.zero();
    }
    if (side > 0) detect(origin, kept(0), received);
    int made = 1, made_at[kMaxSlidingDepth] = {0};
    for (int step = 1; step <= length; ++step) {
      const int at = (origin + side * step + count) % count;
      const auto age = [&](int back) { return step - made_at[(made - 1 - back) % depth_]; };
      // The closest combiner counts even if it lies beyond the depth.
      int near = 1;
      while (near < std::min(made, depth_) && age(near) <= depth_) ++near;
      RowsIn combiners[kMaxSlidingDepth];
      for (int back = 0; back < near; ++back) {
        combiners[back] = kept(made - 1 - back);
        for (int u = 0; u < users_; ++u) {
          const Complex alpha = correlation_[age(back) * users_ + u];
          weights_[u * near + back] =
              (side > 0 ? alpha : std::conj(alpha)) / (near * std::max(std::norm(alpha), 1e-4f));
        }
      }
      weigh_rows(combiners, near, weights_.data(), average_.view());  // (18)
      received = steps_.received(at, at + side);
      detect(at, average_.view(), received);
      if (fit(at, received) && make_combiner(spread_.data(), kept(made))) {
        made_at[made++ % depth_] = step;
      }
    }
  }

  void average(Symbols& symbols) {
    symbols.resize(layout());
    for (int u = 0; u < users_; ++u) {
      for (int at = 0; at < layout().subcarriers; ++at) {
        const float gain = gains_[at * users_ + u], share = 1.0f / std::max(visits_[at], 1);
        const float sinr = gain > 0 ? visits_[at] / std::max(steps_.noise() * gain, 1e-30f) : 0;
        for (int symbol = 0; symbol < layout().symbols; ++symbol)
          symbols.set(u, symbol, at, totals_.view().at(at * users_ + u, symbol) * share, sinr);
      }
    }
  }

  SlidingSteps steps_;
  std::optional<Predictor> predictor_;
  int users_, depth_;
  bool one_way_, mmse_;
  std::vector<Complex> correlation_, spread_, weights_;
  Rows inverse_, values_, sent_, channel_, average_, kept_, totals_;
  std::vector<float> gains_;
  std::vector<int> visits_;
};

}  // namespace

std::shared_ptr<Equalizer> make_paper_sliding(LayoutPtr layout, SlidingPlan plan, int depth,
                                              bool mmse, std::vector<Complex> correlation) {
  return std::make_shared<PaperSliding>(layout, std::move(plan), depth, mmse,
                                        std::move(correlation));
}

}  // namespace gr::mamimo
