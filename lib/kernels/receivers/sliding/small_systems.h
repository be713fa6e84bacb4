// One small system at a time, for recursions that cannot batch them. A matrix is Rows too, with its
// columns in the lanes, so it passes from one step to the next as it is.
#pragma once

#include <gnuradio/mamimo/rows.h>

namespace gr::mamimo {

inline constexpr int kMaxSystem = 32, kMaxRowSets = 16;

// Inverts a Hermitian matrix in place. It fails, and leaves the matrix spoilt, if a pivot is not
// above `least_pivot` times its diagonal element.
bool try_invert(RowsOut matrix, float least_pivot);

// out = the inner products of `left` and `right`, times `factor`.
void inner_products(RowsIn left, RowsIn right, float factor, RowsOut out);

// Row r of `out` is the sum over i of weights[r * count + i] * row r of sets[i].
void weigh_rows(const RowsIn* sets, int count, const Complex* weights, RowsOut out);

// out = factor * matrix * in; or with the matrix's conjugate; or added to `out`.
enum class Apply { plain, conjugate, add };
void apply(RowsIn matrix, Apply how, RowsIn in, float factor, RowsOut out);

}  // namespace gr::mamimo
