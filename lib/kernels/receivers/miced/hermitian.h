// Cholesky elimination and transposition on rows, in float.
#pragma once

#include <gnuradio/mamimo/rows.h>

namespace gr::mamimo {

// The rows hold [A | B], where A is Hermitian, positive definite and as wide as the rows are many,
// and A = L L^H. Replaces B by L^-1 B, and spoils A. It reads only the upper triangle of A.
void eliminate(RowsOut rows);

// out[i] -= the sum over j of conj(left[j][i]) * right[j], on the first out.padded lanes of
// `right`. With `upper`, what lies below the diagonal of `out` may be left out.
void subtract_adjoint_product(RowsIn left, RowsIn right, RowsOut out, bool upper);

// to[j * to_step + i] = from[i * from_step + j] for i < rows and j < columns. Both sides are
// aligned and padded as rows are, and the padding that it writes is zero.
void transpose_plane(const float* from, ptrdiff_t from_step, int rows, int columns, float* to,
                     ptrdiff_t to_step);

}  // namespace gr::mamimo
