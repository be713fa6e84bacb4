// The part of SyncMeter that measures delays and fine frequencies in a frame that has been found.
#include <array>
#include <numeric>

#include "kernels/sync/sync_meter.h"
#include "kernels/sync/turns.h"

namespace gr::mamimo {
namespace {

constexpr double kLoading = 1e-5;  // of the mean power, which float32 sums still resolve
// A path stands so many deviations over the noise, and more in the long tail of few looks.
constexpr double kPathSigmas = 4, kPathTail = 8;
constexpr double kSidelobe = 0.02;  // of the strongest path; also the share cut off at either end
constexpr double kSilence = 0.003;  // of the strongest user: what its pilots leak to a silent one
// Noise leaves 1 / sqrt(values) of the energy alike. So many times that is a channel, and so is
// this share; between frames, a share of the paths must also have outlasted the fading.
constexpr double kAlikeSigmas = 3, kSurelyAlike = 0.7, kOutlasting = 0.5;
// A parabola through points so many subcarriers apart holds for a few steps. It has settled when
// it moves less than a twentieth of one.
constexpr double kSilenceStep = 0.06, kMostSteps = 3, kSettled = 0.05;
constexpr int kSilenceRounds = 6;  // enough to cross a whole subcarrier

// Where the running sum of the values passes this share of their total.
double quantile(const std::vector<double>& values, double share) {
  double left = share * std::accumulate(values.begin(), values.end(), 0.0);
  for (size_t i = 0; i < values.size(); left -= values[i++]) {
    if (values[i] > left) return i - 0.5 + left / values[i];
  }
  return values.size() - 1;
}

double centroid(const std::vector<double>& values) {
  double moment = 0;
  for (size_t i = 0; i < values.size(); ++i) moment += i * values[i];
  return moment / std::accumulate(values.begin(), values.end(), 0.0);
}

// The rows' covariance over each group of kLanes antennas.
std::vector<Matrix> group_covariances(const Rows& rows) {
  std::vector<Matrix> covariances;
  for (int group = 0; group < rows.antennas(); group += kLanes) {
    const int size = std::min(kLanes, rows.antennas() - group);
    Rows series(size, rows.count());
    for (int m = 0; m < size; ++m) {
      for (int n = 0; n < rows.count(); ++n) series.view().set(m, n, rows.view().at(n, group + m));
    }
    std::vector<Complex> products(size * size);
    add_inner_products(series.view(), series.view(), products.data());
    Matrix& covariance = covariances.emplace_back(size, size);
    for (int i = 0; i < size * size; ++i) covariance.add(i / size, i % size, products[i]);
  }
  return covariances;
}

// trace((a + loading)^-1 b) for each b. The loading stands for what so few rows cannot tell.
std::array<double, 3> weighted_powers(Matrix a, const std::array<const Matrix*, 3>& each) {
  const int size = a.rows();
  Matrix inverse = a;
  double trace = 0, reciprocals = 0;
  for (int i = 0; i < size; ++i) trace += a.real(i)[i];
  if (!(trace > 0 && std::isfinite(trace))) return {};
  for (int i = 0; i < size; ++i) inverse.add(i, i, kLoading * trace / size);
  invert(inverse);
  for (int i = 0; i < size; ++i) reciprocals += inverse.real(i)[i];
  for (int i = 0; i < size; ++i) a.add(i, i, size / reciprocals);
  invert(a);
  std::array<double, 3> powers{};
  for (int k = 0; k < 3; ++k) {
    for (int i = 0; i < size * size; ++i) {
      powers[k] += (a.at(i / size, i % size) * each[k]->at(i % size, i / size)).real();
    }
  }
  return powers;
}

// Leaves what stands out of the noise, and returns its sum. Each bin is a sum of `looks` powers.
double keep_paths(std::vector<double>& profile, int looks) {
  std::vector<double> sorted = profile;
  std::sort(sorted.begin(), sorted.end());
  const double noise = sorted[sorted.size() / 4], scatter = 1 / std::sqrt(looks);
  const double floor =
      noise * (1 + scatter * (kPathSigmas + kPathTail * scatter)) + kSidelobe * sorted.back();
  for (double& power : profile) power = std::max(0.0, power - floor);
  return std::accumulate(profile.begin(), profile.end(), 0.0);
}

}  // namespace

double SyncMeter::quietest_frequency(const Stretch& stretch, Guess guess, int frames) {
  const double step = kSilenceStep / plan_.size;
  const int sums = plan_.silences.rows(), antennas = stretch.samples.antennas;
  for (int round = 0; round < kSilenceRounds && sums > 0; ++round) {
    std::vector<Matrix> leaked[3];
    despread_.resize(frames * sums, antennas);
    for (int i = 0; i < 3; ++i) {
      for (int frame = 0; frame < frames; ++frame) {
        const Guess tried{guess.centre + frame * plan_.lengths[0], guess.slot,
                          guess.frequency + (i - 1) * step};
        transform(stretch, tried, tried.centre, 0, antennas);
        combine(plan_.silences, 0, spectra_->view(), nullptr, despread_.slice(frame * sums, sums));
      }
      leaked[i] = group_covariances(despread_);
    }
    double leaks[3] = {};
    for (size_t g = 0; g < leaked[0].size(); ++g) {
      const auto own = weighted_powers(leaked[1][g], {&leaked[0][g], &leaked[1][g], &leaked[2][g]});
      for (int i = 0; i < 3; ++i) leaks[i] += own[i];
    }
    const double bend = leaks[0] + leaks[2] - 2 * leaks[1];
    const double steps =
        bend > 0 ? std::clamp((leaks[0] - leaks[2]) / (2 * bend), -kMostSteps, kMostSteps) : 0;
    guess.frequency += step * steps;
    if (std::abs(steps) < kSettled) break;
  }
  return guess.frequency;
}

// A user's impulse response [delay][antenna] over one run of the windows in spectra_.
void SyncMeter::respond(int slot, int user, int run, Rows& response) {
  const int size = plan_.size, count = plan_.subcarriers, antennas = spectra_->antennas();
  const Complex* references = &plan_.references[(static_cast<size_t>(slot) * plan_.users + user) *
                                                plan_.runs.back() * count];
  // Subcarriers go in backwards, which makes the forward FFT the inverse one.
  SparseMap map{{0}, {}, {}};
  for (int n = 0; n < size; ++n) {
    const int k = (size - n + count / 2) % size;
    for (int w = plan_.runs[run]; k < count && w < plan_.runs[run + 1]; ++w) {
      if (std::norm(references[w * count + k]) < 1e-10f) continue;
      map.places.push_back(w * size + size / 2 - count / 2 + k);
      map.weights.push_back(references[w * count + k]);
    }
    map.starts.push_back(map.places.size());
  }
  despread_.resize(size, antennas);
  combine(map, 0, spectra_->view(), nullptr, despread_.view());
  unpack(despread_.view(), antennas, samples_.data());
  response.resize(2 * reach_ + 1, antennas);
  delay_fft_.run({samples_.data(), SampleFormat::cf32, antennas, size}, 0, 0, 1.0f / count,
                 response.view());
}

Survey SyncMeter::survey(const Stretch& stretch, const Guess& guess, const Guess* neighbour) {
  const int users = plan_.users, runs = plan_.runs.size() - 1, delays = 2 * reach_ + 1;
  const int antennas = stretch.samples.antennas;
  Survey result;
  result.user_delays.assign(users, NAN), result.user_frequencies.assign(users, NAN);
  if (!plan_.lattice.empty()) return result;
  std::vector<std::vector<double>> profiles(users, std::vector<double>(delays));
  std::vector<double> times;
  std::vector<Precise> turned;  // [step from one run to the next][user]
  responses_.resize(users + 1);
  for (const Guess* frame : {&guess, neighbour}) {
    if (!frame) continue;
    transform(stretch, *frame, guess.centre, 0, antennas);
    const std::vector<int>& windows = plan_.windows[plan_.kinds[frame->slot]];
    for (int run = 0; run < runs; ++run) {
      times.push_back(frame->centre - guess.centre +
                      (windows[plan_.runs[run]] + windows[plan_.runs[run + 1] - 1]) / 2.0);
      for (int user = 0; user < users; ++user) {
        Rows& response = responses_[users];
        respond(frame->slot, user, run, response);
        for (int d = 0; d < delays && frame == &guess; ++d) {
          profiles[user][d] += inner_product(response.slice(d, 1), response.slice(d, 1)).real();
        }
        if (times.size() > 1) {
          turned.push_back(inner_product(responses_[user].view(), response.view()));
        }
        std::swap(responses_[user], response);
      }
    }
  }

  double energy = 0, paths = 0;
  std::vector<double> by_power(delays), by_user(delays);
  std::vector<double> sums(users);
  for (int user = 0; user < users; ++user) {
    energy += std::accumulate(profiles[user].begin(), profiles[user].end(), 0.0);
    paths += sums[user] = keep_paths(profiles[user], antennas * runs);
  }
  const double silence = kSilence * *std::max_element(sums.begin(), sums.end());
  for (int user = 0; user < users; ++user) {
    const std::vector<double>& profile = profiles[user];
    const double sum = sums[user];
    if (!(sum > silence && plan_.reach)) continue;
    result.timed = true;
    result.user_delays[user] = centroid(profile) - reach_;
    for (int d = 0; d < delays; ++d) by_power[d] += profile[d], by_user[d] += profile[d] / sum;
  }
  if (result.timed) {
    result.mean = centroid(by_power) - reach_;
    result.early = quantile(by_user, kSidelobe) - reach_;
    result.late = quantile(by_user, 1 - kSidelobe) - reach_;
  }

  // The slope of the phase over time, by least squares; user == users stands for all together.
  double longest = 0, alike = 0;
  for (int user = 0; user <= users && !turned.empty(); ++user) {
    double moment = 0, weight = 0;
    for (size_t step = 0; step + 1 < times.size(); ++step) {
      const Precise* own = &turned[step * users];
      const Precise value = user < users ? own[user] : std::accumulate(own, own + users, Precise());
      const double lag = times[step + 1] - times[step];
      moment += std::abs(value) * lag * cycles_of(value), weight += std::abs(value) * lag * lag;
      longest = std::max(longest, std::abs(lag));
      if (user == users) alike += std::abs(value) / (times.size() - 1);
    }
    const bool silent = user < users && result.timed && !(sums[user] > silence);
    if (weight > 0 && !silent)
      (user < users ? result.user_frequencies[user] : result.frequency) = moment / weight;
  }
  const double values = 0.5 * antennas * users * delays * plan_.subcarriers / plan_.size;
  const double by_chance = energy * std::min(kSurelyAlike, kAlikeSigmas / std::sqrt(values));
  if (alike * runs > std::max(by_chance, neighbour ? kOutlasting * paths : 0)) {
    result.ambiguity = 1 / longest;
  }
  return result;
}

}  // namespace gr::mamimo
