// Works on one vector of subcarriers at a time. The channels of the neighbouring subcarriers pass
// through the combiner as if they were received, and come out as the equivalent channels.
#include "kernels/receivers/fse/fse.h"

#include "kernels/stages/estimate.h"
#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/receivers/fse/fse.cc"
#include <hwy/foreach_target.h>

#include "kernels/receivers/fse/design-inl.h"
#include "kernels/receivers/linear/separation-inl.h"

#ifndef MAMIMO_FSE_STATE
#define MAMIMO_FSE_STATE
namespace gr::mamimo {

struct FseState {
  FsePlan plan;
  std::vector<int> data_symbols;
  int first_symbol = 0, symbols = 0;  // those that the taps reach; some may lie outside the grid
  Rows channel;                       // [user][subcarrier], with kFseReach more on each side
  Rows weighted, silence;             // [user][subcarrier], and a vector's worth of zeros
  std::vector<RowsIn> left, columns;
  Aligned<float> inverse_noise;              // [subcarrier]
  std::vector<Complex> assumed, correction;  // [user][neighbour]
  Aligned<float> products, system;
};

}  // namespace gr::mamimo
#endif

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {
namespace {

// The first stage. Its columns are the channels [user][neighbour], then the half symbols.
class Combiner {
 public:
  Combiner(const Layout& layout, FseState& state)
      : s_(state),
        layout_(layout),
        rows_(round_up(layout.users, kTileLeft)),
        first_symbol_(layout.users * kFseNeighbours),
        columns_(first_symbol_ + state.symbols) {
    s_.columns.resize(round_up(columns_, kTileRight));
    s_.products.resize(s_.columns.size() * rows_ * 2 * kWidth);
    s_.system.resize(Separation::floats_for(layout.users));
  }

  // Returns the solver, which knows each user's SINR at the centres of the subcarriers.
  Separation run(const Rows& grid, int first) {
    const int users = layout_.users;
    correlate(grid, first, std::min(kWidth, layout_.subcarriers - first));
    const Separation system(s_.system.data(), users, s_.plan.method);
    const Floats scale = hn::Load(df, &s_.inverse_noise[first]);
    for (int u = 0; u < users; ++u) {
      for (int v = 0; v <= u; ++v) store(channel(u, v, kFseReach) * scale, system.gram(u, v));
    }
    system.prepare();
    for (int j = 0; j < columns_; ++j) {
      for (int u = 0; u < users; ++u) store(load(at(u, j)) * scale, system.matched(u));
      system.solve();
      for (int u = 0; u < users; ++u) store(load(system.matched(u)), at(u, j));
    }
    return system;
  }

  HWY_INLINE Complexes channel(int user, int sender, int neighbour) const {
    return load(at(user, sender * kFseNeighbours + neighbour));
  }
  HWY_INLINE Complexes symbol(int user, int number) const {
    return load(at(user, first_symbol_ + number - s_.first_symbol));
  }

 private:
  void correlate(const Rows& grid, int first, int count) {
    const int width = layout_.subcarriers, columns = s_.columns.size(), padded = grid.padded();
    for (int j = 0; j < columns; ++j) {
      const int number = s_.first_symbol + j - first_symbol_;
      const int row = j / kFseNeighbours * (width + 2 * kFseReach) + j % kFseNeighbours;
      s_.columns[j] = j < first_symbol_ ? s_.channel.slice(row + first, count)
                      : number >= 0 && number < layout_.symbols
                          ? grid.slice(number * width + first, count)
                          : s_.silence.view();
    }
    for (int j = 0; j < columns; j += kTileRight) {
      for (int i = 0; i < rows_; i += kTileLeft) {
        float* const tile = at(i, j);
        for (int k = 0; k < count; ++k) {
          const float *left[kTileLeft], *right[kTileRight];
          for (int n = 0; n < kTileLeft; ++n) {
            left[n] = s_.left[std::min(i + n, layout_.users - 1)][first + k];
          }
          for (int n = 0; n < kTileRight; ++n) right[n] = s_.columns[j + n][k];
          hn::Store(inner_tile(left, right, padded), df, tile + k * kWidth);
        }
        std::fill(tile + count * kWidth, tile + kWidth * kWidth, 0.0f);
        transpose(tile);
      }
    }
  }

  HWY_INLINE float* at(unsigned i, unsigned j) const {
    const unsigned tile = j / kTileRight * (rows_ / kTileLeft) + i / kTileLeft;
    return &s_.products[(tile * kWidth + (i % kTileLeft * kTileRight + j % kTileRight) * 2) *
                        kWidth];
  }

  FseState& s_;
  const Layout& layout_;
  const int rows_, first_symbol_, columns_;
};

// The noise and the other users after the combiner, at each point.
void find_disturbance(const FsePlan& plan, const Combiner& combiner, int users, int user,
                      Floats sinr, Floats* disturbance) {
  Floats at_centre = hn::Zero(df);
  std::fill_n(disturbance, plan.points(), hn::Zero(df));
  for (int sender = 0; sender < users; ++sender) {
    if (sender == user) continue;
    Complexes leak[kFseNeighbours];
    for (int j = 0; j < kFseNeighbours; ++j) leak[j] = combiner.channel(user, sender, j);
    at_centre = add_norm(at_centre, leak[kFseReach]);
    for (int point = 0; point < plan.points(); ++point) {
      disturbance[point] = add_norm(disturbance[point], at_point(plan, leak, point));
    }
  }
  const Floats noise = hn::Max(all(1) / hn::Max(sinr, all(1e-12f)) - at_centre, hn::Zero(df));
  for (int point = 0; point < plan.points(); ++point) disturbance[point] += noise;
}

}  // namespace

void equalize(const Layout& layout, FseState& s, const Rows& grid, Symbols& out) {
  const FsePlan& plan = s.plan;
  const int count = plan.taps();
  Combiner combiner(layout, s);
  for (int first = 0; first < layout.subcarriers; first += kWidth) {
    const Separation system = combiner.run(grid, first);
    for (int user = 0; user < layout.users; ++user) {
      Complexes own[kFseNeighbours], assumed[kFseNeighbours], taps[kMaxFseTaps];
      for (int j = 0; j < kFseNeighbours; ++j) {
        own[j] = combiner.channel(user, user, j) - all(s.correction[user * kFseNeighbours + j]);
        assumed[j] = plan.design == FseDesign::equivalent
                         ? own[j]
                         : all(s.assumed[user * kFseNeighbours + j]);
      }
      Floats disturbance[kMaxFsePoints];
      find_disturbance(plan, combiner, layout.users, user, system.sinr(user), disturbance);
      const Floats gain = design_taps(plan, assumed, disturbance, taps);
      const auto useful = hn::And(gain > all(1e-6f), system.sinr(user) > hn::Zero(df));
      const Floats sinr =
          hn::IfThenElseZero(useful, all(1) / error_of(plan, own, disturbance, taps));

      for (int number : s.data_symbols) {
        Complexes first_half = zeros(), second_half = zeros();
        Complexes later = combiner.symbol(user, number + 1 + count / 2);
        for (int k = 0; k < count; ++k) {
          Complexes value = combiner.symbol(user, number + count / 2 - k);
          first_half = add_product(first_half, taps[k], value);
          second_half = add_product(second_half, taps[k], later);
          later = value;
        }
        const size_t at = out.index(user, number, first), next = at + out.padded();
        hn::Store(first_half.re, df, &out.real[at]);
        hn::Store(second_half.re, df, &out.imag[at]);
        hn::Store(sinr, df, &out.sinr[at]);
        // The next row has no data. It takes the imaginary parts, which show the phase tracker how
        // far the user has turned.
        hn::Store(first_half.im, df, &out.real[next]);
        hn::Store(second_half.im, df, &out.imag[next]);
      }
    }
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(equalize);

namespace {

class Fse : public Detector {
 public:
  Fse(LayoutPtr frame, FsePlan plan) : Detector(frame) {
    s_.plan = std::move(plan);
    for (const DataRun& run : frame->transports[0].runs) s_.data_symbols.push_back(run.symbol);
    s_.first_symbol = s_.data_symbols.front() - s_.plan.taps() / 2;
    s_.symbols = s_.data_symbols.back() - s_.data_symbols.front() + 1 + s_.plan.taps();
    s_.inverse_noise.assign(round_up(frame->subcarriers, kLanes), 0);
  }

  void run(const Rows& grid, const Band&, const Estimate& estimate, Symbols& symbols) override {
    const Layout& frame = layout();
    check_estimate(frame, estimate, grid.antennas());
    s_.silence.resize(kLanes, grid.antennas());
    s_.channel.resize(frame.users * (frame.subcarriers + 2 * kFseReach), grid.antennas());
    s_.left.clear(), s_.assumed.clear(), s_.correction.clear();
    float errors = 0;
    for (int user = 0; user < frame.users; ++user) {
      take_channel(estimate, user);
      weigh_antennas(estimate.antenna_weights, user);
      learn_profile(estimate, user);
      errors += estimate.error[user * frame.symbols];
    }
    for (int k = 0; k < frame.subcarriers; ++k) {
      s_.inverse_noise[k] = 1 / (estimate.noise + errors * s_.plan.error_spread[k]);
    }
    symbols.resize(frame);
    HWY_DYNAMIC_DISPATCH(equalize)(frame, s_, grid, symbols);
  }

 private:
  // The user's channel, from `shift` subcarriers above the first.
  RowsOut channel(int user, int shift = 0) {
    const int width = layout().subcarriers;
    return s_.channel.slice(user * (width + 2 * kFseReach) + kFseReach + shift, width);
  }

  void take_channel(const Estimate& estimate, int user) {
    const Layout& frame = layout();
    const int width = frame.subcarriers, terms = estimate.terms;
    if (estimate.basis) throw std::invalid_argument("the FSE needs an estimate of an FBMC frame");
    mix_.assign(terms, 0);
    for (int i = 0; i < frame.symbols * terms; ++i) {
      mix_[i % terms] += estimate.time_weights[user * frame.symbols * terms + i];
    }
    for (Complex& weight : mix_) weight /= frame.symbols;
    const RowsOut own = channel(user);
    for (int k = 0; k < width; ++k) {
      multiply(MatrixView<Complex>{mix_.data(), terms},
               estimate.rows.slice(user * width + k, terms, frame.users * width), own.slice(k, 1));
    }
    combine(s_.plan.edges, 0, own, nullptr, own.slice(-kFseReach, kFseReach));
    combine(s_.plan.edges, kFseReach, own, nullptr, own.slice(width, kFseReach));
  }

  void weigh_antennas(const std::vector<float>& weights, int user) {
    if (std::all_of(weights.begin(), weights.end(), [](float weight) { return weight == 1; })) {
      return s_.left.push_back(channel(user));
    }
    const int width = layout().subcarriers;
    gains_ = weights;
    gains_.resize(s_.channel.padded());
    s_.weighted.resize(layout().users * width, weights.size());
    scale_antennas(channel(user), gains_.data(), s_.weighted.slice(user * width, width));
    s_.left.push_back(s_.weighted.slice(user * width, width));
  }

  void learn_profile(const Estimate& estimate, int user) {
    const FsePlan& plan = s_.plan;
    const auto measured = [&](int shift) {
      return inner_product(s_.left[user], channel(user, shift)) / float(layout().subcarriers);
    };
    const std::vector<float>& weights = estimate.antenna_weights;
    const int alive = weights.size() - std::count(weights.begin(), weights.end(), 0.0f);
    const float power = std::max(measured(0).real(), 1e-30f);
    const float error = estimate.error[user * layout().symbols] * alive;
    const float share = plan.correct ? std::min(error / power, 0.9f) : 0;
    for (int j = 0; j < kFseNeighbours; ++j) {
      s_.correction.push_back(share * plan.error_shape[j]);
      if (plan.design == FseDesign::known) {
        s_.assumed.push_back((1 - share) * plan.profile[user * kFseNeighbours + j]);
      } else if (plan.design == FseDesign::estimated) {
        s_.assumed.push_back(measured(j - kFseReach) / power - s_.correction.back());
      }
    }
  }

  FseState s_;
  std::vector<Complex> mix_;
  std::vector<float> gains_;
};

}  // namespace

std::shared_ptr<Detector> make_fse(LayoutPtr layout, FsePlan plan) {
  return std::make_shared<Fse>(layout, std::move(plan));
}

}  // namespace gr::mamimo
#endif
