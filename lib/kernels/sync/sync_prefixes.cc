// The part of SyncMeter that correlates cyclic prefixes.
#include <numeric>

#include "kernels/sync/sync_meter.h"
#include "kernels/sync/turns.h"

namespace gr::mamimo {
namespace {

constexpr double kClearTone = 8;  // times the variance of a mean; chance passes it once in 200

constexpr int kLeastSymbol = 4;  // prefixes; in shorter symbols they would pull the median
constexpr int kPieces = 4, kLeastPiece = 32;  // in a symbol, and the samples that tell a variance
// A piece is loud at so many times the variance that a third stay under, which bursts seldom reach.
// It keeps the least weight, since that third may be a pause.
constexpr float kLoud = 3, kLeastWeight = 1e-3f;

// A tone adds the same to all products of samples a window apart. The prefixes are few among them,
// so the median of their means over a prefix's length is the tone's.
void remove_steady(std::vector<Complex>& products, int size, int prefix) {
  if (kLeastSymbol * prefix > size) return;
  std::vector<float> real, imag;
  for (size_t first = 0; first + prefix <= products.size(); first += prefix) {
    const auto begin = products.begin() + first;
    const Complex mean = std::reduce(begin, begin + prefix, Complex()) / (1.0f * prefix);
    if (mean != Complex()) real.push_back(mean.real()), imag.push_back(mean.imag());
  }
  if (real.empty()) return;
  const size_t middle = real.size() / 2;
  std::nth_element(real.begin(), real.begin() + middle, real.end());
  std::nth_element(imag.begin(), imag.begin() + middle, imag.end());
  // Without a tone the median is noise, which would blur the frequency of a clean signal.
  double scatter = 0;
  for (size_t i = 0; i < real.size(); ++i) {
    scatter += std::norm(Complex(real[i] - real[middle], imag[i] - imag[middle])) / real.size();
  }
  if (std::norm(Complex(real[middle], imag[middle])) * real.size() < kClearTone * scatter) return;
  for (Complex& product : products) {
    if (product != Complex()) product -= Complex(real[middle], imag[middle]);
  }
}

// Weights the products by the inverse of their variance, where a burst has raised that. It is
// taken from the steps between them, to which a prefix adds little.
void even_bursts(std::vector<Complex>& products, int symbol) {
  const size_t length = std::max(kLeastPiece, symbol / kPieces);
  std::vector<float> variances, heard;
  for (size_t first = 0; first < products.size(); first += length) {
    const size_t end = std::min(products.size(), first + length);
    // Sums side by side, of which none waits for another.
    float sums[kLanes] = {};
    const float* const parts = reinterpret_cast<const float*>(products.data());
    const auto step = [=](size_t i) {
      return (parts[i] - parts[i - 4]) * (parts[i] - parts[i - 4]);
    };
    size_t at = 2 * first + 4;
    for (; at + kLanes <= 2 * end; at += kLanes) {
      for (int i = 0; i < kLanes; ++i) sums[i] += step(at + i);
    }
    for (; at < 2 * end; ++at) sums[0] += step(at);
    const float sum = std::reduce(sums, sums + kLanes);
    variances.push_back(sum / (end - first));
    if (sum > 0) heard.push_back(variances.back());
  }
  if (heard.empty()) return;
  const auto usual = heard.begin() + heard.size() / 3;
  std::nth_element(heard.begin(), usual, heard.end());
  for (size_t piece = 0; piece < variances.size(); ++piece) {
    if (variances[piece] <= kLoud * *usual) continue;
    const float weight = std::max(kLeastWeight, kLoud * *usual / variances[piece]);
    const size_t end = std::min(products.size(), (piece + 1) * length);
    for (size_t n = piece * length; n < end; ++n) products[n] *= weight;
  }
}

// Inlined, GCC would merge two calls into one scalar loop.
__attribute__((noinline)) void add_with_squares(const float* values, int count,
                                                float* __restrict sums, float* __restrict squares) {
  for (int i = 0; i < count; ++i) sums[i] += values[i], squares[i] += values[i] * values[i];
}

}  // namespace

// out[n]: the product of sample from + n with the one a window later, where both are there.
void SyncMeter::prefix_products(const Stretch& stretch, int64_t from, int64_t to, Complex* out) {
  const int64_t first = std::max(from, stretch.begin);
  const bool whiten = whitener_ && whitener_->active() && !prepared_;
  const Samples there = whiten ? whitened(stretch, first, to + plan_.size).samples
                               : stretch.between(first, to + plan_.size);
  if (there.count <= plan_.size) return;
  delayed_products(there, whiten || prepared_ ? no_trim_ : trim_, plan_.size, out + (first - from));
}

std::vector<PrefixPeak> SyncMeter::prefix_peaks(const Stretch& stretch, int kind, int64_t from,
                                                int64_t to, int every, int frames, bool exact) {
  const int length =
      plan_.lengths[std::find(plan_.kinds.begin(), plan_.kinds.end(), kind) - plan_.kinds.begin()];
  std::vector<int> starts;
  for (int frame = 0; frame < frames; ++frame) {
    for (int start : plan_.prefix_starts[kind]) starts.push_back(frame * length + start);
  }
  // What is steady shows beside the prefixes, so a guarded look covers whole symbols.
  const int span = std::max<int>(to - from, whitener_ || exact ? plan_.size : 0) + plan_.prefix;
  const int total = starts.back() + span;
  products_.assign(total, 0);
  int done = 0;
  for (int start : starts) {
    const int first = std::max(start, done);
    done = start + span;
    prefix_products(stretch, from + first, from + done, &products_[first]);
  }
  if (whitener_ || exact) remove_steady(products_, plan_.size, plan_.prefix);
  if (whitener_) even_bursts(products_, plan_.size + plan_.prefix);
  std::vector<Precise> sums(span + 1);
  std::vector<double> squares(span + 1);
  // The few prefixes are added as floats, a stretch at a time, which vectorises in the first cache.
  constexpr int kStretch = 512;
  for (int first = 0; first < span; first += kStretch) {
    const int count = std::min(kStretch, span - first);
    float parts[2 * kStretch] = {}, powers[2 * kStretch] = {};
    for (int start : starts) {
      const float* const own = reinterpret_cast<const float*>(&products_[start + first]);
      add_with_squares(own, 2 * count, parts, powers);
    }
    for (int i = 0, n = first; i < count; ++i, ++n) {
      sums[n + 1] = sums[n] + Precise(parts[2 * i], parts[2 * i + 1]);
      squares[n + 1] = squares[n] + (powers[2 * i] + powers[2 * i + 1]);
    }
  }
  const auto sum_at = [&](int n) { return sums[n + plan_.prefix] - sums[n]; };

  std::vector<PrefixPeak> peaks;
  for (int first = 0; first < to - from; first += every) {
    const int end = std::min<int64_t>(first + every, to - from);
    int taken = -plan_.prefix - 1;
    for (int round = 0; round < 2; ++round) {
      int best = -1;
      double most = -1;
      for (int n = first; n < end; ++n) {
        const double size = std::norm(sum_at(n));
        if (size > most && std::abs(n - taken) > plan_.prefix) best = n, most = size;
      }
      if (best < 0) break;
      const double variance = squares[best + plan_.prefix] - squares[best];
      peaks.push_back({from + best, cycles_of(sum_at(best)) / plan_.size,
                       variance > 0 ? std::sqrt(most / variance) : 0});
      if (!whitener_ || peaks.back().sigmas < 2 * kPrefixGate) break;
      taken = best;
    }
  }
  return peaks;
}

}  // namespace gr::mamimo
