// Apart from matrix.cc, so that Eigen is compiled once and not for each target.
#include <Eigen/Eigenvalues>

#include "kernels/core/matrix.h"

namespace gr::mamimo {

std::vector<double> eigenvalues(const Matrix& matrix, Matrix* vectors) {
  Eigen::MatrixXcd copy(matrix.rows(), matrix.columns());
  for (int i = 0; i < matrix.rows(); ++i) {
    for (int j = 0; j < matrix.columns(); ++j) copy(i, j) = matrix.at(i, j);
  }
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXcd> solver(
      copy, vectors ? Eigen::ComputeEigenvectors : Eigen::EigenvaluesOnly);
  if (vectors) vectors->reset(matrix.rows(), matrix.rows());
  for (int i = 0; vectors && i < matrix.rows(); ++i) {
    for (int j = 0; j < matrix.rows(); ++j) vectors->add(i, j, solver.eigenvectors()(i, j));
  }
  const double* values = solver.eigenvalues().data();
  return {values, values + matrix.rows()};
}

}  // namespace gr::mamimo
