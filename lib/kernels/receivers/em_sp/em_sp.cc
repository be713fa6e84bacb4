#include "kernels/receivers/em_sp/em_sp.h"

#include <numeric>

namespace gr::mamimo {
namespace {

constexpr int kFine = 4;
// Many paths can fit the pilots and miss the subcarriers between them. Their error then spreads
// more than twice as much as that of paths which the pilots tell apart.
constexpr float kFewPaths = 4, kUsualSpread = 2;

std::vector<Complex> leaks_of(const SparsePlan& plan) {
  std::vector<Complex> leaks(plan.taps);
  for (int lag = 0; lag < plan.taps; ++lag) leaks[lag] = -plan.overlaps[lag * kFine];
  return leaks;
}

}  // namespace

EmSp::EmSp(LayoutPtr frame, SparsePlan plan, int paths, int lag_antennas)
    : Estimator(frame),
      plan_(std::move(plan)),
      paths_(paths),
      users_(frame->users),
      lags_(frame, plan_.used, leaks_of(plan_), lag_antennas) {
  const int most = plan_.amplitudes.size() / frame->users;
  for (int u = 0, first = 0; u < frame->users; first += plan_.counts[u++]) {
    User& user = users_[u];
    const float* amplitudes = &plan_.amplitudes[u * most];
    user.first = first;
    user.energy = std::inner_product(amplitudes, amplitudes + most, amplitudes, 0.0f);
    for (int fine : {0, 1}) {
      const int step = fine ? 1 : kFine, columns = (plan_.taps - 1) * kFine / step + 1;
      Residual& whole = user.on[fine].whole;
      whole.atoms.resize(plan_.counts[u], columns);
      whole.weighted.resize(plan_.counts[u], columns);
      whole.power = plan_.counts[u] * (1 + kSparseFloor);
      for (int i = 0; i < plan_.counts[u]; ++i) {
        const Complex* response = &plan_.responses[plan_.subcarriers[u * most + i]];
        const float size = amplitudes[i] / std::sqrt(user.energy);
        for (int c = 0; c < columns; ++c)
          whole.atoms.view().set(i, c, size * response[size_t(c) * step * frame->subcarriers]);
      }
    }
  }
}

int EmSp::User::delay(int path) const {
  return support[path] * (fine ? 1 : kFine);
}

void EmSp::measure(const Rows& grid, int slot) {
  measured_.resize(plan_.sums.rows(), grid.antennas());
  combine(plan_.sums, 0, grid.view(), layout().scrambling_in(slot), measured_.view());
  for (User& user : users_) {
    const int count = user.on[0].count();
    user.covariance.resize(count * count);
    // This is the covariance's transpose.
    gram_matrix(measured_.slice(user.first, count), 1, 0, user.covariance.data());
    float total = 0;
    for (int i = 0; i < count; ++i) total += user.covariance[i * (count + 1)].real();
    const float scale = total / (count * grid.antennas()) + 1e-36f;
    for (Complex& value : user.covariance) value *= 1 / (scale * grid.antennas());
    for (int i = 0; i < count; ++i) user.covariance[i * (count + 1)] += kSparseFloor;
    user.on[0].scale = user.on[1].scale = scale;
    user.support.clear(), user.settled = false;
  }
}

// What the inverse from `solve` makes of the noise, over the whole band. It is 1 for each path
// that the pilots tell apart well.
float EmSp::spread_of(const SparseUser& own, const Support& support, bool fine) const {
  std::complex<double> spread = 0;
  for (size_t p = 0; p < support.size(); ++p) {
    for (size_t q = 0; q < support.size(); ++q) {
      const int apart = (support[p] - support[q]) * (fine ? 1 : kFine);
      const Complex overlap = apart < 0 ? std::conj(plan_.overlaps[-apart]) : plan_.overlaps[apart];
      spread += own.inverse.at(p, q) * std::complex<double>(overlap);
    }
  }
  return std::abs(spread);
}

// Finds a support for these users, and gives it to those for whom it promises clearly less error.
void EmSp::attempt(int first, int count, int fine, const Support& lags) {
  User* const users = &users_[first];
  if (std::all_of(users, users + count, [](const User& user) { return user.settled; })) return;
  SparseGroup group;
  for (User* user = users; user < users + count; ++user) {
    SparseUser& own = user->on[fine];
    multiply(MatrixView<Complex>{user->covariance.data(), 1, own.count()}, own.whole.atoms.view(),
             own.whole.weighted.view());
    group.push_back(&own);
  }
  std::vector<char> good(count, true);
  const Support support =
      paths_ ? pursue(group, paths_, lags) : grow(group, measured_.antennas(), lags, good);
  for (int i = 0; i < count; ++i) {
    User& user = users[i];
    const float noise = group[i]->leave(support) / (group[i]->count() - support.size());
    if (user.settled) continue;
    float spread = support.size();
    if (!paths_ && spread > kFewPaths) {
      group[i]->solve(support, std::vector<double>(support.size(), noise));
      spread = std::max(spread, spread_of(*group[i], support, fine) / kUsualSpread);
    }
    const float score = noise * (spread + 1);
    if (!user.support.empty() && !(score < 0.8f * user.score)) continue;
    user.support = support, user.fine = fine, user.score = score, user.settled = good[i];
    user.noise = std::max(noise - kSparseFloor, kSparseFloor / 10);
  }
}

// The paths' gains under the inverse that `solve` has left. Returns the powers that it stands for.
std::vector<double> EmSp::find_gains(User& user) {
  const SparseUser& own = user.on[user.fine];
  const int size = user.support.size(), count = own.count();
  std::vector<Complex> atoms(count * size), weights(size * count);
  for (int i = 0; i < count * size; ++i) {
    atoms[i] = own.whole.atoms.view().at(i / size, user.support[i % size]);
  }
  std::vector<double> powers(size);
  const double scale = 1 / std::sqrt(double(user.energy));
  for (int p = 0; p < size; ++p) {
    const double *const a = own.inverse.real(p), *const b = own.inverse.imag(p);
    for (int i = 0; i < count; ++i) {
      double real = 0, imag = 0;
      for (int q = 0; q < size; ++q) {
        const Complex atom = atoms[i * size + q];
        real += a[q] * atom.real() + b[q] * atom.imag();
        imag += b[q] * atom.real() - a[q] * atom.imag();
      }
      weights[p * count + i] = Complex(real * scale, imag * scale);
      powers[p] += kSparseFloor * (real * real + imag * imag);
    }
  }
  user.gains.resize(size, measured_.antennas());
  multiply(MatrixView<Complex>{weights.data(), count}, measured_.slice(user.first, count),
           user.gains.view());
  for (int p = 0; p < size; ++p) {
    const RowsIn gain = user.gains.slice(p, 1);
    powers[p] +=
        double(inner_product(gain, gain).real()) * user.energy / own.scale / measured_.antennas();
  }
  return powers;
}

void EmSp::fit(int u, Estimate& estimate) {
  // The rounding of the powers from `solve` grows with the square of the inverse. Paths that lie
  // close together, at a high SNR, would get none and drop out.
  constexpr double kLargeInverse = 30;
  User& user = users_[u];
  SparseUser& own = user.on[user.fine];
  const int size = user.support.size();
  std::vector<double> ridge(size, paths_ ? kLeastRidge : user.noise / own.count());
  std::vector<double> powers = own.solve(user.support, ridge);
  for (int round = 0; round < (paths_ ? 0 : 2); ++round) {
    double largest = 0;
    for (int p = 0; p < size; ++p) largest = std::max(largest, own.inverse.real(p)[p]);
    if (largest > kLargeInverse) powers = find_gains(user);
    for (int p = 0; p < size; ++p) ridge[p] = user.noise / (powers[p] + 1e-12) + kLeastRidge;
    powers = own.solve(user.support, ridge);
  }
  find_gains(user);
  estimate.error.insert(
      estimate.error.end(), layout().symbols,
      user.noise * own.scale / user.energy * spread_of(own, user.support, user.fine));
}

// Writing out every subcarrier's channel would cost more than all else. So the estimate holds the
// paths' gains, in a basis of their responses' real and imaginary parts.
void EmSp::hand_on(Estimate& estimate) {
  const int subcarriers = layout().subcarriers, users = users_.size();
  std::vector<int> delays;
  const auto place = [&](int delay) {
    return std::find(delays.begin(), delays.end(), delay) - delays.begin();
  };
  for (const User& user : users_) {
    for (int p = 0; p < user.gains.count(); ++p) {
      if (place(user.delay(p)) == int(delays.size())) delays.push_back(user.delay(p));
    }
  }
  const int rank = 2 * delays.size();
  auto basis =
      std::make_shared<ChannelBasis>(ChannelBasis{rank,
                                                  {0},
                                                  {0, subcarriers},
                                                  std::vector<float>(size_t(subcarriers) * rank),
                                                  std::vector<Complex>(subcarriers, 1)});
  for (int d = 0; d < rank / 2; ++d) {
    const Complex* response = &plan_.responses[size_t(delays[d]) * subcarriers];
    for (int k = 0; k < subcarriers; ++k) {
      basis->values[k * rank + 2 * d] = response[k].real();
      basis->values[k * rank + 2 * d + 1] = response[k].imag();
    }
  }
  estimate.basis = basis;
  estimate.rows.resize(users * rank, measured_.antennas());
  std::fill_n(estimate.rows.view().data, users * rank * estimate.rows.view().stride, 0.0f);
  const Complex parts[] = {1, {0, 1}};
  for (int u = 0; u < users; ++u) {
    for (int p = 0; p < users_[u].gains.count(); ++p) {
      multiply_add({parts, 1}, users_[u].gains.slice(p, 1),
                   estimate.rows.slice(u * rank + 2 * place(users_[u].delay(p)), 2));
    }
  }
}

void EmSp::run(const Rows& grid, const Band& band, Estimate& estimate) {
  const int users = layout().users;
  measure(grid, band.slot);
  float power = 0;
  for (const User& user : users_) power = std::max(power, user.on[0].scale);
  attempt(0, users, 0, lags_.run(grid, power));
  attempt(0, users, 1, {});
  for (int u = 0; u < users && users > 1; ++u) attempt(u, 1, 0, {}), attempt(u, 1, 1, {});

  estimate.terms = 1;
  estimate.error.clear();
  std::vector<float> noises;
  for (int u = 0; u < users; ++u) {
    fit(u, estimate);
    noises.push_back(users_[u].noise * users_[u].on[0].scale);
  }
  hand_on(estimate);
  std::sort(noises.begin(), noises.end());
  estimate.noise = std::max(noises[(users - 1) / 2], 1e-30f);
  estimate.time_weights.assign(users * layout().symbols, 1);
  estimate.antenna_weights.assign(grid.antennas(), 1);
}

float EmSp::paths_used() const {
  float total = 0;
  for (const User& user : users_) total += user.support.size();
  return total / users_.size();
}

}  // namespace gr::mamimo
