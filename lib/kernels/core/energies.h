// The energy of many rows at once.
#pragma once

#include <gnuradio/mamimo/rows.h>

namespace gr::mamimo {

// energies[row] += the sum over the antennas of |value|^2.
void add_row_energies(RowsIn rows, int antennas, float* energies);

}  // namespace gr::mamimo
