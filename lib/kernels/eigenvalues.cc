// Apart from matrix.cc, so that Eigen is compiled once and not for each target.
#include <Eigen/Eigenvalues>

#include "kernels/matrix.h"

namespace gr::mamimo {

std::vector<double> eigenvalues(const Matrix& matrix) {
  Eigen::MatrixXcd copy(matrix.rows(), matrix.columns());
  for (int i = 0; i < matrix.rows(); ++i) {
    for (int j = 0; j < matrix.columns(); ++j) copy(i, j) = matrix.at(i, j);
  }
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXcd> solver(copy, Eigen::EigenvaluesOnly);
  const double* values = solver.eigenvalues().data();
  return {values, values + matrix.rows()};
}

}  // namespace gr::mamimo
