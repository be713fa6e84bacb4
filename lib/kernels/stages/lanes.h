// Between the results of a frame's bands and arrays over the whole frame, with a lane for each
// user. Streams, Python and studies use those. A lane is 0 where its user sends nothing.
#pragma once

#include "kernels/stages/stages.h"

namespace gr::mamimo {

// A band's grid: the frame's own if the band covers that, or else a copy in `scratch`.
const Rows& grid_of(const Allocation& allocation, const Band& band, const Rows& grid,
                    Rows& scratch);

// bands: [band]. The frame's noise and errors are the means over the bands.
Estimate joined_estimate(const Allocation& allocation, const std::vector<Estimate>& bands,
                         int antennas);
// The way back. `whole` has no basis, unless the allocation is constant.
void split_estimate(const Layout& frame, const Estimate& whole, const Band& band, Estimate& part);

// assignments: [assignment].
void join_symbols(const Allocation& allocation, const std::vector<Symbols>& assignments,
                  Symbols& whole);
void split_symbols(const Allocation& allocation, const Symbols& whole,
                   std::vector<Symbols>& assignments);

inline void copy_symbols(const Symbols& from, size_t source, Symbols& to, size_t target,
                         int count) {
  for (auto plane : {&Symbols::real, &Symbols::imag, &Symbols::sinr}) {
    std::copy_n(&(from.*plane)[source], count, &(to.*plane)[target]);
  }
  constexpr int kBits = Symbols::kMostBits;
  to.llrs.resize(from.llrs.empty() ? 0 : to.real.size() * kBits);
  if (!from.llrs.empty())
    std::copy_n(&from.llrs[source * kBits], count * kBits, &to.llrs[target * kBits]);
}

}  // namespace gr::mamimo
