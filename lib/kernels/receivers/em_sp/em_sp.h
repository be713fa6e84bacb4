// The estimator for sparse channels. Defined by receivers/em_sp/prototype.py and em_sp_growth.py.
#pragma once

#include "kernels/core/algebra.h"
#include "kernels/receivers/em_sp/lags.h"
#include "kernels/receivers/em_sp/pursuit.h"

namespace gr::mamimo {

// See receivers/em_sp/plan.py.
struct SparsePlan {
  int taps;
  std::vector<int> counts;
  SparseMap sums;
  std::vector<float> amplitudes;
  std::vector<int> subcarriers;
  std::vector<Complex> responses;
  std::vector<int> used;
  std::vector<Complex> overlaps;
};

class EmSp : public Estimator {
 public:
  // With 0 paths it finds their number.
  EmSp(LayoutPtr layout, SparsePlan plan, int paths, int lag_antennas);
  int max_terms() const override { return 1; }
  void run(const Rows& grid, const Band& band, Estimate& estimate) override;
  std::map<std::string, double> measures() const override { return {{"paths_used", paths_used()}}; }

 private:
  struct User {
    int first = 0;     // of its measurements
    float energy = 0;  // of its pilots
    SparseUser on[2];  // whole delays, and fine ones
    std::vector<Complex> covariance;
    // The best result so far.
    Support support;
    int fine = 0;
    float noise = 0, score = 0;
    bool settled = false;
    Rows gains;  // [path]

    int delay(int path) const;  // in fine steps
  };

  // In the last frame, as the mean over the users.
  float paths_used() const;
  void measure(const Rows& grid, int slot);
  void attempt(int first, int count, int fine, const Support& lags);
  std::vector<double> find_gains(User& user);
  float spread_of(const SparseUser& own, const Support& support, bool fine) const;
  void fit(int user, Estimate& estimate);
  void hand_on(Estimate& estimate);

  SparsePlan plan_;
  int paths_;
  std::vector<User> users_;
  LagFinder lags_;
  Rows measured_;
};

}  // namespace gr::mamimo
