// Linear algebra on antenna rows. Inputs and outputs have the same padding and do not overlap.
#pragma once

#include <gnuradio/mamimo/rows.h>

namespace gr::mamimo {

// Element (i, j) of a matrix is data[i * row_step + j * column_step].
template <class T>
struct MatrixView {
  const T* data;
  ptrdiff_t row_step;
  ptrdiff_t column_step = 1;
};

// Output row i is the sum of weights[j] * input[places[j]] for starts[i] <= j < starts[i + 1].
struct SparseMap {
  std::vector<int> starts, places;
  std::vector<Complex> weights;
  int rows() const { return static_cast<int>(starts.size()) - 1; }
};

// Between interleaved [row][antenna] and rows.
void pack(const Complex* values, int antennas, RowsOut out);
void unpack(RowsIn in, int antennas, Complex* values);

// out[i] = the sum over j of matrix(i, j) * in[j].
void multiply(MatrixView<float> matrix, RowsIn in, RowsOut out);
void multiply(MatrixView<Complex> matrix, RowsIn in, RowsOut out);
// Adds that to `out`.
void multiply_add(MatrixView<Complex> matrix, RowsIn in, RowsOut out);

// As multiply for a small matrix, where each row of `in` and `out` starts `run` neighbouring ones.
// The result is scaled by the padded `gains`, if given. A single output may be the first input.
void mix(MatrixView<Complex> matrix, RowsIn in, RowsOut out, int run, const float* gains = nullptr);

// out[i] = factors[i] * in[i]. The result is scaled by the padded `gains`, if given.
void scale_rows(const Complex* factors, RowsIn in, RowsOut out, const float* gains = nullptr);
// out[i] += factors[i] * in[i]. It does not read a row whose factor is 0.
void add_scaled_rows(const Complex* factors, RowsIn in, RowsOut out);
// out += factor * in.
void add_scaled(Complex factor, RowsIn in, RowsOut out);

// Rows `first` onwards of the map. With `undo`, each input is multiplied by conj(undo[place]).
void combine(const SparseMap& map, int first, RowsIn in, const Complex* undo, RowsOut out);

// out[i * right.count + j] += the sum over the antennas of conj(left[i]) * right[j].
void add_inner_products(RowsIn left, RowsIn right, Complex* out);
// The inner products of rows with themselves, summed over `parts` sets that lie `part_rows` apart.
void gram_matrix(RowsIn rows, int parts, ptrdiff_t part_rows, Complex* out);
// The sum over rows and antennas of conj(left) * right.
Complex inner_product(RowsIn left, RowsIn right);
// That, and the energy of both together, in one pass.
struct PairSums {
  float energy;
  Complex product;
};
PairSums pair_sums(RowsIn left, RowsIn right);

// power[antenna] += the sum over the rows of |value|^2. `power` is padded.
void add_antenna_power(RowsIn in, float* power);
// out = in * gains[antenna]. `gains` is padded, and `out` may be `in`.
void scale_antennas(RowsIn in, const float* gains, RowsOut out);

}  // namespace gr::mamimo
