// Which instruction set the kernels use.
#pragma once

#include <string>
#include <vector>

namespace gr::mamimo {

// The targets that are both compiled in and on this CPU, best first.
std::vector<std::string> simd_targets();
// The target in use; the best one unless set_simd_target chose another.
std::string simd_target();
// Applies to the whole process. Call it while no kernel runs.
void set_simd_target(const std::string& name);

}  // namespace gr::mamimo
