#include "kernels/chain/phase/tracker.h"

#include <numeric>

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
                int symbols, int padded, const Observed& seen, float* by_symbol,
                float* by_subcarrier) {
  const Floats zero = hn::Zero(df);
  std::fill_n(by_subcarrier, 2 * padded, 0.0f);
  for (int t = 0; t < symbols; ++t) {
    const int bits = seen.bits_in(t);
    const float unit = bits == 1 ? 1 : std::sqrt(1.5f / ((1 << bits) - 1));
    const Floats scale = all(0.5f / unit), last = all((1 << std::max(0, bits / 2 - 1)) - 1);
    const auto miss = [&](const float* from) MAMIMO_LAMBDA {
      const Floats axis = hn::MulSub(hn::Abs(hn::Load(df, from)), scale, all(0.5f));
      return axis - hn::Min(hn::Round(axis), last);
    };
    Complexes total = zeros();
    for (int lane = 0, at = t * padded; lane < padded; lane += kWidth, at += kWidth) {
      const Floats counts = hn::Load(df, is_data + at);
      const Floats across = bits == 1 ? hn::Load(df, imag + at) * scale : miss(imag + at);
      const Floats missed = add_norm(zero, {miss(real + at), across}) * hn::Load(df, sinr + at) *
                            all(4 * unit * unit);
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

// Lowers the SINR of one user's subcarriers and symbols whose values lie too far from the points.
// The planes are [symbol][padded], aligned; `is_data` holds 1 where there is data, and else 0.
void doubt_outliers(const float* real, const float* imag, const float* is_data, int symbols,
                    int padded, const Observed& seen, float* sinr) {
  Aligned<float> by_subcarrier(2 * padded);
  std::vector<float> by_symbol(2 * symbols);
  bool symbols_first = false;
  for (int round = 0; round < 2; ++round) {
    HWY_DYNAMIC_DISPATCH(sum_misses)
    (real, imag, is_data, sinr, symbols, padded, seen, by_symbol.data(), by_subcarrier.data());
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

// Up to half where the tracking pilots are, and the rest evenly over the user's data.
// Both arguments are [chunk], and count resource elements.
std::vector<int> choose_chunks(const std::vector<int>& data, const std::vector<int>& pilots,
                               int count) {
  const auto most_first = [](std::vector<int>& chunks, const std::vector<int>& amounts) {
    std::stable_sort(chunks.begin(), chunks.end(),
                     [&](int a, int b) { return amounts[a] > amounts[b]; });
  };
  std::vector<int> chosen(data.size()), others, useful;
  std::iota(chosen.begin(), chosen.end(), 0);
  most_first(chosen, pilots);
  chosen.resize(
      std::min<int>(count / 2, pilots.size() - std::count(pilots.begin(), pilots.end(), 0)));
  for (int chunk = 0; chunk < int(data.size()); ++chunk) {
    if (std::count(chosen.begin(), chosen.end(), chunk)) continue;
    others.push_back(chunk);
    if (data[chunk]) useful.push_back(chunk);
  }
  const size_t wanted = count - chosen.size();
  if (useful.size() < wanted) {
    most_first(others, data);
    useful.assign(others.begin(), others.begin() + wanted);
  }
  for (size_t i = 0; i < wanted; ++i)
    chosen.push_back(useful[(2 * i + 1) * useful.size() / (2 * wanted)]);
  std::sort(chosen.begin(), chosen.end());
  return chosen;
}

// The middle of a user's first pilots, in symbols.
float reference_of(const Layout& frame, int user) {
  double sum = 0, moment = 0;
  for (int t : frame.clusters[user][0]) {
    double energy = 1e-9;
    const Complex* const row = &frame.pilots[frame.index(user, t)];
    for (int k = 0; k < frame.subcarriers; ++k) energy += std::norm(row[k]);
    sum += energy;
    moment += energy * t;
  }
  return moment / sum;
}

}  // namespace

void MotionLog::add(int user, const UserMotion& frame) {
  const std::lock_guard lock(mutex_);
  totals_.resize(std::max<size_t>(totals_.size(), user + 1));
  UserMotion& total = totals_[user];
  total.frames += frame.frames;
  total.slopes += frame.slopes;
  total.leakage.sum += frame.leakage.sum;
  total.leakage.energy += frame.leakage.energy;
  total.leakage.count += frame.leakage.count;
}

std::vector<UserMotion> MotionLog::totals() const {
  const std::lock_guard lock(mutex_);
  return totals_;
}

void PhaseTracker::start(const LayoutPtr& layout) {
  constexpr int kChunks = 6;  // enough for the phase to cost under 0.05 dB
  slopes_.assign(layout->users, 0);
  if (layout == layout_) return;
  layout_ = layout;
  const int users = layout->users, padded = round_up(layout->subcarriers, kLanes);
  width_ = std::min(kChunks * kLanes, padded);
  seen_.resize(users);
  turned_.assign(users, 0);
  turns_.assign(users * layout->symbols, 1);
  is_data_.assign(size_t{1} * users * layout->symbols * padded, 0);
  under_.clear();
  chunks_.clear();
  for (int user = 0; user < users; ++user) plan_user(user);
}

void PhaseTracker::plan_user(int user) {
  const Layout& frame = *layout_;
  const int padded = round_up(frame.subcarriers, kLanes);
  const auto at = [&](int t, int k) { return (size_t{1} * user * frame.symbols + t) * padded + k; };
  const auto pilot = [&](int t, int k) {
    return frame.pilots[frame.index(user, t) + k] *
           frame.pilot_scrambling[t * frame.subcarriers + k];
  };
  std::vector<int> data(padded / kLanes), pilots(data.size());
  for (const DataRun& run : frame.transports[user].runs) {
    const int end = run.first + run.count;
    std::fill_n(&is_data_[at(run.symbol, run.first)], run.count, 1.0f);
    for (int k = run.first / kLanes * kLanes; k < end; k += kLanes)
      data[k / kLanes] += std::min(k + kLanes, end) - std::max(k, run.first);
  }
  // Pilots that never change serve too, in the symbols that have data.
  std::vector<char> has_pilots(frame.symbols);
  for (int other = 0; frame.steady_pilots && !frame.real_only && other < frame.users; ++other) {
    for (const DataRun& run : frame.transports[other].runs) has_pilots[run.symbol] = true;
  }
  for (int t = 0; t < frame.symbols; ++t) {
    for (int k = 0; has_pilots[t] && k < frame.subcarriers; ++k) {
      if (pilot(t, k) == Complex()) continue;
      const float gain = frame.data_gain[frame.index(user, t) + k];
      pilots[k / kLanes] += gain == 0;
      if (gain == 0) continue;
      under_.resize(is_data_.size());
      under_[at(t, k)] = pilot(t, k) / gain;
    }
  }

  Observed& seen = seen_[user];
  seen.reset(frame.symbols, width_);
  seen.bits = frame.transports[user].bits_per_symbol;
  seen.symbol_bits = frame.transports[user].symbol_bits;
  seen.reference = reference_of(frame, user);
  seen.real_only = frame.real_only;
  int lane = 0;
  for (int chunk : choose_chunks(data, pilots, width_ / kLanes)) {
    const int first = chunks_.emplace_back(chunk * kLanes);
    const int count = std::min(kLanes, frame.subcarriers - first);
    for (int t = 0; t < frame.symbols; ++t) {
      const float* const gains = &frame.data_gain[frame.index(user, t) + first];
      float* const weights = seen.weights.view()[t] + seen.weights.padded() + lane;
      for (int i = 0; i < count; ++i) weights[i] += gains[i];
      for (int i = 0; has_pilots[t] && i < count; ++i)
        seen.pilots.view().set(t, lane + i, pilot(t, first + i));
      for (int i = 0; frame.real_only && i < count; ++i) {
        if (gains[i] > 0) seen.weights.view().set(t + 1, lane + i, {0, gains[i]});
      }
    }
    lane += kLanes;
  }
}

void PhaseTracker::observe(const Symbols& symbols, int user) {
  Observed& seen = seen_[user];
  for (int t = 0; t < symbols.symbols; ++t) {
    for (int i = 0; i < width_; i += kLanes) {
      const size_t at = symbols.index(user, t, chunks_[(user * width_ + i) / kLanes]);
      const auto chunk = [&](int row, const float* real, const float* imag) {
        HWY_DYNAMIC_DISPATCH(observe_chunk)
        (real, imag, &symbols.sinr[at], seen.pilots.view()[row] + i, seen.weights.view()[row] + i,
         width_, seen.values.view()[row] + i);
      };
      if (!layout_->real_only) {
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
    slopes_[user] += phases_.slope;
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
    if (!layout_->real_only) {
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
                   symbols.padded(), seen_[user], &symbols.sinr[at]);
  }
}

UserMotion PhaseTracker::motion(int user) const {
  UserMotion found{1, slopes_[user], {}};
  if (!layout_->real_only && !layout_->transports[user].precoded)
    add_neighbour_leakage(seen_[user], found.leakage);
  return found;
}

}  // namespace gr::mamimo
#endif
