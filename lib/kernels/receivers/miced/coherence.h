// MICED's equalizer for independent coherence blocks. Defined by receivers/miced/coherence.py.
#pragma once

#include "kernels/stages/stages.h"
#include "kernels/receivers/miced/covariances.h"

namespace gr::mamimo {

enum class BlockCombiner { lmmse, s_mmse, mr };

// The users' pilots must be independent on every subcarrier, and fewer than the symbols.
std::shared_ptr<AidedEqualizer> make_block_equalizer(LayoutPtr layout, int antennas,
                                                     BlockCombiner combiner,
                                                     std::shared_ptr<Covariances> covariances);

}  // namespace gr::mamimo
