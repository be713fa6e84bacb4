#include "kernels/receivers/sliding/steps.h"

#include "kernels/chain/noise.h"
#include "kernels/coding/qam.h"
#include "kernels/core/matrix.h"
#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/receivers/sliding/steps.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

// Copies rows, and asks the second-level cache for those `ahead` floats further on.
void gather_rows(RowsIn in, ptrdiff_t ahead, RowsOut out) {
  for (int row = 0; row < in.count; ++row) {
    for (int i = 0; i < 2 * in.padded; i += kWidth) {
      __builtin_prefetch(in[row] + ahead + i, 0, 2);
      hn::Store(hn::Load(df, in[row] + i), df, out[row] + i);
    }
  }
}

// On an axis whose points are the odd numbers up to `top`.
HWY_INLINE Floats slice(Floats x, float top, float slope) {
  const auto within = [](Floats v, float bound)
                          HWY_ATTR { return hn::Min(hn::Max(v, all(-bound)), all(bound)); };
  const Floats border = hn::Round(within(x, top - 1) * all(0.5f)) * all(2);
  return border + within((x - border) * all(slope), 1);
}

HWY_INLINE float top_of(int bits) {
  return (1 << bits / 2) - 1;
}

void decide(const Layout& layout, RowsIn values, RowsIn pilots, RowsIn steps,
            const float* variances, RowsOut sent) {
  for (int user = 0; user < layout.users; ++user) {
    const int bits = layout.transports[user].bits_per_symbol;
    const float top = top_of(bits), unit = qam_unit(bits);
    const float slope = variances ? std::max(1.0f, 1.5f * unit * unit / variances[user]) : 1e9f;
    for (int lane = 0; lane < values.padded; lane += kWidth) {
      const Complexes pilot = load(pilots[user] + lane, values.padded);
      const Complexes step = load(steps[user] + lane, values.padded);
      const Complexes x = (load(values[user] + lane, values.padded) - pilot) * step.im;
      const Complexes point = {slice(x.re, top, slope), slice(x.im, top, slope)};
      store(add_product(pilot, point, step.re), sent[user] + lane, values.padded);
    }
  }
}

// Whether a user's symbols on `count` subcarriers lie no nearer to the points than chance would.
bool is_lost(const Layout& layout, const Symbols& symbols, int user, int first, int count) {
  const int bits = layout.transports[user].bits_per_symbol;
  Floats missed = hn::Zero(df), places = hn::Zero(df);
  for (int symbol = 0; symbol < layout.symbols; ++symbol) {
    HWY_ALIGN float gains[32] = {};
    const size_t place = (size_t(user) * layout.symbols + symbol) * layout.subcarriers + first;
    std::copy_n(&layout.data_gain[place], count, gains);
    for (int i = 0; i < count; i += kWidth) {
      const size_t at = symbols.index(user, symbol, first + i);
      const auto data = hn::Load(df, gains + i) > hn::Zero(df);
      const Complexes x =
          Complexes{hn::Load(df, &symbols.real[at]), hn::Load(df, &symbols.imag[at])} *
          all(1 / qam_unit(bits));
      const Complexes point = {slice(x.re, top_of(bits), 1e9f), slice(x.im, top_of(bits), 1e9f)};
      missed += hn::IfThenElseZero(data, add_norm(hn::Zero(df), x - point));
      places += hn::IfThenElseZero(data, all(1));
    }
  }
  return sum(missed) > 0.85f * 2 / 3 * sum(places);
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

SlidingSteps::SlidingSteps(LayoutPtr shared, SlidingPlan plan)
    : layout_(std::move(shared)), plan_(std::move(plan)) {
  const Layout& frame = *layout_;
  const int rows = frame.subcarriers * frame.users;
  pilots_.resize(frame.period * rows, frame.symbols);
  steps_.resize(rows, frame.symbols);
  for (int row = 0; row < rows; ++row) {
    const int user = row % frame.users;
    for (int symbol = 0; symbol < frame.symbols; ++symbol) {
      const int place = symbol * frame.subcarriers + row / frame.users;
      const size_t own = size_t(user) * frame.places() + place;
      const float step = frame.data_gain[own] * qam_unit(frame.transports[user].bits_per_symbol);
      steps_.view().set(row, symbol, {step, step > 0 ? 1 / step : 0});
      for (int slot = 0; slot < frame.period; ++slot) {
        pilots_.view().set(slot * rows + row, symbol,
                           frame.pilots[own] * frame.scrambling_in(slot)[place]);
      }
    }
  }
}

void SlidingSteps::open(const Rows& grid, int slot) {
  set_leak(nullptr);
  grid_ = &grid, slot_ = slot;
  received_.resize(layout().symbols, grid.antennas());
  const RowsIn first = received(plan_.anchors[0], plan_.anchors[0]);
  const float signal = inner_product(first, first).real() / (first.count * grid.antennas());
  noise_ = std::max({blind_noise(layout(), grid).value_or(1e-3f * signal), 1e-6f * signal, 1e-30f});
}

HWY_EXPORT(gather_rows);
RowsIn SlidingSteps::received(int subcarrier, int next) {
  const RowsIn rows = grid_->slice(subcarrier, layout().symbols, layout().subcarriers);
  const ptrdiff_t ahead = std::clamp(next, 0, layout().subcarriers - 1) - subcarrier;
  HWY_DYNAMIC_DISPATCH(gather_rows)(rows, ahead * 2 * rows.padded, received_.view());
  for (int t = 0; leak_.count() && subcarrier == layout().subcarriers / 2 && t < layout().symbols;
       ++t) {
    add_scaled(-leak_factor(t), leak_.view(), received_.slice(t, 1));
  }
  return received_.view();
}

void SlidingSteps::start(int anchor, RowsIn rows, RowsOut channel) {
  const int symbols = layout().symbols, size = layout().users * symbols;
  const Complex* cover = layout().scrambling_in(slot_) + plan_.anchors[anchor];
  weights_.resize(size);
  for (int i = 0; i < size; ++i) {
    weights_[i] = plan_.starts[size_t(anchor) * size + i] *
                  std::conj(cover[i % symbols * layout().subcarriers]);
  }
  multiply(MatrixView<Complex>{weights_.data(), symbols}, rows, channel);
}

void SlidingSteps::start_turned(int anchor, RowsIn rows, const std::vector<Complex>& turns,
                                RowsOut channel) {
  const Layout& frame = layout();
  const int symbols = frame.symbols, users = frame.users;
  std::vector<Complex> sent(users * symbols);
  for (int t = 0; t < symbols; ++t) {
    const int place = t * frame.subcarriers + plan_.anchors[anchor];
    bool clear = true;
    for (int u = 0; u < users; ++u) clear &= frame.data_gain[u * frame.places() + place] == 0;
    for (int u = 0; clear && u < users; ++u) {
      sent[u * symbols + t] = frame.pilots[u * frame.places() + place] *
                              frame.scrambling_in(slot_)[place] * turns[u * symbols + t];
    }
  }
  Matrix gram(users, users);
  for (int u = 0; u < users; ++u) {
    for (int i = 0; i < (u + 1) * symbols; ++i) {
      gram.add(u, i / symbols, std::conj(sent[u * symbols + i % symbols]) * sent[i]);
    }
    gram.add(u, u, 1e-3 * gram.at(u, u));
  }
  invert(gram);
  weights_.assign(sent.size(), 0);
  for (int u = 0; u < users; ++u) {
    for (int i = 0; i < users * symbols; ++i) {
      weights_[u * symbols + i % symbols] += Complex(gram.at(u, i / symbols)) * std::conj(sent[i]);
    }
  }
  multiply(MatrixView<Complex>{weights_.data(), symbols}, rows, channel);
}

HWY_EXPORT(decide);
void SlidingSteps::decide(RowsIn values, int subcarrier, const float* variances,
                          RowsOut sent) const {
  const int users = layout().users;
  const RowsIn pilots = pilots_.slice((slot_ * layout().subcarriers + subcarrier) * users, users);
  const RowsIn steps = steps_.slice(subcarrier * users, users);
  HWY_DYNAMIC_DISPATCH(decide)(layout(), values, pilots, steps, variances, sent);
}

HWY_EXPORT(is_lost);
float SlidingSteps::mark_lost(Symbols& symbols) const {
  constexpr int kBlock = 32;
  constexpr float kLostSinr = 1e-3f;
  const Layout& frame = layout();
  int lost = 0;
  for (int first = 0; first < frame.subcarriers; first += kBlock) {
    const int count = std::min(kBlock, frame.subcarriers - first);
    const auto anchor = std::lower_bound(plan_.anchors.begin(), plan_.anchors.end(), first);
    if (anchor != plan_.anchors.end() && *anchor < first + count) continue;
    for (int user = 0; user < frame.users; ++user) {
      if (!HWY_DYNAMIC_DISPATCH(is_lost)(frame, symbols, user, first, count)) continue;
      lost += count;
      for (int symbol = 0; symbol < frame.symbols; ++symbol) {
        float* sinr = &symbols.sinr[symbols.index(user, symbol, first)];
        for (int i = 0; i < count; ++i) sinr[i] = std::min(sinr[i], kLostSinr);
      }
    }
  }
  return float(lost) / (frame.users * frame.subcarriers);
}

}  // namespace gr::mamimo
#endif
