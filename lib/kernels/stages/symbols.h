// Between Symbols and interleaved arrays, in which element (user, place) stands at
// user * user_step + place * place_step.
#pragma once

#include "kernels/stages/stages.h"

namespace gr::mamimo {

void pack_symbols(const Layout& layout, const Complex* values, const float* sinr, size_t user_step,
                  size_t place_step, Symbols& symbols);
// Places without data get the value 0 and the SINR 0.
void unpack_symbols(const Layout& layout, const Symbols& symbols, size_t user_step,
                    size_t place_step, Complex* values, float* sinr);

}  // namespace gr::mamimo
