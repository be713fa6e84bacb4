// Measures how well samples match the DMRS of grants, whatever the channel is.
//
// Two pilots of one port that lie `lag` subcarriers apart (4 for DMRS type 1, 6 for type 2) see
// nearly the same channel. Their product, summed over the antennas, is therefore the product of the
// pilots that were sent, with a phase that tells the delay.
#pragma once

#include <map>

#include "kernels/core/fft.h"
#include "kernels/stages/grant.h"
#include "kernels/sync/sample_whitener.h"

namespace gr::mamimo {

// The whole subcarriers by which a search allows the carrier to be off, either way.
inline constexpr int kMostShift = 3;

inline constexpr double kGrantLead = 0.25;  // of a prefix: room for the users that come early

inline int lag_of(const Grant& grant) {
  return 2 * grant.groups();
}

// A sum of such products, each of at most unit size, against what was sent.
struct DmrsMatch {
  Complex sum;
  float energy = 0, count = 0;

  DmrsMatch& operator+=(const DmrsMatch& more) {
    return sum += more.sum, energy += more.energy, count += more.count, *this;
  }
  DmrsMatch operator-(const DmrsMatch& less) const {
    return {sum - less.sum, energy - less.energy, count - less.count};
  }
  // Without the DMRS it is exponentially distributed, with a mean of 1.
  float significance() const { return energy > 1e-6f ? std::norm(sum) / energy : 0; }
  // It is greatest for the allocation that was sent, and below 0 on average for an absent one.
  float fit() const { return count > 0 ? (std::norm(sum) - 2 * energy) / count : 0; }
};

// What a slot's granted DMRS and cyclic prefixes show against a Place.
struct SlotMeasure {
  struct User {
    int user;
    double delay, frequency;  // the frequency is NaN without two DMRS positions
  };
  float significance = 0, fit = 0, products = 0;  // sums over the grants
  int grants = 0, seen = 0;
  double delays = 0, delay_weight = 0;  // a weighted sum in samples, and the sum of the weights
  double frequencies = 0, frequency_weight = 0;
  std::vector<User> users;

  SlotMeasure& operator+=(const SlotMeasure& more);
  double delay() const { return delay_weight > 0 ? delays / delay_weight : 0; }
  double frequency() const { return frequency_weight > 0 ? frequencies / frequency_weight : 0; }
  // The significance, less what so many absent grants would give.
  float evidence() const { return significance - 2 * grants; }
  bool bears_out(float enough) const { return evidence() > enough && 2 * seen > grants; }
};

class DmrsMeter {
 public:
  // [subcarrier + kMostShift]: the normalised products with the subcarrier a lag above, by type.
  struct Products {
    std::vector<float> real[2], imag[2];
  };
  // [DMRS symbol][subcarrier of the grant]: what turns those products real and positive.
  struct Pattern {
    std::vector<float> real, imag;
  };

  DmrsMeter(LayoutPtr carrier, std::shared_ptr<const NrTables> tables, const Trim& trim);

  const Layout& carrier() const { return *carrier_; }
  int prefix() const { return prefix_; }
  // From a slot's start to the end of a symbol's prefix.
  int body(int64_t slot, int symbol) const {
    return bodies_[slot % carrier_->period * kSlotSymbols + symbol];
  }
  // From the start of slot 0 to that of this one.
  int64_t offset(int64_t slot) const {
    return slot / carrier_->period * offsets_.back() + offsets_[slot % carrier_->period];
  }
  Place later(const Place& first, int64_t slots) const;
  // All that follows reads the samples through `whitener`, unless that is null.
  void guard(Whitener* whitener) { whitener_ = whitener; }
  Whitener* guard() const { return whitener_; }

  // Of the FFT window that starts at `from`. The window counts as `early` samples before the body.
  void products(const Stretch& stretch, int64_t from, double early, double frequency, int types,
                Products& out);
  // For the CDM groups whose bits are set.
  void pattern(const Grant& grant, int groups, Pattern& out);
  static int groups_of(const Grant& grant);

  // On so many of the first antennas; 0 for all.
  SlotMeasure measure(const Stretch& stretch, const Place& place, const Grants& grants,
                      int antennas = 0);
  // The sum of conj(prefix) * the end of its symbol, over the symbols in which a grant sends.
  Complex prefixes(const Stretch& stretch, const Place& place, const Grants& grants);
  // The least change of the place's frequency that such a sum allows.
  double offset_of(Complex correlation, const Place& place) const;

 private:
  Samples read(const Stretch& stretch, int64_t from, int rows, int antennas, double frequency);
  void transform(const Stretch& stretch, int64_t from, int antennas, double frequency,
                 Rows& spectrum);
  void multiply_neighbours(const Rows& spectrum, double early, int types, Products& out);
  double turn_between_clusters(const Grant& grant, int64_t slot, double& weight);

  const LayoutPtr carrier_;
  const std::shared_ptr<const NrTables> tables_;
  const Trim& trim_;
  const Trim no_trim_;
  const int prefix_;
  Whitener* whitener_ = nullptr;
  std::vector<int> bodies_, numbers_;
  std::vector<int64_t> offsets_;
  Fft fft_;

  Rows spectra_[kSlotSymbols], spare_;
  Products products_[kSlotSymbols];
  int64_t windows_[kSlotSymbols] = {};
  Pattern pattern_;
  std::vector<Complex> samples_, whitened_, powers_, pairs_, sequence_, later_;
};

}  // namespace gr::mamimo
