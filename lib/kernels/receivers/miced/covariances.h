// MICED's estimate from its observations (Lemma 1). Defined by receivers/miced/covariances.py.
#pragma once

#include "kernels/stages/stages.h"

namespace gr::mamimo {

struct Observation {
  Rows values;                // [block][user]
  std::vector<Complex> gram;  // [block][user][user]
  // [user][2 users + 2]: the share of each of the given covariances. With learned ones, only the
  // parts for the users and the noise are filled.
  std::vector<float> leakage;
  std::vector<float> doubt;  // [user]
};

// Powers are in units of the grid's mean power.
class Covariances {
 public:
  virtual ~Covariances() = default;
  virtual bool learned() const = 0;
  // Writes the grid over `level` as [block][element of the basis], with the symbols in the lanes.
  virtual void prepare(const Rows& grid, float level, Rows& received) = 0;
  // Vectors in that basis to the antennas, times `level`.
  virtual void to_antennas(RowsIn vectors, float level, RowsOut out) const = 0;
  virtual void estimate(const Observation& seen, Rows& channel) = 0;
  virtual void disturb(RowsIn vectors, RowsOut out) = 0;
  virtual void whiten(RowsIn vectors, bool with_cells, RowsOut out) = 0;
  // At one antenna: the mean of the estimates' errors, and the noise with the other cells.
  float error = 0, noise = 0;
};

class GivenCovariances : public Covariances {
 public:
  // [2 users + 2][antenna][antenna]. It serves from the next frame on.
  virtual void set(const Complex* matrices) = 0;
  virtual int antennas() const = 0;
  virtual int users() const = 0;
};

std::shared_ptr<GivenCovariances> make_given_covariances(LayoutPtr layout, int antennas);
std::shared_ptr<Covariances> make_learned_covariances(LayoutPtr layout, int antennas);

}  // namespace gr::mamimo
