#include "kernels/sim/channel.h"

#include "kernels/core/algebra.h"
#include "kernels/core/random.h"
#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/sim/channel.cc"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

// out[n] = the sum of filter[i] * in[n - i]. Writes whole pairs of vectors.
void convolve(const Complex* in, const float* filter, int taps, int count, Complex* out) {
  for (int n = 0; n < count; n += kWidth) {
    Floats low = hn::Zero(df), high = hn::Zero(df);
    for (int i = 0; i < taps; ++i) {
      const float* parts = reinterpret_cast<const float*>(in + n - i);
      low = hn::MulAdd(hn::LoadU(df, parts), all(filter[i]), low);
      high = hn::MulAdd(hn::LoadU(df, parts + kWidth), all(filter[i]), high);
    }
    hn::StoreU(low, df, reinterpret_cast<float*>(out + n));
    hn::StoreU(high, df, reinterpret_cast<float*>(out + n) + kWidth);
  }
}

// out[i] = exp(2 pi j turns cosines[i]). Writes whole vectors.
void make_phasors(const double* cosines, int count, double turns, Complex* out) {
  for (int first = 0; first < count; first += kWidth) {
    HWY_ALIGN float angles[kWidth] = {};
    for (int i = 0; i < std::min(kWidth, count - first); ++i) {
      const double own = turns * cosines[first + i];
      angles[i] = 2 * M_PI * (own - static_cast<int64_t>(own));
    }
    const Floats angle = hn::Load(df, angles);
    hn::StoreInterleaved2(hn::Cos(df, angle), hn::Sin(df, angle), df,
                          reinterpret_cast<float*>(out + first));
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(convolve);
HWY_EXPORT(make_phasors);

constexpr int kLongestHold = 128;
constexpr int kDelayedStep = kLongestHold + kLanes / 2;  // not a power of two, for the cache's sake

Channel::Channel(ChannelDraw draw, double doppler, float noise, uint64_t seed)
    : draw_(std::move(draw)),
      doppler_(doppler),
      noise_(noise),
      seed_(seed),
      past_(*std::max_element(draw_.delays.begin(), draw_.delays.end()) + draw_.taps),
      history_(users() * (past_ + kLongestHold + lookahead())),
      delayed_(draw_.delays.size() * kDelayedStep),
      phasors_(round_up(draw_.cosines.size(), kLanes)),
      gains_(draw_.delays.size(), antennas()),
      mixed_(kLongestHold, antennas()) {}

void Channel::update_gains() {
  const double doppler = doppler_;
  // The gains are held while the fastest tone turns by 1/500 of a cycle.
  hold_left_ = std::clamp(0.002 / (doppler + 1e-30), 1.0, double{kLongestHold});
  turns_ += doppler * hold_left_;
  if (frozen_ && doppler == 0) return;
  frozen_ = doppler == 0;
  const double turns = turns_ - doppler * (hold_left_ + 1) / 2;
  if (draw_.per_turn > 0) return follow_track(turns);
  HWY_DYNAMIC_DISPATCH(make_phasors)
  (draw_.cosines.data(), draw_.cosines.size(), turns, phasors_.data());
  for (int path = 0; path < gains_.count(); ++path) {
    multiply(MatrixView<Complex>{&phasors_[path * draw_.tones], 0},
             draw_.amplitudes.slice(path * draw_.tones, draw_.tones), gains_.slice(path, 1));
  }
}

void Channel::follow_track(double turns) {
  constexpr int kReach = 4;
  const int count = draw_.tones;
  const double passed = std::fmod(draw_.origin + draw_.per_turn * turns, 2.0 * count);
  const double place = count - std::abs(std::abs(passed) - count) - 0.5;
  const int below = std::clamp(static_cast<int>(place), 0, count - 2);
  const int reach = std::min({kReach, below + 1, count - 1 - below});
  const int first = below + 1 - reach;
  Complex weights[2 * kReach];
  for (int node = 0; node < 2 * reach; ++node) {
    double weight = 1;
    for (int other = 0; other < 2 * reach; ++other) {
      if (other != node) weight *= (place - first - other) / (node - other);
    }
    weights[node] = weight;
  }
  for (int path = 0; path < gains_.count(); ++path) {
    multiply(MatrixView<Complex>{weights, 0},
             draw_.amplitudes.slice(path * count + first, 2 * reach), gains_.slice(path, 1));
  }
}

void Channel::delay(int count) {
  const size_t length = history_.size() / users();
  for (int path = 0; path < gains_.count(); ++path) {
    const Complex* now = &history_[path / draw_.paths * length + past_];
    HWY_DYNAMIC_DISPATCH(convolve)
    (now + lookahead() - draw_.delays[path], &draw_.filters[path * draw_.taps], draw_.taps, count,
     &delayed_[path * kDelayedStep]);
  }
  for (int user = 0; user < users(); ++user) {
    Complex* own = &history_[user * length];
    std::copy(own + count, own + count + past_, own);
  }
}

void Channel::run(const Complex* sent, int available, int count, Complex* received) {
  const size_t length = history_.size() / users();
  for (int first = 0, step; first < count; first += step, position_ += step, hold_left_ -= step) {
    if (hold_left_ == 0) update_gains();
    step = std::min(hold_left_, count - first);
    for (int n = 0; n < step + lookahead(); ++n) {
      const size_t at = first + n;
      for (int user = 0; user < users(); ++user) {
        history_[user * length + past_ + n] = first + n < available ? sent[at * users() + user] : 0;
      }
    }
    delay(step);
    const RowsOut mixed = mixed_.slice(0, step);
    multiply(MatrixView<Complex>{delayed_.data(), 1, kDelayedStep}, gains_.view(), mixed);
    if (const float noise = noise_; noise > 0)
      add_noise(mixed, mixed, antennas(), noise, seed_, position_);
    unpack(mixed, antennas(), received + static_cast<size_t>(first) * antennas());
  }
}

}  // namespace gr::mamimo
#endif
