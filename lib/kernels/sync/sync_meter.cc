#include "kernels/sync/sync_meter.h"

#include <array>
#include <cmath>
#include <numeric>

namespace gr::mamimo {
namespace {

using Precise = std::complex<double>;
constexpr int kDelaySteps = 8;       // either way, over half of the zone
constexpr double kPrefixGate = 2.3;  // sigmas below which the pilots are not worth a look
constexpr int kOffsetSteps = 4;      // in a subcarrier, where no prefix tells the offset
constexpr float kMostInBin = 6;      // times the usual power; more is taken for a tone
constexpr double kLatticeGate = 4;   // sigmas of the prefixes, where the data has to mark a frame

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

// A tone adds the same to all products of samples a window apart. The prefixes are few among them,
// so the median of their means over a prefix's length is the tone's.
void remove_steady(std::vector<Complex>& products, int size, int prefix) {
  if (4 * prefix > size) return;
  std::vector<float> real, imag;
  for (size_t first = 0; first + prefix <= products.size(); first += prefix) {
    const auto begin = products.begin() + first;
    const Complex mean = std::accumulate(begin, begin + prefix, Complex()) / (1.0f * prefix);
    if (mean != Complex()) real.push_back(mean.real()), imag.push_back(mean.imag());
  }
  if (real.empty()) return;
  const size_t middle = real.size() / 2;
  std::nth_element(real.begin(), real.begin() + middle, real.end());
  std::nth_element(imag.begin(), imag.begin() + middle, imag.end());
  for (Complex& product : products) {
    if (product != Complex()) product -= Complex(real[middle], imag[middle]);
  }
}

// Weights the products by the inverse of their variance, where a burst has raised that. It is
// taken from the steps between them, to which a prefix adds little.
void even_bursts(std::vector<Complex>& products, int symbol) {
  const size_t length = std::max(32, symbol / 4);
  std::vector<float> variances, heard;
  for (size_t first = 0; first < products.size(); first += length) {
    const size_t end = std::min(products.size(), first + length);
    float sum = 0;
    for (size_t n = first + 2; n < end; ++n) sum += std::norm(products[n] - products[n - 2]);
    variances.push_back(sum / (end - first));
    if (sum > 0) heard.push_back(variances.back());
  }
  if (heard.empty()) return;
  const auto usual = heard.begin() + heard.size() / 3;
  std::nth_element(heard.begin(), usual, heard.end());
  for (size_t piece = 0; piece < variances.size(); ++piece) {
    if (variances[piece] <= 3 * *usual) continue;
    const float weight = std::max(1e-3f, 3 * *usual / variances[piece]);
    const size_t end = std::min(products.size(), (piece + 1) * length);
    for (size_t n = piece * length; n < end; ++n) products[n] *= weight;
  }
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
  for (int i = 0; i < size; ++i) inverse.add(i, i, 1e-5 * trace / size);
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
  if (plan.first.empty()) return part;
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
      no_trim_(trim.gain.size()),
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

Stretch SyncMeter::whitened(const Stretch& stretch, int64_t from, int64_t to) {
  const Samples there = stretch.between(from, to);
  whitened_.resize(std::max(whitened_.size(), size_t{1} * there.count * there.antennas));
  from = std::clamp(from, stretch.begin, stretch.end());
  whitener_->read(stretch, from, there.count, 0, there.antennas, trim_, whitened_.data());
  return {{whitened_.data(), SampleFormat::cf32, there.antennas, there.count}, from, stretch.ended};
}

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
                                                int64_t to, int every, int frames) {
  const int length =
      plan_.lengths[std::find(plan_.kinds.begin(), plan_.kinds.end(), kind) - plan_.kinds.begin()];
  std::vector<int> starts;
  for (int frame = 0; frame < frames; ++frame) {
    for (int start : plan_.prefix_starts[kind]) starts.push_back(frame * length + start);
  }
  // What is steady shows beside the prefixes, so a guarded look covers whole symbols.
  const int span = std::max<int>(to - from, whitener_ ? plan_.size : 0) + plan_.prefix;
  const int total = starts.back() + span;
  products_.assign(total, 0);
  int done = 0;
  for (int start : starts) {
    const int first = std::max(start, done);
    done = start + span;
    prefix_products(stretch, from + first, from + done, &products_[first]);
  }
  if (whitener_) remove_steady(products_, plan_.size, plan_.prefix);
  if (whitener_) even_bursts(products_, plan_.size + plan_.prefix);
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
    const double turns = -guess.frequency * (from - origin);
    if (whitener_ && whitener_->active() && !prepared_) {
      whitened_.resize(std::max(whitened_.size(), samples_.size()));
      whitener_->read(stretch, from, size, first, count, trim_, whitened_.data());
      condition({whitened_.data(), SampleFormat::cf32, count, size}, 0, count, no_trim_, turns,
                -guess.frequency, SampleFormat::cf32, samples_.data());
    } else {
      stretch.read(from, size, first, count, prepared_ ? no_trim_ : trim_, turns, -guess.frequency,
                   SampleFormat::cf32, samples_.data());
    }
    window_fft_.run({samples_.data(), SampleFormat::cf32, count, size}, 0, 0,
                    1 / std::sqrt(static_cast<float>(size)), spectra_->slice(w * size, size));
    const int lowest = size / 2 - plan_.subcarriers / 2;
    if (whitener_ && plan_.limits_bins) {
      limit_rows(spectra_->slice(w * size, size), lowest, plan_.subcarriers, kMostInBin);
    }
    const RowsIn band = spectra_->slice(w * size + lowest, plan_.subcarriers);
    window_powers_.push_back(inner_product(band, band).real() / plan_.subcarriers);
  }
  if (whitener_ && plan_.prefix && plan_.lattice.empty()) even_windows();
}

// A window that a burst has hit is turned down, the more the louder it is.
void SyncMeter::even_windows() {
  const float usual = 4 * *std::min_element(window_powers_.begin(), window_powers_.end());
  for (size_t w = 0; w < window_powers_.size() && usual > 0; ++w) {
    if (window_powers_[w] <= usual) continue;
    const float gain = std::max(0.03f, usual / window_powers_[w]);
    const RowsOut rows = spectra_->slice(w * plan_.size, plan_.size);
    scale_antennas(rows, Aligned<float>(rows.padded, gain).data(), rows);
    window_powers_[w] *= gain * gain;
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
    const int first = plan_.bounds[c];
    const auto [sum, squares] =
        weighted_sum(weights + first, products_.data() + first, plan_.bounds[c + 1] - first);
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
  if (!plan_.lattice.empty()) {
    Match match = lattice_match(stretch, guess, 1);
    const int zone = plan_.zone;
    const PrefixPeak peak = prefix_peaks(stretch, plan_.kinds[guess.slot], guess.centre - zone,
                                         guess.centre + zone, 2 * zone, 1)[0];
    match.delay = peak.centre - guess.centre;
    match.gain = std::abs(match.delay) > zone / 4.0 ? match.deviation : 0;
    return peak.sigmas > kPrefixGate ? match : Match{};
  }
  Evidence evidence;
  transform(stretch, guess, guess.centre, first, count);
  multiply_pairs(0);
  weigh(guess.slot, 0, evidence);
  return judge(evidence);
}

std::vector<double> SyncMeter::beam_scores(const Stretch& stretch, const Guess& guess) {
  const int beams = stretch.samples.antennas, pairs = plan_.first.size();
  const Match whole = match(stretch, guess, 0, beams);
  const RowsIn rows = spectra_->view();
  std::vector<float> sums(beams), powers(rows.padded);
  add_antenna_power(rows, powers.data());
  for (size_t c = 0; c < plan_.bins_apart.size(); ++c) {
    const Complex delayed(turn(plan_.bins_apart[c] * whole.delay / plan_.size));
    for (int i = plan_.bounds[c]; i < plan_.bounds[c + 1]; ++i) {
      if (plan_.first[i] == plan_.second[i]) continue;
      const Complex weight = plan_.weights[guess.slot * pairs + i] * delayed;
      const float *a = rows[plan_.first[i]], *b = rows[plan_.second[i]];
      for (int m = 0, j = rows.padded; m < beams; ++m, ++j) {
        sums[m] += weight.real() * (a[m] * b[m] + a[j] * b[j]) -
                   weight.imag() * (a[m] * b[j] - a[j] * b[m]);
      }
    }
  }
  std::vector<double> scores(beams);
  for (int m = 0; m < beams; ++m) scores[m] = powers[m] > 0 ? sums[m] / powers[m] : 0;
  return scores;
}

Match SyncMeter::lattice_match(const Stretch& stretch, const Guess& guess, int frames) {
  // Each part of a symbol adds a variance of 1/3. The best of a user's trials then lies so many
  // deviations above 0 by chance, and scatters by less than one.
  constexpr double kByChance = 1.7, kScatter = 0.65;
  const double one = 1 / std::sqrt(6.0 * plan_.lattice.places.size());
  double fit = 0;
  for (int frame = 0; frame < frames; ++frame) {
    const Guess own{guess.centre + frame * plan_.lengths[0], 0, guess.frequency};
    transform(stretch, own, own.centre, 0, stretch.samples.antennas);
    fit += lattice_fit(plan_.lattice, *spectra_) / frames;
  }
  const double score = fit - kByChance * one;
  return {score, kScatter * one / std::sqrt(frames * plan_.lattice.users()), 0, 0, 1e6, score};
}

// The whole subcarriers of offset at which the band holds the most power.
int SyncMeter::fullest_shift(const Stretch& stretch, const Guess& guess) {
  const int size = plan_.size, lowest = size / 2 - plan_.subcarriers / 2;
  if (plan_.shifts == 0) return 0;
  transform(stretch, guess, guess.centre, 0, stretch.samples.antennas);
  const auto power = [&](int bin) {
    const RowsIn rows = spectra_->slice((bin + size) % size, plan_.runs.back(), size);
    return inner_product(rows, rows).real();
  };
  int best = -plan_.shifts;
  double gained = 0, most = 0;
  for (int shift = -plan_.shifts; shift < plan_.shifts; ++shift) {
    gained += power(lowest + shift + plan_.subcarriers) - power(lowest + shift);
    if (gained > most) most = gained, best = shift + 1;
  }
  return best;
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
  const int frames = std::clamp<int64_t>((stretch.end() - to) / plan_.longest(), 1, plan_.depth);
  if (!whitener_ || !whitener_->active() || from >= to) return best_in(stretch, from, to, frames);
  // The guesses share their samples, so those are whitened once.
  const Stretch own =
      whitened(stretch, from - plan_.zone, to + (frames + 1) * plan_.longest() + plan_.zone);
  prepared_ = true;
  const auto best = best_in(own, from, to, frames);
  prepared_ = false;
  return best;
}

std::pair<Guess, Match> SyncMeter::best_in(const Stretch& stretch, int64_t from, int64_t to,
                                           int frames) {
  const int size = plan_.size;
  std::vector<std::pair<Guess, Match>> found;
  const auto by_sigmas = [](const auto& a, const auto& b) {
    return a.second.sigmas() > b.second.sigmas();
  };
  for (size_t kind = 0; kind < plan_.windows.size() && from < to; ++kind) {
    if (plan_.prefix) {
      for (const PrefixPeak& peak : prefix_peaks(stretch, kind, from, to, size, frames)) {
        Guess guess{peak.centre, 0, peak.frequency};
        if (plan_.lattice.empty()) {
          if (peak.sigmas >= kPrefixGate) try_all(stretch, kind, guess, frames, found);
        } else if (peak.sigmas >= kLatticeGate) {
          guess.frequency += 1.0 * fullest_shift(stretch, guess) / size;
          found.emplace_back(guess, lattice_match(stretch, guess, frames));
        }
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
  const auto weak = [&](const auto& one) { return one.second.sigmas() <= 0.7 * most; };
  found.erase(std::remove_if(found.begin(), found.end(), weak), found.end());
  // A burst on the pilots can make a near miss the strongest, so one more frame has its say.
  const bool close = whitener_ && plan_.period() == 1 && found.size() > 1 && most > 5;
  std::pair<Guess, Match> best;
  double strongest = -INFINITY;
  for (const auto& [guess, own] : found) {
    double strength = own.strength;
    if (close && to + (frames + 1) * plan_.longest() <= stretch.end() + plan_.zone) {
      const Guess later{guess.centre + frames * plan_.longest(), 0, guess.frequency};
      const Match next = match(stretch, later, 0, stretch.samples.antennas);
      strength += next.sigmas() > 3 ? std::min(next.strength, 2 * own.strength) / frames : 0;
    }
    if (strength > strongest) strongest = strength, best = {guess, own};
  }
  return best;
}

double SyncMeter::quietest_frequency(const Stretch& stretch, Guess guess, int frames) {
  const double step = 0.06 / plan_.size;
  const int sums = plan_.silences.rows(), antennas = stretch.samples.antennas;
  for (int round = 0; round < 6 && sums > 0; ++round) {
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
    const double steps = bend > 0 ? std::clamp((leaks[0] - leaks[2]) / (2 * bend), -3.0, 3.0) : 0;
    guess.frequency += step * steps;
    if (std::abs(steps) < 0.05) break;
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
  // The others' pilots leak into the profile of a silent user.
  const double silence = 0.003 * *std::max_element(sums.begin(), sums.end());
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
    const bool silent = user < users && result.timed && !(sums[user] > silence);
    if (weight > 0 && !silent)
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
