// Small complex matrices in double precision, for filters whose conditioning is beyond float.
#pragma once

#include <gnuradio/mamimo/rows.h>

namespace gr::mamimo {

class Matrix {
 public:
  Matrix() = default;
  Matrix(int rows, int columns) { reset(rows, columns); }

  // Sets the size, and every element to zero.
  void reset(int rows, int columns) {
    rows_ = rows, columns_ = columns;
    values_.assign(static_cast<size_t>(rows) * 2 * padded(), 0.0);
  }
  int rows() const { return rows_; }
  int columns() const { return columns_; }
  int padded() const { return round_up(columns_, kLanes / 2); }
  double* real(int row) { return values_.data() + static_cast<size_t>(row) * 2 * padded(); }
  double* imag(int row) { return real(row) + padded(); }
  const double* real(int row) const { return const_cast<Matrix*>(this)->real(row); }
  const double* imag(int row) const { return real(row) + padded(); }
  std::complex<double> at(int row, int column) const {
    return {real(row)[column], imag(row)[column]};
  }
  void add(int row, int column, std::complex<double> value) {
    real(row)[column] += value.real(), imag(row)[column] += value.imag();
  }

 private:
  Aligned<double> values_;
  int rows_ = 0, columns_ = 0;
};

// Inverts a Hermitian, positive definite matrix in place. It reads the lower triangle.
void invert(Matrix& matrix);

// Rounds to float, with the columns in the lanes.
void to_rows(const Matrix& matrix, RowsOut out);

// out(i, j) = the sum over d of weights[d] * vectors(d, i) * conj(vectors(d, j)).
void weighted_covariance(const Matrix& vectors, const float* weights, Matrix& out);

// The eigenvalues of a Hermitian matrix, smallest first. `vectors` gets theirs as its columns.
std::vector<double> eigenvalues(const Matrix& matrix, Matrix* vectors = nullptr);

}  // namespace gr::mamimo
