#include "kernels/sync/sync_meter.h"

#include <cmath>

#include "kernels/sync/turns.h"

namespace gr::mamimo {
namespace {

constexpr int kDelaySteps = 8;       // either way, over half of the zone
constexpr int kOffsetSteps = 4;      // in a subcarrier, where no prefix tells the offset
constexpr float kMostInBin = 6;      // times the usual power; more is taken for a tone
constexpr double kClearPeak = 3.5;   // sigmas of the prefixes that noise seldom reaches
constexpr double kScreenGate = 3.6;  // sigmas of the pilots on a quarter of the antennas
constexpr double kBeyondNoise = 8, kNearlyAsSure = 0.7;  // in sigmas, and of the most of them
constexpr double kLatticeGate = 4;  // sigmas of the prefixes, where the data has to mark a frame

constexpr double kPrefixScatter =
    0.25;                         // of the zone, by which a prefix peak moves with the fading
constexpr float kLoudWindow = 4;  // times the quietest one's power; pilots are boosted by up to 3
constexpr float kLeastGain = 0.03f;  // of such a window, since the quietest may lie in a pause
constexpr size_t kFinalists = 8;     // of a coarse grid, on which a frame makes about four peaks
constexpr int kTimingSteps = 4;      // in a window; the pilots show a delay of half such a step
constexpr int kScreenParts = 4;      // of an array; one still shows a frame that all would lock on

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
  const float usual = kLoudWindow * *std::min_element(window_powers_.begin(), window_powers_.end());
  for (size_t w = 0; w < window_powers_.size() && usual > 0; ++w) {
    if (window_powers_[w] <= usual) continue;
    const float gain = std::max(kLeastGain, usual / window_powers_[w]);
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
    match.gain = std::abs(match.delay) > kPrefixScatter * zone ? match.deviation : 0;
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

// The best of the slots of one kind, and of the whole subcarriers around the frequency.
Candidate SyncMeter::best_near(const Stretch& stretch, int kind, Guess guess, int frames, int first,
                               int count) {
  const int period = plan_.period(), shifts = 2 * plan_.shifts + 1;
  std::vector<Evidence> evidence(period * shifts);
  guess.slot = std::find(plan_.kinds.begin(), plan_.kinds.end(), kind) - plan_.kinds.begin();
  Guess later = guess;
  for (int frame = 0; frame < frames; ++frame) {
    transform(stretch, later, later.centre, first, count);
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
  Candidate best;
  std::vector<Match> matches;
  double most = 0;
  for (const Evidence& own : evidence)
    most = std::max(most, matches.emplace_back(judge(own)).sigmas());
  for (int i = 0; i < period * shifts; ++i) {
    // What the pilots leak into empty subcarriers is as sure as they are, but far weaker.
    const Match& match = matches[i];
    const bool near =
        most > kBeyondNoise ? match.sigmas() > kNearlyAsSure * most : match.sigmas() >= most;
    if (!near || match.strength <= best.match.strength) continue;
    const double whole = 1.0 * (i % shifts - plan_.shifts) / plan_.size;
    best = {{guess.centre + std::lround(match.delay), i / shifts, guess.frequency + whole}, match};
  }
  return best;
}

// Noise makes a few weak peaks in every frame. A large array tries those on a quarter of its
// antennas first, unless interference may be what keeps them weak.
bool SyncMeter::worth_trying(const Stretch& stretch, int kind, const PrefixPeak& peak, int frames) {
  const int antennas = stretch.samples.antennas, few = round_up(antennas / kScreenParts, kLanes);
  if (peak.sigmas < kPrefixGate) return false;
  if (peak.sigmas >= kClearPeak || prepared_ || antennas < (kScreenParts - 1) * kLanes) return true;
  const int first = screens_++ % (antennas / few) * few;
  const Guess guess{peak.centre, 0, peak.frequency};
  return best_near(stretch, kind, guess, frames, first, few).match.sigmas() >= kScreenGate;
}

Candidate SyncMeter::search(const Stretch& stretch, int64_t from, int64_t to) {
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

Candidate SyncMeter::best_in(const Stretch& stretch, int64_t from, int64_t to, int frames) {
  const int size = plan_.size;
  std::vector<Candidate> found;
  for (size_t kind = 0; kind < plan_.windows.size() && from < to; ++kind) {
    const auto try_all = [&](const Guess& guess) {
      const auto best = best_near(stretch, kind, guess, frames, 0, stretch.samples.antennas);
      if (best.match.score > 0) found.push_back(best);
    };
    if (plan_.prefix) {
      for (const PrefixPeak& peak : prefix_peaks(stretch, kind, from, to, size, frames)) {
        Guess guess{peak.centre, 0, peak.frequency};
        const size_t before = found.size();
        if (plan_.lattice.empty()) {
          if (worth_trying(stretch, kind, peak, frames)) try_all(guess);
        } else if (peak.sigmas >= kLatticeGate) {
          guess.frequency += 1.0 * fullest_shift(stretch, guess) / size;
          found.push_back({guess, lattice_match(stretch, guess, frames)});
        }
        if (found.size() > before) found.back().match.prefixes = peak.sigmas;
      }
      continue;
    }
    for (int64_t centre = from; centre < to; centre += std::max(1, size / kTimingSteps)) {
      for (double offset : {-0.25, 0.25}) {
        try_all({centre, 0, offset / size});
      }
    }
    // The best of that coarse grid get a closer look, each at the delay that its pilots show.
    std::stable_sort(found.begin(), found.end());
    std::vector<Candidate> coarse(std::move(found));
    coarse.resize(std::min<size_t>(coarse.size(), kFinalists));
    found.clear();
    for (const auto& [guess, match] : coarse) {
      for (int step = -kOffsetSteps / 2; step < kOffsetSteps / 2; ++step) {
        try_all({guess.centre, 0, (step + 0.5) / kOffsetSteps / size});
      }
    }
  }
  candidates_ = found;
  if (found.empty()) return {};
  // Sigmas level off at a high SNR, where the strength still tells a near miss from the truth.
  const Candidate* best = &*std::min_element(found.begin(), found.end());
  const double least = kNearlyAsSure * best->match.sigmas();
  for (const Candidate& own : found) {
    if (own.match.sigmas() > least && own.match.strength > best->match.strength) best = &own;
  }
  return *best;
}

}  // namespace gr::mamimo
