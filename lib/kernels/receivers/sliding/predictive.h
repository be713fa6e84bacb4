// The sliding equalizer with learned weights. Defined by receivers/sliding/predictive.py.
#pragma once

#include "kernels/receivers/sliding/steps.h"
#include "kernels/chain/phase/phase.h"

namespace gr::mamimo {

class Predictor {
 public:
  // `steps` must outlive it.
  Predictor(SlidingSteps& steps, int depth);

  // Has it follow each user's phase over the symbols, and allow for carrier leaks, from now on.
  void follow_phases() { follows_ = true; }
  // Starts on the frame that `steps` has open, and learns the covariance around the anchors.
  void learn_nearby();
  // After that: the paper's alpha as [distance][user].
  std::vector<Complex> correlation() const;
  // Or: slides over the whole band.
  void finish(Estimate& estimate);

 private:
  using Wide = std::complex<double>;

  RowsOut fitted(int subcarrier) { return fitted_.slice(subcarrier * users_, users_); }
  Wide& covariance(int user, int i, int j) { return covariance_[(user * size_ + i) * size_ + j]; }
  float fit_noise() const;
  void combine(RowsIn channel, RowsIn received);
  void step(int subcarrier, RowsIn received);
  void start(int anchor, RowsIn received);
  void guess_covariance();
  void start_anchors();
  void slide(int reach, bool observes = false);
  void observe(int subcarrier, int lane);
  bool guess_turns();
  bool update_turns();
  void turn(RowsOut rows, bool back) const;
  void learn();
  // The weights [user][offset] that give a channel from those so far away. `left` is [user].
  std::vector<Complex> regression(const std::vector<int>& offsets, float* left = nullptr);

  SlidingSteps& steps_;
  int users_, depth_, size_;
  Rows fitted_;  // [subcarrier][user]
  Rows predicted_, inverse_, matched_, values_, sent_;
  std::vector<float> variances_, power_;
  std::vector<Wide> covariance_;
  std::vector<char> done_;
  bool follows_ = false;
  std::vector<Complex> turns_;  // [user][symbol]; empty while no user has turned
  std::vector<char> heard_;     // [user]
  std::vector<Observed> seen_;  // [user]
};

class PredictiveSliding : public Equalizer {
 public:
  PredictiveSliding(LayoutPtr layout, SlidingPlan plan, int depth);
  void run(const Rows& grid, const Band& band, Symbols& symbols) override;
  void follow_phases() { predictor_.follow_phases(); }

  // Of the last frame.
  std::optional<Estimate> estimate(const Band&) const override { return estimate_; }
  std::map<std::string, double> measures() const override { return {{"lost", lost_}}; }

 private:
  SlidingSteps steps_;
  Predictor predictor_;
  std::shared_ptr<Detector> detector_;
  Estimate estimate_;
  float lost_ = 0;
};

}  // namespace gr::mamimo
