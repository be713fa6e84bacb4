// The energy of a grid's resource elements, over all antennas.
#pragma once

#include <gnuradio/mamimo/rows.h>

namespace gr::mamimo {

// energies[i] += that of place first + i, within one symbol.
void add_place_energies(const Rows& grid, int first, int count, float* energies);
float energy_at(const Rows& grid, int place);

}  // namespace gr::mamimo
