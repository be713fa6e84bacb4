#include "kernels/sync/lattice.h"

#include <cmath>

#include "kernels/core/matrix.h"

namespace gr::mamimo {
namespace {

constexpr double kLoading = 1e-5;  // of the mean power; it keeps a silent user finite

// A triangle wave: 1 half-way between whole numbers, and -1 on them.
float closeness(float part) {
  const float size = std::min(std::abs(part), 1e6f);
  return 1 - 4 * std::abs(size - static_cast<int>(size) - 0.5f);
}

}  // namespace

double lattice_fit(const Lattice& lattice, const Rows& spectra) {
  const int users = lattice.users(), count = lattice.places.size();
  Rows channels(users, spectra.antennas());
  combine(lattice.channels, 0, spectra.view(), nullptr, channels.view());
  std::vector<Complex> gram(users * users), matched(users * count), symbols(count);
  add_inner_products(channels.view(), channels.view(), gram.data());
  Matrix inverse(users, users);
  double trace = 0;
  for (int u = 0; u < users; ++u) trace += gram[u * users + u].real();
  if (!(trace > 0 && std::isfinite(trace))) return 0;
  for (int i = 0; i < users * users; ++i) inverse.add(i / users, i % users, gram[i]);
  for (int u = 0; u < users; ++u) inverse.add(u, u, kLoading * trace / users);
  invert(inverse);
  for (int i = 0; i < count; ++i) {
    add_inner_products(channels.view(), spectra.slice(lattice.places[i], 1), &matched[i * users]);
  }

  double total = 0;
  for (int u = 0; u < users; ++u) {
    for (int i = 0; i < count; ++i) {
      std::complex<double> symbol = 0;
      for (int v = 0; v < users; ++v) {
        symbol += inverse.at(u, v) * std::complex<double>(matched[i * users + v]);
      }
      symbols[i] = Complex(symbol);
    }
    float best = 0;
    for (size_t first = 0; first < lattice.trials.size(); first += count) {
      float fit = 0;
      for (int i = 0; i < count; ++i) {
        const Complex a = symbols[i], b = lattice.trials[first + i];
        fit += closeness(a.real() * b.real() - a.imag() * b.imag()) +
               closeness(a.real() * b.imag() + a.imag() * b.real());
      }
      best = std::max(best, fit);
    }
    total += best / (2 * count);
  }
  return total / users;
}

}  // namespace gr::mamimo
