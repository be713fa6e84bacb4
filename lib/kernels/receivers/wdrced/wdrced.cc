// The recursions are independent, so each gets a lane, and no step needs a sum across lanes.
#include "kernels/receivers/wdrced/wdrced.h"

#include <utility>

#include "kernels/core/algebra.h"
#include "kernels/chain/noise.h"
#include "kernels/coding/qam.h"
#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/receivers/wdrced/wdrced.cc"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {
namespace {

constexpr int kRefresh = 64;

// Complex values, one for each subcarrier of a tile.
struct Lanes {
  float* data;
  HWY_INLINE Complexes operator[](int i) const { return load(data + i * 2 * kWidth); }
  HWY_INLINE void set(int i, Complexes value) const { store(value, data + i * 2 * kWidth); }
  HWY_INLINE Lanes from(int i) const { return {data + i * 2 * kWidth}; }
};

// The recursions of the subcarriers from `first` on. Levels are in units of the noise.
class Tile {
 public:
  static size_t floats_for(int users, int padded) {
    return size_t{2} * kLanes * ((users + 1) * padded + 2 * users * users + 6 * users);
  }

  Tile(const Layout& layout, Wdrced::State& state, const Rows& grid, int slot, int first)
      : layout_(layout),
        s_(state),
        grid_(grid),
        slot_(slot),
        first_(first),
        count_(std::min(kWidth, layout.subcarriers - first)),
        users_(layout.users),
        antennas_(grid.antennas()),
        scale_(1 / std::sqrt(state.estimate.noise)) {
    Lanes next{s_.memory.data()};
    const auto take = [&](int count) { return std::exchange(next, next.from(count)); };
    received_ = take(grid.padded()), channel_ = take(users_ * antennas_);
    inverse_ = take(users_ * users_), spread_ = take(users_ * users_);
    for (Lanes* each : {&matched_, &sent_, &towards_, &gain_, &left_, &right_})
      *each = take(users_);
  }

  void run(Symbols& out) {
    start();
    const Floats largest = doubt();
    int step = 0;
    for (int symbol : s_.data_symbols) {
      if (step++ % kRefresh == 0 || !s_.variant.two_stage) invert();
      read(symbol);
      decide(symbol, out);
      update_spread(largest);
      update_channel();
    }
    for (int i = 0; i < users_ * antennas_; ++i) {
      const float* values = channel_.from(i).data;
      const RowsOut rows =
          s_.estimate.rows.slice(i / antennas_ * layout_.subcarriers + first_, count_);
      for (int k = 0; k < count_; ++k)
        rows.set(k, i % antennas_, Complex(values[k], values[kWidth + k]) / scale_);
    }
  }

 private:
  Lanes column(int user) const { return channel_.from(user * antennas_); }

  // value(subcarrier) for each lane; 0 beyond the band.
  template <class Value>
  HWY_INLINE Complexes gather(Value value) const {
    Complex values[kWidth];
    for (int k = 0; k < count_; ++k) values[k] = value(first_ + k);
    return load_interleaved(values);
  }
  HWY_INLINE Complex pilot(int user, int place) const {
    return layout_.pilots[user * layout_.places() + place] * layout_.scrambling_in(slot_)[place];
  }

  // Transposes one symbol of the grid into received_.
  void read(int symbol) {
    const RowsIn rows = grid_.slice(symbol * layout_.subcarriers + first_, count_);
    HWY_ALIGN float square[kWidth * kWidth];
    for (int lane = 0; lane < antennas_; lane += kWidth) {
      for (int part = 0; part < 2; ++part) {
        for (int k = 0; k < kWidth; ++k) {
          const float* from = rows[std::min(k, count_ - 1)] + part * rows.padded + lane;
          __builtin_prefetch(from + layout_.subcarriers * rows.stride);
          hn::Store(hn::Load(df, from) * all(scale_), df, square + k * kWidth);
        }
        transpose(square);
        for (int m = 0; m < kWidth; ++m) {
          hn::Store(hn::Load(df, square + m * kWidth), df,
                    received_.from(lane + m).data + part * kWidth);
        }
      }
    }
  }

  // Phase I.
  void start() {
    for (int i = 0; i < users_ * users_; ++i) {
      spread_.set(
          i, gather([&](int k) { return std::conj(s_.pilot_inverse[k * users_ * users_ + i]); }));
    }
    for (int i = 0; i < users_ * antennas_; ++i) channel_.set(i, zeros());
    for (int symbol : s_.pilot_symbols) {
      read(symbol);
      const int row = symbol * layout_.subcarriers;
      for (int u = 0; u < users_; ++u) {
        sent_.set(u, gather([&](int k) { return s_.has_data[row + k] ? 0 : pilot(u, row + k); }));
      }
      for (int u = 0; u < users_; ++u) {
        Complexes weight = zeros();
        for (int v = 0; v < users_; ++v)
          weight = add_conj_product(weight, sent_[v], spread_[v * users_ + u]);
        for (int m = 0; m < antennas_; ++m)
          column(u).set(m, add_product(column(u)[m], received_[m], weight));
      }
    }
    for (int u = 0; u < users_; ++u) {
      Floats seen = hn::Zero(df);
      for (int m = 0; m < antennas_; ++m) seen = add_norm(seen, column(u)[m]);
      seen = seen / all(antennas_) + all(1e-20f);
      const Floats gain = hn::Max(all(1) - spread_[u * users_ + u].re / seen, all(0.1f));
      for (int m = 0; m < antennas_; ++m) column(u).set(m, column(u)[m] * gain);
      gain_.set(u, {hn::Sqrt(gain), hn::Zero(df)});
    }
    for (int i = 0; i < users_ * users_; ++i) {
      spread_.set(i, spread_[i] * (gain_[i / users_].re * gain_[i % users_].re));
    }
  }

  HWY_INLINE Complexes inner(Lanes a, Lanes b, int count) const {
    Complexes by_real = zeros(), by_imag = zeros();
    for (int i = 0; i < count; ++i) {
      by_real = add_product(by_real, b[i], a[i].re), by_imag = add_product(by_imag, b[i], a[i].im);
    }
    return {by_real.re + by_imag.im, by_real.im - by_imag.re};
  }

  // matched_ = H^H received_, for the users from `first` on.
  template <int kCount>
  void match(int first) const {
    for (; takes_whole(users_ - first, kCount); first += kCount) {
      Complexes totals[kCount];
      MAMIMO_UNROLL
      for (int i = 0; i < kCount; ++i) totals[i] = zeros();
      for (int m = 0; m < antennas_; ++m) {
        const Complexes value = load_once(received_.from(m).data);
        MAMIMO_UNROLL
        for (int i = 0; i < kCount; ++i)
          totals[i] = add_conj_product(totals[i], load_once(column(first + i).from(m).data), value);
      }
      MAMIMO_UNROLL
      for (int i = 0; i < kCount; ++i) matched_.set(first + i, totals[i]);
    }
    if constexpr (kCount > 1) match<kCount - 1>(first);
  }

  // out = matrix * in, for a Hermitian matrix.
  HWY_INLINE void apply(Lanes matrix, Lanes in, Lanes out) const {
    for (int u = 0; u < users_; ++u) {
      Complexes total = zeros();
      for (int v = 0; v < users_; ++v) total = add_product(total, matrix[u * users_ + v], in[v]);
      out.set(u, total);
    }
  }

  // inverse_ = (H^H H + I)^-1, by Gauss-Jordan elimination.
  void invert() {
    for (int u = 0; u < users_; ++u) {
      for (int v = 0; v <= u; ++v) {
        Complexes product = inner(column(u), column(v), antennas_);
        if (u == v) product.re += all(1);
        inverse_.set(v * users_ + u, conj(product));
        inverse_.set(u * users_ + v, product);
      }
    }
    for (int k = 0; k < users_; ++k) {
      const Lanes pivot = inverse_.from(k * users_);
      const Floats scale = all(1) / hn::Max(pivot[k].re, all(1));
      pivot.set(k, all(Complex(1)));
      for (int v = 0; v < users_; ++v) pivot.set(v, pivot[v] * scale);
      for (int u = 0; u < users_; ++u) {
        if (u == k) continue;
        const Lanes row = inverse_.from(u * users_);
        const Complexes factor = row[k];
        row.set(k, zeros());
        for (int v = 0; v < users_; ++v) row.set(v, sub_product(row[v], factor, pivot[v]));
      }
    }
  }

  HWY_INLINE Floats doubt() const {
    Floats trace = all(1e-30f);
    for (int u = 0; u < users_; ++u) trace += spread_[u * users_ + u].re;
    return trace;
  }

  // Writes the soft output, the decisions to sent_, and their weights to gain_.
  void decide(int symbol, Symbols& out) {
    match<4>(0);
    apply(inverse_, matched_, sent_);
    const Floats noise = all(1) + doubt();
    const int row = symbol * layout_.subcarriers;
    for (int u = 0; u < users_; ++u) {
      const Floats variance = inverse_[u * users_ + u].re,
                   bias = hn::Max(all(1) - variance, all(1e-6f));
      const Complexes value = sent_[u] * (all(1) / bias);
      const size_t at = out.index(u, symbol, first_);
      hn::Store(value.re, df, &out.real[at]);
      hn::Store(value.im, df, &out.imag[at]);
      hn::Store(bias / (variance * noise), df, &out.sinr[at]);

      const int bits = layout_.transports[u].bits_per_symbol;
      const float unit = qam_unit(bits), half = 1 << (bits / 2 - 1);
      const auto nearest = [&](Floats x) HWY_ATTR {
        const Floats cell = hn::Floor(x * all(0.5f / unit));
        return hn::MulAdd(hn::Min(hn::Max(cell, all(-half)), all(half - 1)), all(2 * unit),
                          all(unit));
      };
      Complexes decided = {nearest(value.re), nearest(value.im)};
      Floats distance = add_norm(hn::Zero(df), value - decided);
      if (!s_.all_data[symbol]) {
        const float* gains = &layout_.data_gain[u * layout_.places() + row];
        const Floats is_data = gather([&](int k) { return gains[k] > 0; }).re;
        decided = decided * is_data +
                  gather([&](int k) { return s_.has_data[row + k] ? pilot(u, row + k) : 0; });
        distance *= is_data;
      }
      sent_.set(u, decided);
      Floats weight = all(s_.variant.weighted ? 0.5f : 1.0f);
      // tanh(1 / distance) is 1 in float32 unless the value lies far outside its cell.
      if (s_.variant.weighted && !hn::AllTrue(df, distance < all(0.11f))) {
        weight *= hn::Tanh(df, all(1) / hn::Max(distance, all(0.05f)));
      }
      gain_.set(u, {weight, hn::Zero(df)});
    }
  }

  // Turns the weights in gain_ into the weighted Kalman gain, and updates P.
  void update_spread(Floats largest) {
    const bool diagonal = s_.variant.diagonal;
    if (!diagonal) apply(spread_, sent_, towards_);
    for (int u = 0; diagonal && u < users_; ++u)
      towards_.set(u, sent_[u] * spread_[u * users_ + u].re);
    const Floats share = all(1) / (all(1) + inner(sent_, towards_, users_).re);
    for (int u = 0; u < users_; ++u) gain_.set(u, conj(towards_[u]) * (share * gain_[u].re));
    const auto each = [&](auto visit) HWY_ATTR {
      for (int u = 0; u < users_; ++u) {
        for (int v = diagonal ? u : 0; v < (diagonal ? u + 1 : users_); ++v)
          visit(u * users_ + v, u, v);
      }
    };
    each([&](int i, int u, int v)
             HWY_ATTR { spread_.set(i, sub_product(spread_[i], towards_[u], gain_[v])); });
    if (s_.variant.forgetting == 1) return;
    const Floats growth = hn::Min(all(1 / s_.variant.forgetting), largest / doubt());
    each([&](int i, int, int) HWY_ATTR { spread_.set(i, spread_[i] * growth); });
  }

  // Replaces received_ by the error, and adds error * gain to the channel.
  void update_channel() {
    subtract_from<4>(0);
    if (s_.variant.two_stage) match<4>(0);
    for (int u = 0; u < users_; ++u) {
      const Lanes own = column(u);
      const Complexes gain = gain_[u];
      for (int m = 0; m < antennas_; ++m) own.set(m, add_product(own[m], received_[m], gain));
    }
    if (s_.variant.two_stage) update_inverse();
  }

  template <int kCount>
  HWY_INLINE void subtract_from(int m) {
    for (; m + kCount <= antennas_; m += kCount) {
      Complexes errors[kCount];
      MAMIMO_UNROLL
      for (int i = 0; i < kCount; ++i) errors[i] = received_[m + i];
      for (int u = 0; u < users_; ++u) {
        MAMIMO_UNROLL
        for (int i = 0; i < kCount; ++i)
          errors[i] = sub_product(errors[i], column(u)[m + i], sent_[u]);
      }
      MAMIMO_UNROLL
      for (int i = 0; i < kCount; ++i) received_.set(m + i, errors[i]);
    }
    if constexpr (kCount > 1) subtract_from<1>(m);
  }

  // The Gram grows by a b^H + b a^H, with a = gain^H and b = H^H e + |e|^2 a / 2. So the paper's
  // two stages are one update of rank 2, which never passes through a matrix that is not a Gram.
  void update_inverse() {
    const Lanes a = towards_, b = matched_;
    const Floats half = inner(received_, received_, antennas_).re * all(0.5f);
    for (int u = 0; u < users_; ++u) {
      a.set(u, conj(gain_[u]));
      b.set(u, add_product(b[u], a[u], half));
    }
    apply(inverse_, a, left_);
    apply(inverse_, b, right_);
    const Floats aa = inner(a, left_, users_).re, bb = inner(b, right_, users_).re;
    Complexes ab = inner(a, right_, users_);
    ab.re += all(1);
    const Floats scale = all(1) / add_norm(hn::Neg(aa * bb), ab);
    for (int u = 0; u < users_; ++u) {
      const Complexes by_left = (right_[u] * conj(ab) - left_[u] * bb) * scale;
      const Complexes by_right = (left_[u] * ab - right_[u] * aa) * scale;
      for (int v = 0; v <= u; ++v) {
        Complexes value = sub_product(inverse_[u * users_ + v], by_left, conj(left_[v]));
        value = sub_product(value, by_right, conj(right_[v]));
        if (u == v) value.im = hn::Zero(df);
        inverse_.set(v * users_ + u, conj(value));
        inverse_.set(u * users_ + v, value);
      }
    }
  }

  const Layout& layout_;
  Wdrced::State& s_;
  const Rows& grid_;
  const int slot_, first_, count_, users_, antennas_;
  const float scale_;
  Lanes received_, channel_, inverse_, spread_, matched_, sent_, towards_, gain_, left_, right_;
};

}  // namespace

void recurse(const Layout& layout, Wdrced::State& state, const Rows& grid, int slot, Symbols& out) {
  state.memory.resize(Tile::floats_for(layout.users, grid.padded()));
  for (int first = 0; first < layout.subcarriers; first += kWidth) {
    Tile(layout, state, grid, slot, first).run(out);
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

Wdrced::Wdrced(LayoutPtr frame, std::vector<Complex> pilot_inverse, WdrcedVariant variant)
    : Equalizer(frame) {
  state_.variant = variant;
  state_.pilot_inverse = std::move(pilot_inverse);
  std::vector<int> senders(frame->places());
  for (size_t i = 0; i < frame->data_gain.size(); ++i)
    senders[i % senders.size()] += frame->data_gain[i] > 0;
  state_.has_data.assign(senders.begin(), senders.end());
  for (int symbol = 0; symbol < frame->symbols; ++symbol) {
    const int* row = &senders[symbol * frame->subcarriers];
    const auto [least, most] = std::minmax_element(row, row + frame->subcarriers);
    if (*least == 0) state_.pilot_symbols.push_back(symbol);
    if (*most > 0) state_.data_symbols.push_back(symbol);
    state_.all_data.push_back(*least == frame->users);
  }
  state_.estimate.terms = 1;
  state_.estimate.time_weights.assign(frame->users * frame->symbols, 1);
  state_.estimate.error.assign(frame->users * frame->symbols, 0);
}

HWY_EXPORT(recurse);
void Wdrced::run(const Rows& grid, const Band& band, Symbols& symbols) {
  const int slot = band.slot;
  const Layout& frame = layout();
  const RowsIn middle = grid.slice(frame.symbols / 2 * frame.subcarriers, frame.subcarriers);
  const float signal = inner_product(middle, middle).real() / (middle.count * grid.antennas());
  Estimate& estimate = state_.estimate;
  estimate.noise = std::max({blind_noise(frame, grid).value_or(0), 1e-5f * signal, 1e-30f});
  estimate.antenna_weights.assign(grid.antennas(), 1);
  estimate.rows.resize(frame.users * frame.subcarriers, grid.antennas());
  symbols.resize(frame);
  HWY_DYNAMIC_DISPATCH(recurse)(frame, state_, grid, slot, symbols);
}

}  // namespace gr::mamimo
#endif
