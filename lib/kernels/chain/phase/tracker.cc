#include "kernels/chain/phase/tracker.h"

#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/chain/phase/tracker.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

// Sums the squared distances from the nearest points, in units of the noise. `by_symbol` and
// `by_subcarrier` each get the sums and then the counts.
void sum_misses(const float* real, const float* imag, const float* is_data, const float* sinr,
                int symbols, int padded, int bits, float* by_symbol, float* by_subcarrier) {
  const float unit = std::sqrt(1.5f / ((1 << bits) - 1));
  const Floats scale = all(0.5f / unit), last = all((1 << (bits / 2 - 1)) - 1), zero = hn::Zero(df);
  const auto miss = [&](const float* from) MAMIMO_LAMBDA {
    const Floats axis = hn::MulSub(hn::Abs(hn::Load(df, from)), scale, all(0.5f));
    return axis - hn::Min(hn::Round(axis), last);
  };
  std::fill_n(by_subcarrier, 2 * padded, 0.0f);
  for (int t = 0; t < symbols; ++t) {
    Complexes total = zeros();
    for (int lane = 0, at = t * padded; lane < padded; lane += kWidth, at += kWidth) {
      const Floats counts = hn::Load(df, is_data + at);
      const Floats missed = add_norm(zero, {miss(real + at), miss(imag + at)}) *
                            hn::Load(df, sinr + at) * all(4 * unit * unit);
      const Complexes own{hn::IfThenElseZero(counts > zero, missed), counts};
      total = total + own;
      store(load(by_subcarrier + lane, padded) + own, by_subcarrier + lane, padded);
    }
    by_symbol[t] = sum(total.re), by_symbol[symbols + t] = sum(total.im);
  }
}

void turn_row(float* real, float* imag, int padded, Complex factor) {
  for (int lane = 0; lane < padded; lane += kWidth) {
    const Complexes value = Complexes{hn::Load(df, real + lane), hn::Load(df, imag + lane)};
    const Complexes turned = value * all(factor);
    hn::Store(turned.re, df, real + lane), hn::Store(turned.im, df, imag + lane);
  }
}

// For one chunk of detected values: the values that were received, and their precision.
void observe_chunk(const float* real, const float* imag, const float* sinr, const float* pilots,
                   float* weights, int padded, float* values) {
  const Floats zero = hn::Zero(df);
  for (int lane = 0; lane < kLanes; lane += kWidth) {
    const Complexes pilot = load(pilots + lane, padded);
    const Floats gain = hn::Load(df, weights + padded + lane);
    const auto is_data = gain > zero, counts = hn::Or(is_data, add_norm(zero, pilot) > zero);
    const Floats scale = hn::IfThenElse(is_data, gain, all(1));
    const auto received = [&](const float* from, Floats under) MAMIMO_LAMBDA {
      const Floats value = hn::Load(df, from + lane);
      return hn::IfThenElseZero(counts,
                                hn::MulAdd(value, scale, hn::IfThenElseZero(is_data, under)));
    };
    store({received(real, pilot.re), received(imag, pilot.im)}, values + lane, padded);
    const Floats precision = hn::Load(df, sinr + lane) / (scale * scale);
    hn::Store(hn::IfThenElseZero(counts, precision), df, weights + lane);
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(sum_misses);
HWY_EXPORT(turn_row);
HWY_EXPORT(observe_chunk);

namespace {

// Replaces each sum by the factor on the noise. Returns what these cost, which is 0 if all are 1.
float excess(float* sums, int size) {
  float cost = 0;
  for (int i = 0; i < size; ++i) {
    const float count = sums[size + i], over = sums[i] - 1.5f * count;
    sums[i] = over > 0 && over * over > 36 * count ? sums[i] / count : 1;
    if (sums[i] > 1) cost += count * std::log(sums[i]);
  }
  return cost;
}

}  // namespace

void doubt_outliers(const float* real, const float* imag, const float* is_data, int symbols,
                    int padded, int bits, float* sinr) {
  Aligned<float> by_subcarrier(2 * padded);
  std::vector<float> by_symbol(2 * symbols);
  bool symbols_first = false;
  for (int round = 0; round < 2; ++round) {
    HWY_DYNAMIC_DISPATCH(sum_misses)
    (real, imag, is_data, sinr, symbols, padded, bits, by_symbol.data(), by_subcarrier.data());
    const float rows = excess(by_symbol.data(), symbols);
    const float columns = excess(by_subcarrier.data(), padded);
    if (rows == 0 && columns == 0) return;
    symbols_first = round ? !symbols_first : rows > 0 && (columns == 0 || rows <= columns);
    for (int t = 0; t < symbols; ++t) {
      float* row = sinr + t * padded;
      for (int k = 0; k < padded; ++k) row[k] /= symbols_first ? by_symbol[t] : by_subcarrier[k];
    }
  }
}

void MotionLog::add(const std::vector<UserMotion>& frame) {
  const std::lock_guard lock(mutex_);
  totals_.resize(frame.size());
  for (size_t user = 0; user < frame.size(); ++user) {
    UserMotion& total = totals_[user];
    const NeighbourLeakage& leakage = frame[user].leakage;
    total.frames += 1, total.slopes += frame[user].slopes;
    total.leakage.sum += leakage.sum;
    total.leakage.energy += leakage.energy, total.leakage.count += leakage.count;
  }
}

std::vector<UserMotion> MotionLog::totals() const {
  const std::lock_guard lock(mutex_);
  return totals_;
}

PhaseTracker::PhaseTracker(LayoutPtr layout, TrackingPlan plan, std::shared_ptr<MotionLog> log)
    : layout_(layout),
      plan_(std::move(plan)),
      log_(log),
      width_(plan_.chunks.size() / layout->users * kLanes),
      seen_(layout->users),
      turned_(layout->users),
      turns_(layout->users * layout->symbols, 1),
      motion_(layout->users) {
  const Layout& frame = *layout;
  const int padded = round_up(frame.subcarriers, kLanes);
  is_data_.resize(frame.users * frame.symbols * padded);
  for (int row = 0; row < frame.users * frame.symbols; ++row) {
    const int user = row / frame.symbols, t = row % frame.symbols;
    const float* gains = &frame.data_gain[row * frame.subcarriers];
    for (int k = 0; k < frame.subcarriers; ++k) {
      const Complex pilot = frame.pilots[row * frame.subcarriers + k];
      is_data_[row * padded + k] = gains[k] > 0;
      if (gains[k] == 0 || pilot == Complex()) continue;
      under_.resize(is_data_.size());
      under_[row * padded + k] =
          pilot * frame.pilot_scrambling[t * frame.subcarriers + k] / gains[k];
    }
    Observed& seen = seen_[user];
    if (t == 0) {
      seen.reset(frame.symbols, width_);
      seen.bits = frame.transports[user].bits_per_symbol;
      seen.reference = plan_.references[user], seen.real_only = plan_.real_only;
    }
    for (int i = 0; i < width_; ++i) {
      const int k = plan_.chunks[(user * width_ + i) / kLanes] + i % kLanes;
      seen.pilots.view().set(t, i, plan_.pilots[row * width_ + i]);
      if (k >= frame.subcarriers || gains[k] == 0) continue;
      seen.weights.view().set(t, i, {0, gains[k]});
      if (plan_.real_only) seen.weights.view().set(t + 1, i, {0, gains[k]});
    }
  }
}

void PhaseTracker::observe(const Symbols& symbols, int user) {
  Observed& seen = seen_[user];
  for (int t = 0; t < symbols.symbols; ++t) {
    for (int i = 0; i < width_; i += kLanes) {
      const size_t at = symbols.index(user, t, plan_.chunks[(user * width_ + i) / kLanes]);
      const auto chunk = [&](int row, const float* real, const float* imag) {
        HWY_DYNAMIC_DISPATCH(observe_chunk)
        (real, imag, &symbols.sinr[at], seen.pilots.view()[row] + i, seen.weights.view()[row] + i,
         width_, seen.values.view()[row] + i);
      };
      if (!plan_.real_only) {
        chunk(t, &symbols.real[at], &symbols.imag[at]);
      } else if (is_data_[symbols.index(user, t)]) {
        chunk(t, &symbols.real[at], &symbols.real[at + symbols.padded()]);
        chunk(t + 1, &symbols.imag[at], &symbols.imag[at + symbols.padded()]);
      }
    }
  }
}

bool PhaseTracker::measure(const Symbols& symbols) {
  bool any = false;
  for (int user = 0; user < symbols.users; ++user) {
    observe(symbols, user);
    any |= turned_[user] = follow_phase(seen_[user], phases_);
    motion_[user].slopes += phases_.slope;
    Complex* turns = &turns_[user * symbols.symbols];
    for (float angle : phases_.angles) *turns++ = turned_[user] ? std::polar(1.0f, angle) : 1;
  }
  return any;
}

void PhaseTracker::turn_back(Symbols& symbols) const {
  const int padded = symbols.padded();
  const auto turn = [&](float* real, float* imag, int row) {
    HWY_DYNAMIC_DISPATCH(turn_row)(real, imag, padded, std::conj(turns_[row]));
  };
  for (int row = 0; row < symbols.users * symbols.symbols; ++row) {
    if (!turned_[row / symbols.symbols]) continue;
    float *real = &symbols.real[row * padded], *imag = &symbols.imag[row * padded];
    if (!plan_.real_only) {
      turn(real, imag, row);
    } else if (is_data_[row * padded]) {
      turn(real, real + padded, row), turn(imag, imag + padded, row + 1);
    }
    for (int k = 0; k < padded && !under_.empty(); ++k) {
      const Complex change = under_[row * padded + k] * (std::conj(turns_[row]) - 1.0f);
      real[k] += change.real(), imag[k] += change.imag();
    }
  }
}

void PhaseTracker::doubt(Symbols& symbols) const {
  for (int user = 0; user < symbols.users; ++user) {
    const size_t at = symbols.index(user, 0);
    doubt_outliers(&symbols.real[at], &symbols.imag[at], &is_data_[at], symbols.symbols,
                   symbols.padded(), seen_[user].bits, &symbols.sinr[at]);
  }
}

void PhaseTracker::finish() {
  for (size_t user = 0; log_ && !plan_.real_only && user < motion_.size(); ++user) {
    add_neighbour_leakage(seen_[user], motion_[user].leakage);
  }
  if (log_) log_->add(motion_);
  motion_.assign(motion_.size(), {});
}

}  // namespace gr::mamimo
#endif
