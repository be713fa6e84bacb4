// LMMSE channel estimation that learns its statistics. Defined by receivers/linear/smoothing.py.
#pragma once

#include "kernels/receivers/linear/bases.h"

namespace gr::mamimo {

// `occupied` is [user][subcarrier] for a frame whose users occupy different ones, or else empty.
// With `cut_off`, the estimate then has no basis, and is 0 where a user is absent.
std::shared_ptr<Estimator> make_smoothing(LayoutPtr frame, BasesPtr bases,
                                          std::vector<char> occupied, bool cut_off);

}  // namespace gr::mamimo
