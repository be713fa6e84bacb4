#include "kernels/sim/radios.h"

#include <stdexcept>

#include "kernels/core/algebra.h"
#include "kernels/core/random.h"

namespace gr::mamimo {
namespace {

constexpr int kPiece = 1024;
constexpr float kHeadroom = 4;

Complex phasor(double cycles, double radians = 0) {
  return Complex(std::polar(1.0, 2 * M_PI * (cycles - std::floor(cycles)) + radians));
}

}  // namespace

ImpairedChannel::ImpairedChannel(ChannelDraw draw, double doppler, float noise, uint64_t seed,
                                 RadioPlan plan)
    : Channel(std::move(draw), doppler, noise, seed),
      plan_(std::move(plan)),
      seed_(seed),
      walked_(plan_.offsets.size()) {
  if (plan_.others) others_.emplace(*plan_.others, doppler, 0, 0);
}

void ImpairedChannel::set_levels(const std::vector<float>& levels) {
  const std::lock_guard lock(mutex_);
  if (levels.size() != plan_.levels.size()) throw std::invalid_argument("give one level each");
  plan_.levels = levels;
}

const Complex* ImpairedChannel::random(uint64_t seed, uint64_t first, int count, int lanes) {
  rows_.resize(count, lanes);
  rows_.zero();
  add_noise(rows_.view(), rows_.view(), lanes, 1, seed, first);
  random_.resize(static_cast<size_t>(count) * lanes);
  unpack(rows_.view(), lanes, random_.data());
  return random_.data();
}

// Senders past the frame's users belong to other cells, and have no faults.
void ImpairedChannel::transmit(const Complex* sent, int until) {
  const int senders = users(), own = walked_.size(), done = sent_.size() / senders;
  if (until <= done) return;
  sent_.insert(sent_.end(), sent + done * senders, sent + until * senders);
  const Complex* steps =
      plan_.walk > 0 ? random(seed_ + 1, position_ + done, until - done, own) : nullptr;
  for (int n = done; n < until; ++n) {
    for (int u = 0; u < own; ++u) {
      Complex& value = sent_[n * senders + u];
      value += plan_.images[u] * std::conj(value) + plan_.leaks[u];
      const float drive = std::norm(value / plan_.saturation[u]);
      value /= std::sqrt(std::sqrt(1 + drive * drive));
      if (steps) walked_[u] += M_SQRT2 * plan_.walk * steps++->real();
      value *= phasor(plan_.offsets[u] * (position_ + n), walked_[u]);
    }
  }
}

void ImpairedChannel::make_foreign(int until) {
  const int senders = others_->users(), noisy = plan_.levels.size(), taps = plan_.shaping.size();
  const int done = foreign_.size() / senders;
  foreign_.resize(until * senders);
  const Complex* white =
      noisy ? random(seed_ + 2, position_ + done, until - done + taps - 1, noisy) : nullptr;
  for (int i = 0; i < senders; ++i) {
    const float level = i < noisy ? std::sqrt(noise() * plan_.levels[i]) : 0;
    for (int n = done; n < until; ++n) {
      const uint64_t now = position_ + n;
      Complex& value = foreign_[n * senders + i];
      if (i >= noisy) {
        value = plan_.tones[i - noisy] * phasor(plan_.tone_cycles[i - noisy] * now);
        continue;
      }
      const uint64_t start =
          random_word(seed_ + 3 + i, now / plan_.period) % (plan_.period - plan_.burst + 1);
      value = 0;
      if (now % plan_.period - start >= uint64_t(plan_.burst)) continue;
      const Complex* newest = white + (n - done + taps - 1) * noisy + i;
      for (int tap = 0; tap < taps; ++tap) value += plan_.shaping[tap] * newest[-tap * noisy];
      value *= level;
    }
  }
}

void ImpairedChannel::receive(int count, Complex* received) {
  const int size = antennas();
  if (others_) {
    const int needed = count + others_->lookahead();
    make_foreign(needed);
    heard_.resize(count * size);
    others_->set_doppler(doppler());
    others_->run(foreign_.data(), needed, count, heard_.data());
    foreign_.erase(foreign_.begin(), foreign_.begin() + count * others_->users());
    for (int i = 0; i < count * size; ++i) received[i] += heard_[i];
  }
  for (Complex* row = received; row < received + count * size; row += size) {
    for (int m = 0; m < size; ++m) row[m] += plan_.antenna_images[m] * std::conj(row[m]);
  }
  if (!plan_.bits) return;
  float strongest = 0;
  for (int m = 0; m < size; ++m) {
    float level = 1;
    for (size_t i = 0; i < plan_.levels.size(); ++i) {
      level += plan_.levels[i] * plan_.interference[i * size + m];
    }
    strongest = std::max(strongest, plan_.signal[m] + noise() * level);
  }
  const float top = 1 << (plan_.bits - 1), step = kHeadroom * std::sqrt(strongest) / top;
  float* parts = reinterpret_cast<float*>(received);
  for (int i = 0; i < 2 * count * size; ++i) {
    parts[i] = (std::clamp(std::floor(parts[i] / step), -top, top - 1) + 0.5f) * step;
  }
}

void ImpairedChannel::run(const Complex* sent, int available, int count, Complex* received) {
  for (int first = 0, step; first < count; first += step, position_ += step) {
    const std::lock_guard lock(mutex_);
    step = std::min(kPiece, count - first);
    const int known = std::min(available - first, step + lookahead());
    Complex* out = received + static_cast<size_t>(first) * antennas();
    transmit(sent + static_cast<size_t>(first) * users(), known);
    Channel::run(sent_.data(), known, step, out);
    sent_.erase(sent_.begin(), sent_.begin() + step * users());
    receive(step, out);
  }
}

}  // namespace gr::mamimo
