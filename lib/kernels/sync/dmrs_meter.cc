#include "kernels/sync/dmrs_meter.h"

#include <cmath>
#include <numeric>

#include "kernels/core/algebra.h"
#include "kernels/nr/sequences.h"

namespace gr::mamimo {
namespace {

constexpr float kClearTone = 8;  // times the power that chance gives a sum of products
constexpr float kSeen = 6;       // the significance from which a grant counts as sent

// The most weight of one grant's delay and frequency: once clear, no user counts more than another.
constexpr double kClearDelay = 50, kClearTurn = 10;
constexpr double kCleanPrefix = 0.75;  // the rest holds the echoes of the symbol before

// Row i is subcarrier i - kMostShift. A carrier that fills the FFT has none beyond its own.
std::vector<int> rows_with_margin(const Layout& carrier) {
  const int size = carrier.fft_size,
            margin = std::min(kMostShift, (size - carrier.subcarriers) / 2);
  std::vector<int> rows(size, -1);
  for (int k = -margin; k < carrier.subcarriers + margin; ++k) {
    rows[(k - carrier.subcarriers / 2 + size) % size] = k + kMostShift;
  }
  return rows;
}

}  // namespace

SlotMeasure& SlotMeasure::operator+=(const SlotMeasure& more) {
  significance += more.significance, fit += more.fit, products += more.products;
  grants += more.grants, seen += more.seen;
  delays += more.delays, delay_weight += more.delay_weight;
  frequencies += more.frequencies, frequency_weight += more.frequency_weight;
  return *this;
}

DmrsMeter::DmrsMeter(LayoutPtr carrier, std::shared_ptr<const NrTables> tables, const Trim& trim)
    : carrier_(carrier),
      tables_(tables),
      trim_(trim),
      no_trim_(trim.gain.size()),
      prefix_(*std::min_element(carrier->cyclic_prefix.begin(), carrier->cyclic_prefix.end())),
      numbers_(carrier->subcarriers + 2 * kMostShift),
      offsets_(1, 0),
      fft_(rows_with_margin(*carrier)) {
  std::iota(numbers_.begin(), numbers_.end(), 0);
  for (int length : carrier->lengths) offsets_.push_back(offsets_.back() + length);
  for (size_t i = 0; i < carrier->cyclic_prefix.size(); ++i) {
    bodies_.push_back((i % kSlotSymbols ? bodies_.back() + carrier->fft_size : 0) +
                      carrier->cyclic_prefix[i]);
  }
}

// A slot may be negative, if the samples begin before the schedule.
Place DmrsMeter::later(const Place& first, int64_t slots) const {
  const int64_t slot = first.slot + slots;
  const int64_t shift = -std::min<int64_t>({0, slot, first.slot}) * carrier_->period;
  return {first.centre + offset(slot + shift) - offset(first.slot + shift), slot, first.frequency};
}

// The frequency is taken out with the phase 0 at `from`.
Samples DmrsMeter::read(const Stretch& stretch, int64_t from, int rows, int antennas,
                        double frequency) {
  samples_.resize(rows * antennas);
  if (whitener_ && whitener_->active()) {
    whitened_.resize(samples_.size());
    whitener_->read(stretch, from, rows, 0, antennas, trim_, whitened_.data());
    condition({whitened_.data(), SampleFormat::cf32, antennas, rows}, 0, antennas, no_trim_, 0,
              -frequency, SampleFormat::cf32, samples_.data());
  } else {
    stretch.read(from, rows, 0, antennas, trim_, 0, -frequency, SampleFormat::cf32,
                 samples_.data());
  }
  return {samples_.data(), SampleFormat::cf32, antennas, rows};
}

void DmrsMeter::transform(const Stretch& stretch, int64_t from, int antennas, double frequency,
                          Rows& spectrum) {
  if (!antennas) antennas = stretch.samples.antennas;
  spectrum.resize(numbers_.size(), antennas);
  const int size = carrier_->fft_size;
  const bool whole =
      antennas == stretch.samples.antennas && from >= stretch.begin && from + size <= stretch.end();
  if (!whole || (whitener_ && whitener_->active())) {
    return fft_.run(read(stretch, from, size, antennas, frequency), 0, 0, 1, spectrum.view());
  }
  // Without a corrected copy.
  FftExtras extras;
  extras.offsets = &trim_, extras.step = -frequency, extras.next_rows = nullptr;
  fft_.run(stretch.samples, from - stretch.begin, 0, 1, spectrum.view(), extras);
  scale_antennas(spectrum.view(), trim_.gain.data(), spectrum.view());
}

void DmrsMeter::multiply_neighbours(const Rows& spectrum, double early, int types, Products& out) {
  const int count = numbers_.size();
  powers_.resize(count), pairs_.resize(count);
  pair_products(spectrum.view(), numbers_.data(), numbers_.data(), count, powers_.data());
  for (int type = 0; type < 2; ++type) {
    if (!(types >> type & 1)) continue;
    const int lag = 4 + 2 * type;
    pair_products(spectrum.view(), numbers_.data(), numbers_.data() + lag, count - lag,
                  pairs_.data());
    const Complex turn(std::polar(2.0, 2 * M_PI * lag * early / carrier_->fft_size));
    out.real[type].assign(count, 0), out.imag[type].assign(count, 0);
    for (int k = 0; k < count - lag; ++k) {
      const Complex value =
          pairs_[k] * turn / (powers_[k].real() + powers_[k + lag].real() + 1e-30f);
      out.real[type][k] = value.real(), out.imag[type][k] = value.imag();
    }
  }
}

void DmrsMeter::products(const Stretch& stretch, int64_t from, double early, double frequency,
                         int types, Products& out) {
  transform(stretch, from, 0, frequency, spare_);
  multiply_neighbours(spare_, early, types, out);
}

int DmrsMeter::groups_of(const Grant& grant) {
  int groups = 0;
  for (int layer = 0; layer < grant.layers; ++layer) groups |= 1 << grant.group_of(layer);
  return groups;
}

void DmrsMeter::pattern(const Grant& grant, int groups, Pattern& out) {
  out.real.assign(grant.dmrs_count() * grant.width(), 0), out.imag = out.real;
  for (int index = 0; index < grant.dmrs_count(); ++index) {
    dmrs_sequence(*tables_, grant, grant.slot % carrier_->period, grant.dmrs_symbol(index),
                  sequence_);
    for (int group = 0; group < grant.groups(); ++group) {
      for (size_t n = 0; (groups >> group & 1) && n + 2 < sequence_.size(); ++n) {
        const Complex value = sequence_[n] * std::conj(sequence_[n + 2]);
        const int at = index * grant.width() + grant.comb(group, n);
        out.real[at] = value.real(), out.imag[at] = value.imag();
      }
    }
  }
}

// The frequency that is left, from the phase between the first two DMRS positions in spectra_.
double DmrsMeter::turn_between_clusters(const Grant& grant, int64_t slot, double& weight) {
  const int first = grant.dmrs_symbol(0), second = grant.dmrs_symbol(grant.dmrs_length);
  const int own = slot % carrier_->period, group = grant.group_of(0);
  dmrs_sequence(*tables_, grant, own, first, sequence_);
  dmrs_sequence(*tables_, grant, own, second, later_);
  Complex sum;
  float energy = 1e-30f;
  for (size_t n = 0; n < sequence_.size(); ++n) {
    const int row = kMostShift + grant.first() + grant.comb(group, n);
    const PairSums pair = pair_sums(spectra_[first].slice(row, 1), spectra_[second].slice(row, 1));
    sum += pair.product * sequence_[n] * std::conj(later_[n]), energy += pair.energy / 2;
  }
  const Complex* phases = &carrier_->symbol_phase[own * kSlotSymbols];
  weight = std::norm(sum / energy) * sequence_.size();
  return std::arg(sum * phases[first] * std::conj(phases[second])) / (2 * M_PI);
}

SlotMeasure DmrsMeter::measure(const Stretch& stretch, const Place& place, const Grants& grants,
                               int antennas) {
  // Two DMRS positions tell all that is needed.
  const auto used = [](const Grant& g) { return std::min(g.dmrs_count(), g.dmrs_length + 1); };
  int types[kSlotSymbols] = {};
  for (const Grant& g : grants) {
    for (int index = 0; index < used(g); ++index) types[g.dmrs_symbol(index)] |= g.dmrs_type;
  }
  for (int symbol = 0; symbol < kSlotSymbols; ++symbol) {
    if (!types[symbol]) continue;
    const int64_t from = windows_[symbol] =
        std::llround(place.centre) + body(place.slot, symbol) - prefix_ / 2;
    transform(stretch, from, antennas, place.frequency, spectra_[symbol]);
    multiply_neighbours(spectra_[symbol], place.centre + body(place.slot, symbol) - from,
                        types[symbol], products_[symbol]);
  }
  SlotMeasure found;
  for (const Grant& g : grants) {
    pattern(g, groups_of(g), pattern_);
    DmrsMatch match;
    for (int index = 0; index < used(g); ++index) {
      const Products& seen = products_[g.dmrs_symbol(index)];
      for (int k = 0, at = kMostShift + g.first(); k < g.width(); ++k, ++at) {
        const Complex sent(pattern_.real[index * g.width() + k],
                           pattern_.imag[index * g.width() + k]);
        const Complex value(seen.real[g.dmrs_type - 1][at], seen.imag[g.dmrs_type - 1][at]);
        if (sent != Complex()) match += {value * sent, std::norm(value), 1};
      }
    }
    const float significance = match.significance();
    found.significance += significance, found.fit += match.fit(), found.products += match.count;
    ++found.grants;
    if (significance < kSeen) continue;
    ++found.seen;
    const double delay = -std::arg(match.sum) * carrier_->fft_size / (2 * M_PI * lag_of(g));
    const double weight = std::min<double>(significance, kClearDelay);
    found.delays += weight * delay, found.delay_weight += weight;
    double frequency = NAN, certainty;
    if (g.clusters() > 1) {
      const double apart = windows_[g.dmrs_symbol(g.dmrs_length)] - windows_[g.dmrs_symbol(0)];
      const double turns =
          turn_between_clusters(g, place.slot, certainty) - place.frequency * apart;
      frequency = std::remainder(turns, 1) / apart;
      found.frequencies += std::min(certainty, kClearTurn) * frequency;
      found.frequency_weight += std::min(certainty, kClearTurn);
    }
    found.users.push_back({g.user, delay, frequency});
  }
  return found;
}

// A tone adds the same to all such products, so those that follow the prefix show its part.
Complex DmrsMeter::prefixes(const Stretch& stretch, const Place& place, const Grants& grants) {
  const int size = carrier_->fft_size, count = kCleanPrefix * prefix_, beside = size / 2;
  Complex total, steady;
  float chance = 0;
  for (int symbol = 0; symbol < kSlotSymbols; ++symbol) {
    const auto sends = [=](const Grant& g) { return g.sends_in(symbol); };
    const int64_t from = std::llround(place.centre) + body(place.slot, symbol) - count;
    const int products = count + prefix_ + beside;
    if (from < stretch.begin || from + count + size > stretch.end() ||
        std::none_of(grants.begin(), grants.end(), sends)) {
      continue;
    }
    pairs_.resize(products);
    delayed_products(read(stretch, from, products + size, stretch.samples.antennas, 0), no_trim_,
                     size, pairs_.data());
    total = std::accumulate(pairs_.begin(), pairs_.begin() + count, total);
    const Complex own = std::accumulate(pairs_.end() - beside, pairs_.end(), Complex());
    const Complex half = std::accumulate(pairs_.end() - beside / 2, pairs_.end(), Complex());
    steady += own, chance += std::norm(own - 2.0f * half);
  }
  return std::norm(steady) > kClearTone * chance ? total - steady * (1.0f * count / beside) : total;
}

double DmrsMeter::offset_of(Complex correlation, const Place& place) const {
  const int size = carrier_->fft_size;
  if (correlation == Complex()) return 0;
  return std::remainder(std::arg(correlation) / (2 * M_PI) - place.frequency * size, 1) / size;
}

}  // namespace gr::mamimo
