// The taps are real, so the parts of all antennas fill the lanes as they come, with no shuffle.
#include "kernels/sync/front_end.h"

#include <cmath>
#include <cstring>

#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/sync/front_end.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

#ifndef MAMIMO_RESAMPLING
#define MAMIMO_RESAMPLING
namespace gr::mamimo {

constexpr int kOutputsAtOnce = 32;  // whose taps stay in the first cache

// The mixer's rows. An oscillator's turn in one sample, and its phase, are a cosine and a sine.
enum MixerRow { kSign, kOffset, kTurn, kPhase = kTurn + 2, kMixerRows = kPhase + 2 };

struct Resampling {
  const float *rows, *taps;  // the taps are [output][length]
  const int* firsts;         // [output]: the row of its first tap
  float* out;
  int stride, length, width, count;
};

}  // namespace gr::mamimo
#endif

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

namespace {

// Calls work(tag) with the widest vector that divides a row.
template <class Work>
HWY_INLINE void with_vector(int stride, Work work) {
  if (stride % 16 == 0) return work(hn::CappedTag<float, 16>());
  stride == 8 ? work(hn::CappedTag<float, 8>()) : work(hn::CappedTag<float, 4>());
}

// kVectors of each output, from lane `lane` on. The taps are shared out among so many sums that
// none waits for another.
template <int kVectors>
HWY_INLINE void filter_lanes(const Resampling& job, int lane) {
  constexpr int kShares = std::max(1, 8 / kVectors);
  const ptrdiff_t stride = job.stride, length = job.length, width = job.width;
  for (; lane + (kVectors - 1) * kWidth < width; lane += kVectors * kWidth) {
    const bool whole = lane + kVectors * kWidth <= width;
    for (int n = 0; n < job.count; ++n) {
      Floats totals[kShares][kVectors];
      MAMIMO_UNROLL
      for (int i = 0; i < kShares * kVectors; ++i) totals[i / kVectors][i % kVectors] = all(0);
      const float *from = job.rows + job.firsts[n] * stride + lane, *tap = job.taps + n * length;
      float* const to = job.out + n * width + lane;
      MAMIMO_UNROLL
      for (int at = 0; at < kVectors * kWidth; at += kLanes)
        __builtin_prefetch(to + 4 * width + at, 1);
      for (const float* const end = tap + length; tap < end;) {
        MAMIMO_UNROLL
        for (int s = 0; s < kShares; ++s, from += stride) {
          const auto weight = all(*tap++);
          MAMIMO_UNROLL
          for (int v = 0; v < kVectors; ++v)
            totals[s][v] = hn::MulAdd(weight, hn::Load(df, from + v * kWidth), totals[s][v]);
        }
      }
      HWY_ALIGN float last[kWidth];
      MAMIMO_UNROLL
      for (int v = 0; v < kVectors; ++v) {
        MAMIMO_UNROLL
        for (int s = 1; s < kShares; ++s) totals[0][v] += totals[s][v];
        hn::StoreU(totals[0][v], df, whole || v + 1 < kVectors ? to + v * kWidth : last);
      }
      for (int at = (kVectors - 1) * kWidth, i = 0; !whole && lane + at < width; at += 2, i += 2)
        std::memcpy(to + at, last + i, sizeof(Complex));
    }
  }
  if constexpr (kVectors > 1) filter_lanes<kVectors / 2>(job, lane);
}

template <int kFloats, class D>
HWY_INLINE auto fold(D, hn::Vec<D> v) {
  if constexpr (hn::MaxLanes(D()) == kFloats) {
    return v;
  } else {
    constexpr hn::Half<D> half;
    return fold<kFloats>(half, hn::LowerHalf(half, v) + hn::UpperHalf(half, v));
  }
}

// For rows so short that a vector holds those of several taps.
template <int kStride>
HWY_INLINE void filter_short_rows(const Resampling& job) {
  constexpr int kRows = kWidth / kStride;
  constexpr hn::FixedTag<float, kStride> d;
  HWY_ALIGN int32_t rows[kWidth];
  for (int i = 0; i < kWidth; ++i) rows[i] = i / kStride;
  const auto spread = hn::SetTableIndices(df, rows);
  const ptrdiff_t length = job.length, width = job.width;
  for (int n = 0; n < job.count; ++n) {
    const float *from = job.rows + job.firsts[n] * kStride, *tap = job.taps + n * length;
    Floats totals[2] = {all(0), all(0)};
    for (const float* const end = tap + length; tap < end;) {
      MAMIMO_UNROLL
      for (int s = 0; s < 2; ++s, from += kWidth, tap += kRows) {
        const Floats weights = hn::TableLookupLanes(hn::LoadDup128(df, tap), spread);
        totals[s] = hn::MulAdd(weights, hn::LoadU(df, from), totals[s]);
      }
    }
    // What runs into the next output is written over.
    HWY_ALIGN float last[kStride];
    hn::StoreU(fold<kStride>(df, totals[0] + totals[1]), d,
               n + 1 < job.count ? job.out + n * width : last);
    if (n + 1 == job.count) std::copy_n(last, width, job.out + n * width);
  }
}

template <class Part, class D>
HWY_INLINE hn::Vec<D> load_parts(D d, const Part* from) {
  if constexpr (std::is_same_v<Part, float>) {
    const auto x = hn::LoadU(d, from);
    return hn::IfThenElseZero(hn::Abs(x) < hn::Set(d, 1e9f), x);
  } else {
    return hn::ConvertTo(
        d, hn::PromoteTo(hn::RebindToSigned<D>(), hn::LoadU(hn::Rebind<Part, D>(), from)));
  }
}

template <class Part>
HWY_INLINE void mix_parts(const Samples& samples, float* mixer, int stride, float* to) {
  const ptrdiff_t width = 2 * samples.antennas, count = samples.count;
  with_vector(stride, [&](auto d) HWY_ATTR {
    const float unit = 1 / full_scale_of(samples.format);
    for (int lane = 0; lane < width; lane += hn::MaxLanes(d)) {
      const auto row = [&](int which) HWY_ATTR { return mixer + which * stride + lane; };
      const auto sign = hn::Load(d, row(kSign)), offset = hn::Load(d, row(kOffset)) * sign;
      const auto gain = sign * hn::Set(d, unit);
      const auto turn_cos = hn::Load(d, row(kTurn)), turn_sin = hn::Load(d, row(kTurn + 1));
      auto cos = hn::Load(d, row(kPhase)), sin = hn::Load(d, row(kPhase + 1));
      const Part* from = static_cast<const Part*>(samples.data) + lane;
      for (ptrdiff_t n = 0; n < count; ++n, from += width) {
        __builtin_prefetch(from + 2 * count * width, 0, 2);
        const auto x = hn::MulSub(load_parts(d, from), gain, offset);
        hn::Store(hn::MulAdd(hn::Reverse2(d, x), sin, x * cos), d, to + n * stride + lane);
        const auto next = hn::NegMulAdd(sin, turn_sin, cos * turn_cos);
        sin = hn::MulAdd(cos, turn_sin, sin * turn_cos), cos = next;
      }
      hn::Store(cos, d, row(kPhase)), hn::Store(sin, d, row(kPhase + 1));
    }
  });
}

}  // namespace

// To rows of `stride`. It reads up to a vector past the last sample.
void mix_down(const Samples& samples, float* mixer, int stride, float* to) {
  if (samples.format == SampleFormat::cf32) return mix_parts<float>(samples, mixer, stride, to);
  if (samples.format == SampleFormat::ci16) return mix_parts<int16_t>(samples, mixer, stride, to);
  mix_parts<int8_t>(samples, mixer, stride, to);
}

// `place` is that of the first output in the rows, less the filter's reach.
void resample(const FrontEndPlan& plan, const float* rows, int stride, double place, int count,
              float* taps, float* out) {
  const int length = plan.taps, phases = (plan.filter.size() - kLanes) / length - 1;
  int firsts[kOutputsAtOnce];
  for (int n = 0; n < count; ++n) {
    const double at = place + n * plan.step, phase = (at - (firsts[n] = at)) * phases;
    const int row = std::min<int>(phase, phases - 1);
    const float* const below = &plan.filter[size_t{1} * row * length];
    const Floats share = all(phase - row);
    for (int t = 0; t < length; t += kWidth) {
      const Floats low = hn::LoadU(df, below + t);
      hn::StoreU(hn::MulAdd(hn::LoadU(df, below + length + t) - low, share, low), df,
                 taps + n * length + t);
    }
  }
  const Resampling job{rows, taps, firsts, out, stride, length, 2 * int(plan.lags.size()), count};
  if (stride >= kWidth) return filter_lanes<8>(job, 0);
  stride == 4 ? filter_short_rows<4>(job) : filter_short_rows<std::min(8, kWidth)>(job);
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

constexpr int kPieceValues = 1024;  // that stay in the first cache while the vectors take turns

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

// An odd number of cache lines keeps long rows out of each other's cache sets.
static int stride_for(int antennas) {
  return antennas <= 4 ? round_up(2 * antennas, 4) : round_up(2 * antennas, kLanes) | kLanes;
}

// As the mixer holds it: the sine's sign is that with which it multiplies the other part.
static void set_phasor(Complex value, float* cos, int stride) {
  float* const sin = cos + stride;
  cos[0] = cos[1] = value.real(), sin[0] = -value.imag(), sin[1] = value.imag();
}

// Whole vectors may then be read from every row of the filter.
static FrontEndPlan with_spare_taps(FrontEndPlan plan) {
  plan.filter.resize(plan.filter.size() + kLanes);
  return plan;
}

FrontEnd::FrontEnd(FrontEndPlan plan)
    : plan_(with_spare_taps(std::move(plan))),
      stride_(stride_for(antennas())),
      taps_(kOutputsAtOnce * plan_.taps + kLanes),
      last_(stride_ + kLanes),
      mixer_(kMixerRows * stride_) {
  const auto [least, most] = std::minmax_element(plan_.lags.begin(), plan_.lags.end());
  const int reach = plan_.taps ? plan_.taps / 2 + 1 : 0;
  latest_ = std::max(0, *most), earliest_ = std::max(0, -*least);
  behind_ = reach + earliest_, ahead_ = reach + latest_;
  capacity_ = 2 * (behind_ + ahead_ + kMostPushed + plan_.step + 1);
  rows_.resize((capacity_ + latest_ + earliest_) * stride_);
  if (latest_ || earliest_) mixed_.resize(kMostPushed * stride_);
  for (int m = 0; m < antennas(); ++m) {
    float* const own = &mixer_[2 * m];
    own[kSign * stride_] = 1, own[kSign * stride_ + 1] = plan_.swapped[m] ? -1 : 1;
    std::memcpy(own + kOffset * stride_, &plan_.offsets[m], sizeof(Complex));
    set_phasor(oscillator(plan_.frequencies[m], 1), own + kTurn * stride_, stride_);
  }
  resume(std::nullopt);
}

int64_t FrontEnd::ready() const {
  return std::max<int64_t>(0, output_at(ended_.value_or(end_ - ahead_), plan_.step) - next_);
}

int FrontEnd::pull(Complex* out, int room) {
  const int count = std::min<int64_t>(room, ready()), ports = antennas();
  for (int left = count, some; left > 0; left -= some, next_ += some, out += some * ports) {
    some = plan_.taps ? std::min(left, kOutputsAtOnce) : 1;
    if (plan_.taps) {
      const double place = next_ * static_cast<long double>(plan_.step) - begin_;
      HWY_DYNAMIC_DISPATCH(resample)
      (plan_, row(begin_), stride_, place - (plan_.taps / 2 - 1), some, taps_.data(),
       reinterpret_cast<float*>(out));
    } else {
      std::copy_n(row(next_), 2 * ports, reinterpret_cast<float*>(out));
    }
  }
  return count;
}

// Drops what no output will read, if the rows are full.
void FrontEnd::make_room(int64_t count) {
  if (end_ - begin_ + count <= capacity_) return;
  const int64_t needed = next_ * static_cast<long double>(plan_.step) - behind_;
  const int64_t first = std::clamp(needed, begin_, end_);
  std::copy(row(first - latest_), row(end_ + earliest_), rows_.data());
  begin_ = first;
}

// Puts each antenna's samples into the rows that its lag gives them.
void FrontEnd::append(const float* samples, ptrdiff_t stride, int64_t count) {
  for (int m = 0; m < antennas(); ++m) {
    float* const to = row(end_ - plan_.lags[m]) + 2 * m;
    for (int64_t n = 0; n < count; ++n)
      std::memcpy(to + n * stride_, samples + n * stride + 2 * m, sizeof(Complex));
  }
}

void FrontEnd::append_zeros(int64_t count) {
  make_room(count);
  append(std::vector<float>(stride_).data(), 0, count);
  end_ += count;
}

void FrontEnd::push(const Samples& samples) {
  const int ports = antennas();
  make_room(samples.count);
  // The phases start afresh with each push, so that rounding does not add up.
  Complex phase;
  for (int m = 0; m < ports; ++m) {
    if (m == 0 || plan_.frequencies[m] != plan_.frequencies[m - 1])
      phase = oscillator(plan_.frequencies[m], end_);
    set_phasor(phase, &mixer_[kPhase * stride_ + 2 * m], stride_);
  }
  // The last sample goes through a copy, after which a vector may be read.
  const int most = std::max(8, kPieceValues / ports), item = ports * bytes_of(samples.format);
  const int safe = samples.count - (2 * ports % std::min(stride_, kLanes) != 0);
  for (int first = 0; first < samples.count;) {
    Samples piece = slice(samples, first, first < safe ? std::min(most, safe - first) : 1);
    if (first == safe) piece.data = std::memcpy(last_.data(), piece.data, item);
    HWY_DYNAMIC_DISPATCH(mix_down)(piece, mixer_.data(), stride_,
                                   mixed_.empty() ? row(end_) : mixed_.data());
    if (!mixed_.empty()) append(mixed_.data(), stride_, piece.count);
    first += piece.count, end_ += piece.count;
  }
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
