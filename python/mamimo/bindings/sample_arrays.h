// NumPy arrays of samples as the kernels take them.
#pragma once

#include "bindings.h"
#include "kernels/stages/stages.h"

namespace gr::mamimo {

// A view of complex64 [sample, antenna], or of int16 or int8 [sample, antenna, 2].
inline Samples view_of(const py::array& array) {
  const bool whole = array.ndim() == 3 && array.shape(2) == 2 && array.dtype().kind() == 'i';
  const bool complex = array.ndim() == 2 && array.dtype().kind() == 'c' && array.itemsize() == 8;
  require((complex || (whole && array.itemsize() <= 2)) && array.flags() & py::array::c_style &&
              array.shape(1) > 0,
          "samples must be complex64 [sample, antenna], or int16 or int8 [sample, antenna, 2]");
  const SampleFormat format = complex                 ? SampleFormat::cf32
                              : array.itemsize() == 2 ? SampleFormat::ci16
                                                      : SampleFormat::ci8;
  return {array.data(), format, static_cast<int>(array.shape(1)), static_cast<int>(array.shape(0))};
}

}  // namespace gr::mamimo
