#include "kernels/receivers/linear/motion.h"

#include <math.h>

#include <numeric>

#include "kernels/core/matrix.h"

namespace gr::mamimo {
namespace {

constexpr double kWorthTracking = 0.02;

double doppler_of(double correlation) {
  double low = 0, high = 2.404;
  for (int i = 0; i < 24; ++i) {
    const double middle = (low + high) / 2;
    (j0(middle) > correlation ? low : high) = middle;
  }
  return low;
}

// The Wiener filter for one user, and the errors that it and the plain mean leave.
struct Tracking {
  std::vector<double> weights;                // [symbol][cluster]
  std::vector<double> error, error_if_still;  // [symbol]

  Tracking(double power, double noise, double rate, const std::vector<double>& times, int symbols)
      : weights(symbols * times.size(), 1.0 / times.size()),
        error(symbols),
        error_if_still(symbols) {
    if (rate == 0) return;
    const int clusters = times.size();
    Matrix among(clusters, clusters);
    for (int i = 0; i < clusters; ++i) {
      for (int j = 0; j < clusters; ++j) among.add(i, j, power * j0(rate * (times[i] - times[j])));
      among.add(i, i, noise);
    }
    Matrix inverse = among;
    for (int i = 0; i < clusters; ++i) inverse.add(i, i, 1e-5 * power);
    invert(inverse);

    std::vector<double> row_sums(clusters), towards(clusters), mean(clusters, 1.0 / clusters);
    const auto dot = [&](const double* a, const double* b) {
      return std::inner_product(a, a + clusters, b, 0.0);
    };
    const auto total = [&](const double* a) { return std::accumulate(a, a + clusters, 0.0); };
    const auto error_of = [&](const double* w) {
      double sum = power - 2 * dot(w, towards.data());
      for (int i = 0; i < clusters; ++i) sum += w[i] * dot(among.real(i), w);
      return std::max(sum - noise / clusters, 0.0);
    };
    for (int i = 0; i < clusters; ++i) row_sums[i] = total(inverse.real(i));
    for (int symbol = 0; symbol < symbols; ++symbol) {
      double* w = &weights[symbol * clusters];
      for (int i = 0; i < clusters; ++i) towards[i] = power * j0(rate * (symbol - times[i]));
      for (int i = 0; i < clusters; ++i) w[i] = dot(inverse.real(i), towards.data());
      const double missing = (1 - total(w)) / total(row_sums.data());
      for (int i = 0; i < clusters; ++i) w[i] += missing * row_sums[i];
      error[symbol] = error_of(w);
      error_if_still[symbol] = error_of(mean.data());
    }
  }
};

}  // namespace

std::vector<Motion> follow_motion(const std::vector<ClusterStatistics>& users,
                                  const std::vector<double>& times, int symbols) {
  const int clusters = times.size();
  const double step = clusters > 1 ? (times.back() - times.front()) / (clusters - 1) : 1;
  std::vector<Tracking> trackings;
  double gain = 0;
  for (const ClusterStatistics& user : users) {
    const double power = std::max(user.power - user.noise, 1e-12);
    const double change = power - std::abs(user.lagged);
    const bool seen = clusters > 1 && change > 3 * user.noise / std::sqrt(user.freedom + 1e-9);
    const double rate = seen ? doppler_of(1 - change / power) / step : 0;
    const Tracking& own = trackings.emplace_back(power, user.noise, rate, times, symbols);
    for (int t = 0; t < symbols; ++t) gain += (own.error_if_still[t] - own.error[t]) / symbols;
  }

  const bool moving = gain > kWorthTracking;
  std::vector<Motion> motions(users.size());
  for (size_t user = 0; user < users.size(); ++user) {
    Motion& motion = motions[user];
    motion.terms = moving ? clusters : 1;
    const double turn = std::arg(users[user].lagged) / step;
    const Tracking& own = trackings[user];
    for (int term = 0; term < motion.terms; ++term) {
      for (int i = 0; i < clusters; ++i) {
        motion.mixing.emplace_back(
            std::polar(moving ? i == term : 1.0 / clusters, -turn * times[i]));
      }
    }
    const std::complex<double> advance = std::polar(1.0, turn);
    std::complex<double> phase = 1;
    for (int t = 0; t < symbols; ++t, phase *= advance) {
      for (int term = 0; term < motion.terms; ++term) {
        motion.weights.emplace_back(phase * (moving ? own.weights[t * clusters + term] : 1.0));
      }
      motion.error.push_back(moving ? own.error[t] : own.error_if_still[t]);
    }
  }
  return motions;
}

}  // namespace gr::mamimo
