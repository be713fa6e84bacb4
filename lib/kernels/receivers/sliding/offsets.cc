#include "kernels/receivers/sliding/offsets.h"

#include "kernels/core/algebra.h"

namespace gr::mamimo {

constexpr int kSteps = 12;
constexpr float kSure = 5, kWeight = 0.2f;

float likeliest_slope(const std::vector<Complex>& values, const std::vector<int>& sides,
                      const std::vector<float>& turns, float reference) {
  const int count = sides.size(), symbols = values.size() / count, slopes = 2 * kSteps + 1;
  const float step = 1.2f * M_PI / (kSteps * symbols);
  std::vector<Complex> fourths, over_sides;
  for (Complex value : values) {
    fourths.push_back(std::norm(value) < 3 ? -kWeight * (value * value) * (value * value) : 0);
  }
  // The slopes fill the lanes.
  Rows back(symbols, slopes), over_time(count, slopes), metric((turns.size() + 1) / 2, slopes);
  for (int t = 0; t < symbols; ++t) {
    const Complex once = std::polar(1.0f, -4 * step * (t - reference));
    Complex value = 1;
    for (int i = 0; i <= kSteps; ++i, value *= once) {
      back.view().set(t, kSteps + i, value), back.view().set(t, kSteps - i, std::conj(value));
    }
  }
  for (size_t i = 0; i < turns.size(); i += 2) {
    Complex powers[kOffsetReach + 1] = {1, std::polar(1.0f, -4 * turns[i])};
    for (int n = 2; n <= kOffsetReach; ++n) powers[n] = powers[n - 1] * powers[1];
    for (int side : sides) over_sides.push_back(side < 0 ? std::conj(powers[-side]) : powers[side]);
  }
  multiply(MatrixView<Complex>{fourths.data(), symbols}, back.view(), over_time.view());
  multiply(MatrixView<Complex>{over_sides.data(), count}, over_time.view(), metric.view());
  float* best = metric.view()[0];
  for (int row = 1; row < metric.count(); ++row) {
    for (int i = 0; i < slopes; ++i) best[i] = std::max(best[i], metric.view()[row][i]);
  }
  const int found = std::max_element(best, best + slopes) - best;
  return best[found] > best[kSteps] + kSure ? step * (found - kSteps) : 0;
}

}  // namespace gr::mamimo
