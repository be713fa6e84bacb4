// Each antenna's parts lie in planes of their own, so the taps fill the lanes at any array size.
#include "kernels/sync/front_end.h"

#include <cmath>
#include <cstring>

#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/sync/front_end.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

// Multiplies sample n by start * ramp[1]^n. It may write a vector past the last.
void mix_down(float* real, float* imag, int count, Complex start, const Complex* ramp) {
  Complexes phasors = load_interleaved(ramp) * all(start);
  const Complexes advance = all(ramp[kWidth]);
  for (int n = 0; n < count; n += kWidth, phasors = phasors * advance) {
    const Complexes v = Complexes{hn::LoadU(df, real + n), hn::LoadU(df, imag + n)} * phasors;
    hn::StoreU(v.re, df, real + n), hn::StoreU(v.im, df, imag + n);
  }
}

// `place` is that of the first output in the planes, less the filter's reach.
void resample(const FrontEndPlan& plan, const float* planes, ptrdiff_t apart, double place,
              int count, float* taps, float* out) {
  const int length = plan.taps, phases = plan.filter.size() / length - 1;
  Floats parts[kWidth];
  for (Floats& part : parts) part = all(0);
  int held = 0;
  for (int n = 0; n < count; ++n) {
    const double at = place + n * plan.step, phase = (at - std::floor(at)) * phases;
    const int row = std::min<int>(phase, phases - 1);
    const float* const below = &plan.filter[size_t{1} * row * length];
    const Floats share = all(phase - row);
    for (int t = 0; t < length; t += kWidth) {
      const Floats low = hn::LoadU(df, below + t);
      hn::Store(hn::MulAdd(hn::LoadU(df, below + length + t) - low, share, low), df, taps + t);
    }
    const float* real = planes + static_cast<ptrdiff_t>(std::floor(at));
    for (const int lag : plan.lags) {
      Complexes total = zeros();
      for (int t = 0; t < length; t += kWidth) {
        const Complexes v{hn::LoadU(df, real + lag + t), hn::LoadU(df, real + apart + lag + t)};
        total = add_product(total, v, hn::Load(df, taps + t));
      }
      parts[held++] = total.re, parts[held++] = total.im, real += 2 * apart;
      if (held == kWidth) hn::StoreU(sum_each(parts), df, out), out += kWidth, held = 0;
    }
  }
  HWY_ALIGN float rest[kWidth];
  hn::Store(sum_each(parts), df, rest);
  std::copy_n(rest, held, out);
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(mix_down);
HWY_EXPORT(resample);

static Complex oscillator(double frequency, int64_t sample) {
  const long double cycles = static_cast<long double>(frequency) * sample;
  return Complex(std::polar(1.0, -2 * M_PI * static_cast<double>(cycles - std::floor(cycles))));
}

// The first output at or after an input sample.
static int64_t output_at(int64_t sample, double step) {
  return std::ceil(sample / static_cast<long double>(step) - 1e-6L);
}

FrontEnd::FrontEnd(FrontEndPlan plan)
    : plan_(std::move(plan)),
      trim_(antennas()),
      taps_(plan_.taps),
      converted_(kMostPushed * antennas()) {
  const auto [least, most] = std::minmax_element(plan_.lags.begin(), plan_.lags.end());
  const int reach = plan_.taps ? plan_.taps / 2 + 1 : 0;
  behind_ = reach + std::max(0, -*least), ahead_ = reach + std::max(0, *most);
  // An odd number of cache lines keeps the planes out of each other's cache sets.
  capacity_ = round_up(2 * (behind_ + ahead_ + kMostPushed + plan_.step), 2 * kLanes) + 3 * kLanes;
  planes_.resize(2 * antennas() * capacity_);
  for (int m = 0; m < antennas(); ++m) {
    trim_.real[m] = plan_.offsets[m].real(), trim_.imag[m] = plan_.offsets[m].imag();
    for (int n = 0; n <= kLanes; ++n) ramps_.push_back(oscillator(plan_.frequencies[m], n));
  }
  resume(std::nullopt);
}

int64_t FrontEnd::ready() const {
  return std::max<int64_t>(0, output_at(ended_.value_or(end_ - ahead_), plan_.step) - next_);
}

int FrontEnd::pull(Complex* out, int room) {
  const int count = std::min<int64_t>(room, ready()), ports = antennas();
  if (count == 0) return 0;
  if (plan_.taps) {
    const double place = next_ * static_cast<long double>(plan_.step) - begin_;
    HWY_DYNAMIC_DISPATCH(resample)
    (plan_, planes_.data(), capacity_, place - (plan_.taps / 2 - 1), count, taps_.data(),
     reinterpret_cast<float*>(out));
  } else {
    for (int m = 0; m < ports; ++m) {
      const float* const real = plane(2 * m) + next_ - begin_ + plan_.lags[m];
      for (ptrdiff_t n = 0; n < count; ++n) out[n * ports + m] = {real[n], real[capacity_ + n]};
    }
  }
  next_ += count;
  return count;
}

// Drops what no output will read, if the planes are full.
void FrontEnd::make_room(int64_t count) {
  if (end_ - begin_ + count + kLanes <= capacity_) return;
  const int64_t needed = next_ * static_cast<long double>(plan_.step) - behind_;
  const int64_t first = std::clamp(needed, begin_, end_);
  for (int p = 0; p < 2 * antennas(); ++p) {
    std::memmove(plane(p), plane(p) + first - begin_, (end_ - first) * sizeof(float));
  }
  begin_ = first;
}

void FrontEnd::append_zeros(int64_t count) {
  make_room(count);
  for (int p = 0; p < 2 * antennas(); ++p) std::fill_n(plane(p) + end_ - begin_, count, 0.0f);
  end_ += count;
}

void FrontEnd::push(const Samples& samples) {
  const int ports = antennas(), count = samples.count;
  make_room(count);
  condition(samples, 0, ports, trim_, 0, 0, SampleFormat::cf32, converted_.data());
  for (int m = 0; m < ports; ++m) {
    float *const real = plane(2 * m) + end_ - begin_, *const imag = real + capacity_;
    const float sign = plan_.swapped[m] ? -1 : 1;
    const Complex* from = &converted_[m];
    for (int n = 0; n < count; ++n, from += ports) {
      real[n] = from->real(), imag[n] = sign * from->imag();
    }
    if (plan_.frequencies[m] == 0) continue;
    HWY_DYNAMIC_DISPATCH(mix_down)
    (real, imag, count, oscillator(plan_.frequencies[m], end_), &ramps_[m * (kLanes + 1)]);
  }
  end_ += count;
}

void FrontEnd::finish() {
  ended_ = end_;
  append_zeros(ahead_);
}

std::optional<int64_t> FrontEnd::resume(std::optional<int64_t> missing) {
  const int64_t start = missing ? ended_.value_or(end_) + *missing : 0, before = next_;
  next_ = output_at(start, plan_.step);
  begin_ = end_ = start - behind_;
  ended_.reset();
  append_zeros(behind_);
  return missing ? std::optional(next_ - before) : std::nullopt;
}

}  // namespace gr::mamimo
#endif
