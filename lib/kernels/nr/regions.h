// Cuts a slot into the parts that are estimated and detected together.
// Defined by receivers/scheduled/regions.py.
#pragma once

#include "kernels/stages/grant.h"

namespace gr::mamimo {

// Resource blocks over which a channel has one set of coefficients.
struct Window {
  int first, width;
  int from, to;  // those that take their estimate from it

  bool meets(const Grant& g) const {
    return g.first_rb < first + width && first < g.first_rb + g.rbs;
  }
};

// Resource blocks that hold the same grants.
struct Band {
  int from, to;
  std::vector<int> grants;
};

// Grants that are linked by shared resource elements. Without multi-user MIMO, it is one grant.
struct Region {
  std::vector<int> grants;
  std::vector<Band> bands;
  std::vector<Window> windows;
};

// The fewest windows of equal width, at most `widest`, that cover these resource blocks.
std::vector<Window> equal_windows(int from, int to, int widest);
std::vector<Region> regions_of(const Grants& grants, int widest);

}  // namespace gr::mamimo
