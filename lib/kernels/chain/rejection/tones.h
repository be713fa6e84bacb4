// Tones and loud carrier leaks, which are subtracted. Defined by chain/rejection/tones.py.
#pragma once

#include "kernels/chain/rejection/plan.h"
#include "kernels/stages/stages.h"

namespace gr::mamimo {

struct Tone {
  double cycles;                    // in a sample
  std::vector<Complex> amplitudes;  // [antenna], at the frame's first sample
  int subcarrier;
};

class ToneCanceller {
 public:
  // `plan` must outlive it. The demodulator shows what a tone looks like in the grid.
  ToneCanceller(std::shared_ptr<Demodulator> demodulator, const RejectionPlan& plan)
      : demodulator_(demodulator), layout_(demodulator->layout()), plan_(plan) {}

  // The loudest tone that `subtract` has not yet taken out of the grid, if there is one.
  std::optional<Tone> find(const Rows& grid, int slot);
  // Takes out the tone that `find` last gave.
  void subtract(Rows& grid);

 private:
  std::optional<int> loud_subcarrier(const Rows& grid);
  void make_signature(double cycles, int slot);
  // Sets amplitudes_ to the best fit of the signature, and returns the energy that it explains.
  double fit(const Rows& grid, int at);
  // Sets turning_ to the subcarrier's values without the signature.
  void unturn(const Rows& grid, int at);

  std::shared_ptr<Demodulator> demodulator_;
  const Layout& layout_;
  const RejectionPlan& plan_;
  std::vector<Complex> samples_, signature_, factors_;
  std::vector<float> glance_;
  Rows shape_, amplitudes_, turning_;
};

}  // namespace gr::mamimo
