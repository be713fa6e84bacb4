// Snapshots from each cyclic prefix minus the end of its symbol. Defined by
// chain/rejection/prefixes.py.
#pragma once

#include "kernels/chain/rejection/tones.h"
#include "kernels/chain/rejection/whitening.h"

namespace gr::mamimo {

// Where a frame's samples are, and what is still to be taken out of them.
struct FrameSamples {
  const Samples& samples;
  int start, slot;
  const Impairments* impairments;  // may be null
  const std::vector<Tone>& tones;
};

class Prefixes {
 public:
  // Both must outlive it.
  Prefixes(const Layout& layout, const RejectionPlan& plan)
      : layout_(layout), symbols_(plan.sent_symbols), stretch_(plan.stretch) {}

  // What these two return is valid until the next call, and its rows are `spectra()`.
  std::optional<Snapshots> steady(const FrameSamples& frame, RowsIn reference);
  std::optional<Snapshots> bursts(const FrameSamples& frame, int references);
  RowsOut spectra() { return spectra_.view(); }

 private:
  // Fills the last `length` rows of each symbol's stretch.
  void read(const FrameSamples& frame, int length);
  RowsOut last(int symbol, int length) {
    return rows_.slice((symbol + 1) * stretch_ - length, length);
  }
  Snapshots transform(const std::vector<int>& symbols, int length, RowsIn reference, float leak);

  const Layout& layout_;
  const std::vector<int>& symbols_;  // the functions above count symbols within these
  const int& stretch_;
  Rows rows_, spectra_, chosen_;
  std::vector<float> at_;
  std::vector<Complex> early_, late_;
};

}  // namespace gr::mamimo
