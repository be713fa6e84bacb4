// A block has many more symbols than users, so here the symbols fill the lanes.
#include "kernels/receivers/miced/coherence.h"

#include <stdexcept>

#include "kernels/core/algebra.h"
#include "kernels/receivers/miced/hermitian.h"
#include "kernels/core/matrix.h"
#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/receivers/miced/coherence.cc"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

// The sums over a row of |value|^2 times the real and the imaginary parts of `weights`.
Complex weighted_power(const float* values, const float* weights, int padded) {
  Complexes total = zeros();
  for (int lane = 0; lane < padded; lane += kWidth) {
    const Floats power = add_norm(hn::Zero(df), load(values + lane, padded));
    total = add_product(total, load(weights + lane, padded), power);
  }
  return {sum(total.re), sum(total.im)};
}

float real_sum(const float* values, int padded) {
  Floats total = hn::Zero(df);
  for (int lane = 0; lane < padded; lane += kWidth) total += hn::Load(df, values + lane);
  return sum(total);
}

// values = (values - pilots) * the imaginary parts of `places`.
void keep_data(float* values, const float* pilots, const float* places, int padded) {
  for (int lane = 0; lane < padded; lane += kWidth) {
    const Complexes data = load(values + lane, padded) - load(pilots + lane, padded);
    store(data * hn::Load(df, places + padded + lane), values + lane, padded);
  }
}

// The mean squared distance from each value to the level that was sent on one axis. The levels are
// the odd numbers between -kLevels and kLevels.
template <int kLevels>
HWY_INLINE Floats likely_miss(Floats value, Floats sharpness) {
  if constexpr (kLevels == 2) {
    const Floats apart = hn::Abs(value) - all(1), further = hn::Abs(value) * all(4);
    const Floats odds = hn::Exp(df, hn::Max(hn::Neg(further) * sharpness, all(-40)));
    return hn::MulAdd(apart, apart, further * odds / (all(1) + odds));
  }
  Floats misses[kLevels], least = all(INFINITY), total = hn::Zero(df), weighted = total;
  MAMIMO_UNROLL
  for (int i = 0; i < kLevels; ++i) {
    const Floats apart = value - all(2 * i + 1 - kLevels);
    misses[i] = apart * apart, least = hn::Min(least, misses[i]);
  }
  for (int i = 0; i < kLevels; ++i) {
    const Floats chance = hn::Exp(df, hn::Max((least - misses[i]) * sharpness, all(-40)));
    total += chance, weighted = hn::MulAdd(chance, misses[i], weighted);
  }
  return weighted / total;
}

template <int kLevels>
float likely_misses(const float* values, const float* places, int padded, float noise) {
  const float unit = 1.5f / (kLevels * kLevels - 1);
  const Floats scale = all(1 / std::sqrt(unit)), sharpness = all(unit / noise);
  Floats total = hn::Zero(df);
  for (int lane = 0; lane < padded; lane += kWidth) {
    const Complexes value = load(values + lane, padded) * scale;
    const Floats miss =
        likely_miss<kLevels>(value.re, sharpness) + likely_miss<kLevels>(value.im, sharpness);
    total = hn::MulAdd(miss, hn::Load(df, places + lane), total);
  }
  return sum(total) * unit;
}

// The expected energy of the noise on the places with data, if its power is `noise`.
float noise_energy(const float* values, const float* places, int padded, int bits, float noise) {
  constexpr decltype(&likely_misses<2>) kByBits[] = {likely_misses<2>, likely_misses<4>,
                                                     likely_misses<8>, likely_misses<16>};
  return kByBits[bits / 2 - 1](values, places, padded, noise);
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(weighted_power);
HWY_EXPORT(real_sum);
HWY_EXPORT(keep_data);
HWY_EXPORT(noise_energy);

namespace {

constexpr float kLeastDoubt = 1e-4f, kLeastDisturbance = 1e-9f;
constexpr int kNoiseSteps = 3;

class BlockEqualizer : public AidedEqualizer {
 public:
  BlockEqualizer(LayoutPtr frame, int antennas, BlockCombiner combiner,
                 std::shared_ptr<Covariances> covariances)
      : AidedEqualizer(frame),
        users_(frame->users),
        length_(frame->symbols),
        blocks_(frame->subcarriers),
        antennas_(antennas),
        combiner_(combiner),
        covariances_(covariances),
        received_(blocks_ * antennas, length_),
        counts_(blocks_ * users_),
        doubts_(blocks_ * users_),
        data_power_(blocks_ * users_),
        pilot_energy_(users_),
        small_(users_ * users_),
        coupling_(users_ * users_),
        wide_(users_ * antennas) {
    for (Rows* rows : {&pilots_, &mean_, &variance_, &places_, &values_}) {
      rows->resize(blocks_ * users_, length_);
    }
    for (Rows* rows : {&seen_.values, &channel_, &whitened_, &combiners_}) {
      rows->resize(blocks_ * users_, antennas);
    }
    despreading_.resize(users_, length_);
    sinr_.resize(static_cast<size_t>(blocks_) * users_ * values_.padded());
    seen_.gram.resize(blocks_ * users_ * users_);
    double on_data = 0, data = 0;
    each_place([&](int at, int row, int t) {
      const float gain = frame->data_gain[at];
      places_.view().set(row, t, gain > 0 ? Complex(1, 1 / gain) : 0);
      variance_.view().set(row, t, {0, gain * gain});
      counts_[row] += gain > 0, data += gain > 0, data_power_[row] += gain * gain;
      pilot_energy_[row % users_] += std::norm(frame->pilots[at]) / blocks_;
      on_data += gain > 0 ? std::norm(frame->pilots[at]) : 0;
    });
    pilot_on_data_ = on_data / data;
    for (int row = 0; row < blocks_ * users_; ++row) {
      data_power_[row] = counts_[row] ? data_power_[row] / counts_[row] : 1;
      counts_[row] = std::max(counts_[row], 1);
    }
  }

  void run(const Rows& grid, const Band& band, Symbols& symbols) override {
    const int slot = band.slot;
    if (grid.antennas() != antennas_) {
      throw std::invalid_argument("the grid has other antennas than the equalizer was made for");
    }
    double energy = 0;
    for (int t = 0; t < length_; ++t) {
      const RowsIn rows = grid.slice(t * blocks_, blocks_);
      energy += inner_product(rows, rows).real();
    }
    level_ = energy > 0 ? std::sqrt(energy / grid.count() / antennas_) : 1;
    covariances_->prepare(grid, level_, received_);
    if (slot != slot_ || !turns_.empty()) {
      slot_ = slot, turns_.clear();
      set_pilots();
    }
    run_turned(symbols);
  }

  void turn(const Band&, const std::vector<Complex>& turns) override {
    turns_.resize(turns.size(), 1);
    for (size_t i = 0; i < turns.size(); ++i) turns_[i] *= turns[i];
    set_pilots();
  }

  bool run_turned(Symbols& symbols) override {
    mean_ = pilots_;
    const RowsOut variance = variance_.view();
    for (int row = 0; row < variance.count; ++row) {
      std::copy_n(variance[row] + variance.padded, length_, variance[row]);
    }
    equalize(false, symbols);
    return true;
  }

  void refine(const Rows&, const Band&, const Beliefs& beliefs, const Beliefs&,
              Symbols& symbols) override {
    const RowsOut mean = mean_.view(), variance = variance_.view();
    each_place([&](int at, int row, int t) {
      mean.set(row, t, turned(beliefs.mean[at], row, t));
      variance[row][t] = beliefs.variance[at];
    });
    equalize(true, symbols);
  }

  std::optional<Estimate> estimate(const Band&) const override {
    if (slot_ < 0) return {};
    Estimate result;
    result.terms = 1;
    result.rows.resize(users_ * blocks_, antennas_);
    for (int k = 0; k < users_; ++k) {
      covariances_->to_antennas(channel_.slice(k, blocks_, users_), level_,
                                result.rows.slice(k * blocks_, blocks_));
    }
    result.time_weights = turns_;
    result.time_weights.resize(users_ * length_, 1);
    result.error.assign(users_ * length_, covariances_->error * level_ * level_);
    result.noise = covariances_->noise * level_ * level_;
    result.antenna_weights.assign(antennas_, 1);
    return result;
  }

 private:
  // visit(the index in [user][symbol][subcarrier], the row in [block][user], the symbol).
  template <class Visit>
  void each_place(Visit visit) const {
    for (int k = 0; k < users_; ++k) {
      for (int block = 0; block < blocks_; ++block) {
        const int first = k * length_ * blocks_ + block, row = block * users_ + k;
        for (int t = 0; t < length_; ++t) visit(first + t * blocks_, row, t);
      }
    }
  }

  Complex turned(Complex value, int row, int t) const {
    return turns_.empty() ? value : value * turns_[row % users_ * length_ + t];
  }

  void set_pilots() {
    const Complex* scrambling = layout().scrambling_in(slot_);
    each_place([&](int at, int row, int t) {
      const Complex pilot = layout().pilots[at] * scrambling[at % layout().places()];
      pilots_.view().set(row, t, turned(pilot, row, t));
    });
  }

  RowsOut of(Rows& rows, int block) const { return rows.slice(block * users_, users_); }
  RowsIn received(int block) const { return received_.slice(block * antennas_, antennas_); }

  // Leaves the inverse of `matrix` plus loading(user) on its diagonal in small_, transposed.
  template <class Loading>
  MatrixView<Complex> inverse(const Complex* matrix, Loading loading) {
    exact_.reset(users_, users_);
    for (int i = 0; i < users_; ++i) {
      for (int j = 0; j < i; ++j) exact_.add(i, j, matrix[i * users_ + j]);
      exact_.add(i, i, (matrix[i * users_ + i].real() + loading(i)) * (1 + 1e-6));
    }
    invert(exact_);
    for (int i = 0; i < users_; ++i) {
      for (int j = 0; j < users_; ++j) small_[j * users_ + i] = Complex(exact_.at(i, j));
    }
    return {small_.data(), users_};
  }

  Complex* inner(RowsIn left, RowsIn right, std::vector<Complex>& out) const {
    std::fill(out.begin(), out.end(), 0);
    add_inner_products(left, right, out.data());
    return out.data();
  }

  void equalize(bool decoded, Symbols& symbols) {
    symbols.resize(layout());
    observe(decoded && combiner_ == BlockCombiner::lmmse);
    covariances_->estimate(seen_, channel_);
    find_combiners();
    covariances_->disturb(combiners_.view(), whitened_.view());
    for (int block = 0; block < blocks_; ++block) combine(block);
    const RowsIn values = values_.view();
    for (int k = 0; k < users_; ++k) {
      const auto write = [&](const float* from, ptrdiff_t step, Aligned<float>& plane) {
        transpose_plane(from, users_ * step, blocks_, length_, &plane[symbols.index(k, 0)],
                        symbols.padded());
      };
      write(values[k], values.stride, symbols.real);
      write(values[k] + values.padded, values.stride, symbols.imag);
      write(&sinr_[k * values.padded], values.padded, symbols.sinr);
    }
  }

  void observe(bool maximizes) {
    const int kinds = 2 * users_ + 2;
    seen_.leakage.assign(users_ * kinds, 0);
    seen_.doubt.assign(users_, 0);
    for (int block = 0; block < blocks_; ++block) {
      const RowsIn mean = of(mean_, block), variance = of(variance_, block);
      const RowsOut despreading = despreading_.view();
      Complex* gram = &seen_.gram[block * users_ * users_];
      gram_matrix(mean, 1, 0, gram);
      float* doubts = &doubts_[block * users_];
      for (int k = 0; k < users_; ++k) {
        doubts[k] = HWY_DYNAMIC_DISPATCH(real_sum)(variance[k], variance.padded);
      }
      multiply(inverse(gram, [&](int k) { return maximizes ? doubts[k] : 0.0; }), mean,
               despreading);
      // This way round, the block is read once while the few short rows stay in the cache.
      const Complex* conjugates = inner(received(block), despreading, wide_);
      for (int k = 0; k < users_; ++k) {
        const RowsOut out = of(seen_.values, block);
        for (int m = 0; m < antennas_; ++m) out.set(k, m, std::conj(conjugates[m * users_ + k]));
      }
      if (!covariances_->learned()) inner(despreading, of(pilots_, block), coupling_);
      for (int k = 0; k < users_; ++k) {
        float* leakage = &seen_.leakage[k * kinds];
        for (int j = 0; j < users_; ++j) {
          const Complex sums =
              HWY_DYNAMIC_DISPATCH(weighted_power)(despreading[k], variance[j], variance.padded);
          leakage[j] += sums.real() / blocks_;
          leakage[2 * users_] += sums.imag() / (blocks_ * users_);
          if (!covariances_->learned()) {
            leakage[users_ + j] += std::norm(coupling_[k * users_ + j]) / blocks_;
          }
        }
        const RowsIn own = despreading.slice(k, 1);
        leakage[kinds - 1] += inner_product(own, own).real() / blocks_;
        seen_.doubt[k] += doubts[k] / blocks_;
        doubts[k] /= counts_[block * users_ + k];
      }
    }
    for (int k = 0; k < users_; ++k) {
      float *leakage = &seen_.leakage[k * kinds], outside = leakage[kinds - 1];
      for (int j = 0; j < users_; ++j) outside -= leakage[users_ + j] / pilot_energy_[j];
      leakage[2 * users_] += pilot_on_data_ * std::max(outside, 0.0f);
    }
  }

  void find_combiners() {
    if (combiner_ == BlockCombiner::mr) {
      combiners_ = channel_;
      return;
    }
    const bool cancels = combiner_ == BlockCombiner::lmmse;
    covariances_->whiten(channel_.view(), cancels, whitened_.view());
    for (int block = 0; block < blocks_; ++block) {
      const auto loading = [&](int k) {
        return cancels ? 1.0 / std::max(doubts_[block * users_ + k], kLeastDoubt) : 1.0;
      };
      const RowsIn whitened = of(whitened_, block);
      multiply(inverse(inner(of(channel_, block), whitened, coupling_), loading), whitened,
               of(combiners_, block));
    }
  }

  // whitened_ holds the combiners times the disturbance's covariance.
  void combine(int block) {
    const RowsIn combiners = of(combiners_, block), mean = of(mean_, block);
    const RowsOut values = of(values_, block);
    const float* doubts = &doubts_[block * users_];
    inner(combiners, of(channel_, block), coupling_);
    unpack(combiners, antennas_, wide_.data());
    expected_.resize(users_);
    for (int k = 0; k < users_; ++k) {
      const float gain = coupling_[k * users_ + k].real(), scale = gain > 1e-20f ? 1 / gain : 0;
      const RowsIn disturbed = whitened_.slice(block * users_ + k, 1);
      expected_[k] = inner_product(combiners.slice(k, 1), disturbed).real() * scale * scale;
      for (int j = 0; j < users_; ++j) {
        coupling_[k * users_ + j] *= -scale;
        if (j != k) expected_[k] += std::norm(coupling_[k * users_ + j]) * doubts[j];
      }
      for (int m = k * antennas_; m < (k + 1) * antennas_; ++m) wide_[m] = conj(wide_[m]) * scale;
    }
    for (int k = 0; k < users_; ++k) coupling_[k * users_ + k] = 0;
    multiply(MatrixView<Complex>{wide_.data(), antennas_}, received(block), values);
    multiply_add(MatrixView<Complex>{coupling_.data(), users_}, mean, values);
    for (int k = 0; k < users_; ++k) {
      const int row = block * users_ + k, padded = values.padded;
      const float *places = places_.view()[row], *power = variance_.view()[row] + padded;
      const bool useful = expected_[k] > 0;
      HWY_DYNAMIC_DISPATCH(keep_data)(values[k], pilots_.view()[row], places, padded);
      for (int t = 0; t < length_ && !turns_.empty(); ++t) {
        values.set(k, t, values.at(k, t) * std::conj(turns_[k * length_ + t]));
      }
      const float least = std::max(expected_[k] / data_power_[row], kLeastDisturbance);
      const int bits = layout().transports[k].bits_per_symbol;
      float noise = least, before = 0;
      for (int step = 0; step < kNoiseSteps && noise > before; ++step) {
        before = noise;
        const float energy =
            HWY_DYNAMIC_DISPATCH(noise_energy)(values[k], places, padded, bits, noise);
        noise = std::max(least, energy / counts_[row]);
      }
      const float quality = useful ? 1 / (noise * data_power_[row]) : 0;
      if (!useful) std::fill_n(values[k], 2 * padded, 0.0f);
      float* sinr = &sinr_[static_cast<size_t>(row) * padded];
      for (int t = 0; t < length_; ++t) sinr[t] = power[t] * quality;
    }
  }

  const int users_, length_, blocks_, antennas_;
  const BlockCombiner combiner_;
  const std::shared_ptr<Covariances> covariances_;
  int slot_ = -1;
  float level_ = 1, pilot_on_data_ = 0;
  Rows received_;
  // [block][user], with the symbols in the lanes. The last two hold two real values in each place:
  // the belief's variance and the data's power; 1 where there is data, and one over its gain.
  Rows pilots_, mean_, variance_, places_;
  Rows values_;                          // as those
  Aligned<float> sinr_;                  // [block][user][padded symbol]
  Rows despreading_;                     // [user] of one block
  Rows channel_, whitened_, combiners_;  // [block][user]
  Observation seen_;
  std::vector<int> counts_;        // [block][user]: its data places
  std::vector<float> doubts_;      // [block][user]: the mean variance on them
  std::vector<float> data_power_;  // [block][user]: the mean on them
  std::vector<float> pilot_energy_, expected_;
  std::vector<Complex> turns_;  // [user][symbol]; empty while no user has turned
  std::vector<Complex> small_, coupling_, wide_;
  Matrix exact_;
};

}  // namespace

std::shared_ptr<AidedEqualizer> make_block_equalizer(LayoutPtr layout, int antennas,
                                                     BlockCombiner combiner,
                                                     std::shared_ptr<Covariances> covariances) {
  return std::make_shared<BlockEqualizer>(layout, antennas, combiner, covariances);
}

}  // namespace gr::mamimo
#endif
