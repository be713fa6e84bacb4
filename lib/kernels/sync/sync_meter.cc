#include "kernels/sync/sync_meter.h"

#include <cmath>
#include <numeric>

namespace gr::mamimo {
namespace {

using Precise = std::complex<double>;
constexpr int kDelaySteps = 8;       // either way, over half of the zone
constexpr double kPrefixGate = 2.3;  // sigmas below which the pilots are not worth a look
constexpr int kOffsetSteps = 4;      // in a subcarrier, where no prefix tells the offset

Precise turn(double cycles) {
  return std::polar(1.0, 2 * M_PI * cycles);
}

double cycles_of(Precise value) {
  return std::arg(value) / (2 * M_PI);
}

// The FFT's rows for the bins from -below to +above.
std::vector<int> centred_rows(int size, int below, int above) {
  std::vector<int> rows(size, -1);
  for (int k = -below; k <= above; ++k) rows[(k + size) % size] = k + below;
  return rows;
}

std::vector<int> shifted(std::vector<int> places, int size, int shift) {
  for (int& place : places) place += (place % size + shift + 2 * size) % size - place % size;
  return places;
}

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

// Leaves what stands out of the noise, and returns its sum. Each bin is a sum of `looks` powers.
double keep_paths(std::vector<double>& profile, int looks) {
  std::vector<double> sorted = profile;
  std::sort(sorted.begin(), sorted.end());
  const double noise = sorted[sorted.size() / 4], scatter = 1 / std::sqrt(looks);
  const double floor = noise * (1 + scatter * (4 + 8 * scatter)) + 0.02 * sorted.back();
  for (double& power : profile) power = std::max(0.0, power - floor);
  return std::accumulate(profile.begin(), profile.end(), 0.0);
}

}  // namespace

std::shared_ptr<const SyncPlan> first_run_of(const SyncPlan& plan) {
  auto part = std::make_shared<SyncPlan>(plan);
  part->references = {}, part->weights = {}, part->first = {}, part->second = {};
  for (std::vector<int>& windows : part->windows) windows.resize(plan.runs[1]);
  const auto inside = [&](size_t pair) { return plan.second[pair] < plan.runs[1] * plan.size; };
  for (size_t c = 0; c + 1 < plan.bounds.size(); ++c) {
    for (int i = plan.bounds[c]; i < plan.bounds[c + 1]; ++i) {
      if (inside(i)) part->first.push_back(plan.first[i]), part->second.push_back(plan.second[i]);
    }
    part->bounds[c + 1] = part->first.size();
  }
  for (size_t i = 0; i < plan.weights.size(); ++i) {
    if (inside(i % plan.first.size())) part->weights.push_back(plan.weights[i]);
  }
  part->freedom *= 1.0 * part->first.size() / plan.first.size();
  return part;
}

// Wilson and Hilferty: the cube root of a gamma variable is nearly Gaussian.
double Match::sigmas() const {
  if (!(deviation > 0 && score > 0)) return 0;
  const double root = std::sqrt(freedom);
  return 3 * root * (std::cbrt(1 + score / deviation / root) - 1) + 1 / (3 * root);
}

SyncMeter::SyncMeter(std::shared_ptr<const SyncPlan> plan, const Trim& trim)
    : shared_plan_(plan),
      plan_(*plan),
      trim_(trim),
      reach_(std::min(plan_.reach ? plan_.reach : plan_.zone, (plan_.size - 1) / 2)),
      window_fft_(centred_rows(plan_.size, plan_.size / 2, (plan_.size - 1) / 2)),
      delay_fft_(centred_rows(plan_.size, reach_, reach_)) {
  for (int step = -kDelaySteps; step <= kDelaySteps; ++step) {
    delays_.push_back(0.5 * plan_.zone * step / kDelaySteps);
    for (int apart : plan_.bins_apart) {
      delay_turns_.push_back(turn(apart * delays_.back() / plan_.size));
    }
  }
  for (int shift = -plan_.shifts; shift <= plan_.shifts; ++shift) {
    first_.push_back(shifted(plan_.first, plan_.size, shift));
    second_.push_back(shifted(plan_.second, plan_.size, shift));
  }
  weight_sums_.resize(plan_.period()), weight_squares_.resize(plan_.period());
  for (size_t i = 0; i < plan_.weights.size(); ++i) {
    weight_sums_[i / plan_.first.size()] += std::abs(plan_.weights[i]);
    weight_squares_[i / plan_.first.size()] += std::norm(plan_.weights[i]);
  }
}

std::vector<PrefixPeak> SyncMeter::prefix_peaks(const Stretch& stretch, int kind, int64_t from,
                                                int64_t to, int every, int frames) {
  const int length =
      plan_.lengths[std::find(plan_.kinds.begin(), plan_.kinds.end(), kind) - plan_.kinds.begin()];
  std::vector<int> starts;
  for (int frame = 0; frame < frames; ++frame) {
    for (int start : plan_.prefix_starts[kind]) starts.push_back(frame * length + start);
  }
  const int span = to - from + plan_.prefix, total = starts.back() + span;
  products_.assign(total, 0);
  int done = 0;
  for (int start : starts) {
    const int64_t first = std::max(from + std::max(start, done), stretch.begin);
    done = start + span;
    const Samples there = stretch.between(first, from + done + plan_.size);
    if (there.count > plan_.size) {
      delayed_products(there, trim_, plan_.size, &products_[first - from]);
    }
  }
  std::vector<Precise> sums(span + 1);
  std::vector<double> squares(span + 1);
  for (int start : starts) {
    for (int n = 0; n < span; ++n) {
      sums[n + 1] += products_[start + n], squares[n + 1] += std::norm(products_[start + n]);
    }
  }
  std::partial_sum(sums.begin(), sums.end(), sums.begin());
  std::partial_sum(squares.begin(), squares.end(), squares.begin());
  const auto sum_at = [&](int n) { return sums[n + plan_.prefix] - sums[n]; };

  std::vector<PrefixPeak> peaks;
  for (int first = 0; first < to - from; first += every) {
    int best = first;
    for (int n = first; n < std::min<int64_t>(first + every, to - from); ++n) {
      if (std::norm(sum_at(n)) > std::norm(sum_at(best))) best = n;
    }
    const double variance = squares[best + plan_.prefix] - squares[best];
    peaks.push_back({from + best, cycles_of(sum_at(best)) / plan_.size,
                     variance > 0 ? std::abs(sum_at(best)) / std::sqrt(variance) : 0});
  }
  return peaks;
}

// The carrier's phase counts from `origin`.
void SyncMeter::transform(const Stretch& stretch, const Guess& guess, int64_t origin, int first,
                          int count) {
  const std::vector<int>& windows = plan_.windows[plan_.kinds[guess.slot]];
  const int size = plan_.size;
  spectra_ = count == stretch.samples.antennas ? &all_ : &few_;
  spectra_->resize(windows.size() * size, count);
  samples_.resize(std::max(samples_.size(), static_cast<size_t>(size) * count));
  window_powers_.clear();
  for (size_t w = 0; w < windows.size(); ++w) {
    const int64_t from = guess.centre + windows[w];
    stretch.read(from, size, first, count, trim_, -guess.frequency * (from - origin),
                 -guess.frequency, SampleFormat::cf32, samples_.data());
    window_fft_.run({samples_.data(), SampleFormat::cf32, count, size}, 0, 0,
                    1 / std::sqrt(static_cast<float>(size)), spectra_->slice(w * size, size));
    const RowsIn band =
        spectra_->slice(w * size + size / 2 - plan_.subcarriers / 2, plan_.subcarriers);
    window_powers_.push_back(inner_product(band, band).real() / plan_.subcarriers);
  }
}

void SyncMeter::multiply_pairs(int shift) {
  const std::vector<int>&first = first_[shift + plan_.shifts],
        &second = second_[shift + plan_.shifts];
  products_.resize(first.size());
  pair_products(spectra_->view(), first.data(), second.data(), first.size(), products_.data());
  for (size_t i = 0; i < first.size() && first[i] == second[i]; ++i) {
    products_[i] -= window_powers_[first[i] / plan_.size];
  }
}

void SyncMeter::weigh(int slot, int shift, Evidence& evidence) const {
  const Complex* weights = plan_.weights.data() + slot * products_.size();
  evidence.sums.resize(plan_.bins_apart.size());
  for (size_t c = 0; c < evidence.sums.size(); ++c) {
    Complex sum = 0;
    float squares = 0;
    for (int i = plan_.bounds[c]; i < plan_.bounds[c + 1]; ++i) {
      const Complex term = weights[i] * products_[i];
      sum += term, squares += term.real() * term.real() + term.imag() * term.imag();
    }
    const int apart = plan_.samples_apart[c];
    evidence.sums[c] += Precise(sum) * (apart ? turn(-1.0 * shift * apart / plan_.size) : 1.0);
    // A power is real, while half of any other term's scatter is imaginary.
    evidence.variance += apart || plan_.bins_apart[c] ? squares / 2 : squares;
  }
  double power = 0;
  for (float own : window_powers_) power += own / window_powers_.size();
  evidence.scale += weight_sums_[slot] * power;
  evidence.one_antenna += weight_squares_[slot] * power * power / 2;
  ++evidence.frames;
}

Match SyncMeter::judge(const Evidence& evidence) const {
  if (!(evidence.scale > 0 && evidence.variance > 0 && std::isfinite(evidence.variance))) return {};
  double scores[2 * kDelaySteps + 1] = {};
  const Precise* turns = delay_turns_.data();
  for (double& score : scores) {
    for (const Precise& sum : evidence.sums) score += (sum * *turns++).real() / evidence.scale;
  }
  // Pilots that repeat over the delays, or that tell none, leave the guess as it is.
  int best = kDelaySteps;
  for (int away = 1; away <= kDelaySteps; ++away) {
    for (int step : {kDelaySteps - away, kDelaySteps + away}) {
      if (scores[step] > scores[best] + 1e-6) best = step;
    }
  }
  return {scores[best],
          std::sqrt(evidence.variance) / evidence.scale,
          delays_[best],
          scores[best] - scores[kDelaySteps],
          plan_.freedom * evidence.frames * std::max(1.0, evidence.one_antenna / evidence.variance),
          scores[best] * evidence.scale / evidence.frames};
}

Match SyncMeter::match(const Stretch& stretch, const Guess& guess, int first, int count) {
  Evidence evidence;
  transform(stretch, guess, guess.centre, first, count);
  multiply_pairs(0);
  weigh(guess.slot, 0, evidence);
  return judge(evidence);
}

// Adds the best of the slots of one kind, and of the whole subcarriers around the frequency.
void SyncMeter::try_all(const Stretch& stretch, int kind, Guess guess, int frames,
                        std::vector<std::pair<Guess, Match>>& found) {
  const int period = plan_.period(), shifts = 2 * plan_.shifts + 1;
  std::vector<Evidence> evidence(period * shifts);
  guess.slot = std::find(plan_.kinds.begin(), plan_.kinds.end(), kind) - plan_.kinds.begin();
  Guess later = guess;
  for (int frame = 0; frame < frames; ++frame) {
    transform(stretch, later, later.centre, 0, stretch.samples.antennas);
    for (int shift = -plan_.shifts; shift <= plan_.shifts; ++shift) {
      multiply_pairs(shift);
      for (int slot = 0; slot < period; ++slot) {
        if (plan_.kinds[slot] != kind) continue;
        weigh((slot + frame) % period, shift, evidence[slot * shifts + shift + plan_.shifts]);
      }
    }
    later.centre += plan_.lengths[later.slot];
    later.slot = (later.slot + 1) % period;
  }
  std::pair<Guess, Match> best;
  for (int i = 0; i < period * shifts; ++i) {
    Match match = judge(evidence[i]);
    if (match.sigmas() <= best.second.sigmas()) continue;
    const double whole = 1.0 * (i % shifts - plan_.shifts) / plan_.size;
    best = {{guess.centre + std::lround(match.delay), i / shifts, guess.frequency + whole}, match};
  }
  if (best.second.score > 0) found.push_back(best);
}

std::pair<Guess, Match> SyncMeter::search(const Stretch& stretch, int64_t from, int64_t to) {
  const int size = plan_.size;
  const int frames = std::clamp<int64_t>((stretch.end() - to) / plan_.longest(), 1, plan_.depth);
  std::vector<std::pair<Guess, Match>> found;
  const auto by_sigmas = [](const auto& a, const auto& b) {
    return a.second.sigmas() > b.second.sigmas();
  };
  for (size_t kind = 0; kind < plan_.windows.size() && from < to; ++kind) {
    if (plan_.prefix) {
      for (const PrefixPeak& peak : prefix_peaks(stretch, kind, from, to, size, frames)) {
        if (peak.sigmas < kPrefixGate) continue;
        try_all(stretch, kind, {peak.centre, 0, peak.frequency}, frames, found);
      }
      continue;
    }
    for (int64_t centre = from; centre < to; centre += std::max(1, size / 4)) {
      for (double offset : {-0.25, 0.25}) {
        try_all(stretch, kind, {centre, 0, offset / size}, frames, found);
      }
    }
    // The best of that coarse grid get a closer look, each at the delay that its pilots show.
    std::stable_sort(found.begin(), found.end(), by_sigmas);
    std::vector<std::pair<Guess, Match>> coarse(std::move(found));
    coarse.resize(std::min<size_t>(coarse.size(), 8));
    found.clear();
    for (const auto& [guess, match] : coarse) {
      for (int step = -kOffsetSteps / 2; step < kOffsetSteps / 2; ++step) {
        try_all(stretch, kind, {guess.centre, 0, (step + 0.5) / kOffsetSteps / size}, frames,
                found);
      }
    }
  }
  if (found.empty()) return {};
  // Sigmas level off at a high SNR, where the strength still tells a near miss from the truth.
  const double most = std::min_element(found.begin(), found.end(), by_sigmas)->second.sigmas();
  const auto worth = [&](const Match& m) { return m.sigmas() > 0.7 * most ? m.strength : 0; };
  return *std::max_element(found.begin(), found.end(), [&](const auto& a, const auto& b) {
    return worth(a.second) < worth(b.second);
  });
}

double SyncMeter::quietest_frequency(const Stretch& stretch, Guess guess) {
  const double step = 0.06 / plan_.size;
  for (int round = 0; round < 2 && plan_.silences.rows() > 0; ++round) {
    double leaks[3];
    for (int i = 0; i < 3; ++i) {
      const Guess tried{guess.centre, guess.slot, guess.frequency + (i - 1) * step};
      transform(stretch, tried, guess.centre, 0, stretch.samples.antennas);
      despread_.resize(plan_.silences.rows(), spectra_->antennas());
      combine(plan_.silences, 0, spectra_->view(), nullptr, despread_.view());
      leaks[i] = inner_product(despread_.view(), despread_.view()).real();
    }
    const double bend = leaks[0] + leaks[2] - 2 * leaks[1];
    if (bend > 0)
      guess.frequency += step * std::clamp((leaks[0] - leaks[2]) / (2 * bend), -3.0, 3.0);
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

  Survey result;
  double energy = 0, paths = 0;
  std::vector<double> by_power(delays), by_user(delays);
  result.user_delays.assign(users, NAN), result.user_frequencies.assign(users, NAN);
  for (int user = 0; user < users; ++user) {
    std::vector<double>& profile = profiles[user];
    energy += std::accumulate(profile.begin(), profile.end(), 0.0);
    const double sum = keep_paths(profile, antennas * runs);
    paths += sum;
    if (!(sum > 0 && plan_.reach)) continue;
    result.timed = true;
    result.user_delays[user] = centroid(profile) - reach_;
    for (int d = 0; d < delays; ++d) by_power[d] += profile[d], by_user[d] += profile[d] / sum;
  }
  if (result.timed) {
    result.mean = centroid(by_power) - reach_;
    result.early = quantile(by_user, 0.02) - reach_;
    result.late = quantile(by_user, 0.98) - reach_;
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
    if (weight > 0)
      (user < users ? result.user_frequencies[user] : result.frequency) = moment / weight;
  }
  // Noise alone leaves about 1 / sqrt(values) of the energy; fast fading leaves little of it too.
  const double values = 0.5 * antennas * users * delays * plan_.subcarriers / plan_.size;
  const double by_chance = energy * std::min(0.7, 3 / std::sqrt(values));
  if (alike * runs > std::max(by_chance, neighbour ? 0.5 * paths : 0)) {
    result.ambiguity = 1 / longest;
  }
  return result;
}

}  // namespace gr::mamimo
