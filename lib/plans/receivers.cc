// The steps that make the receivers' kernels.
#include "kernels/receivers/em_sp/em_sp.h"
#include "kernels/receivers/fse/mvu.h"
#include "kernels/receivers/linear/smoothing.h"
#include "kernels/receivers/sliding/sliding.h"
#include "kernels/receivers/wdrced/wdrced.h"
#include "plans/steps.h"

namespace gr::mamimo {
namespace {

SlidingPlan sliding_plan_of(const Fields& plan) {
  return {plan["anchors"].flat<int>(),    plan["spans"].flat<int>(),
          plan["limits"].flat<int>(),     plan["used"].flat<int>(),
          plan["starts"].flat<Complex>(), plan["spreads"].flat<Complex>(),
          plan["turns"].flat<float>()};
}

}  // namespace

std::shared_ptr<Bases> bases_of(const Fields& given) {
  const auto bases = std::make_shared<Bases>();
  bases->span = given["span"].as<double>();
  bases->ramp = given["ramp"].flat<Complex>();
  for (const Fields& item : given["windows"].items()) {
    const Fields width = item[0], own = item[1];
    bases->windows[width.as<int>()] = {
        own["rank"].as<int>(),      own["even"].as<int>(),
        own["basis"].flat<float>(), own["atoms"].flat<std::complex<double>>(),
        own["blur"].flat<float>(),  own["floor"].flat<float>()};
  }
  for (const Fields& item : given["times"].items()) {
    const Fields symbols = item[0], own = item[1];
    bases->times[symbols.as<int>()] = {own["shapes"].flat<float>(), own["motions"].flat<double>()};
  }
  return bases;
}

std::shared_ptr<Estimator> smoothing(LayoutPtr frame, BasesPtr bases, const Fields& occupied,
                                     bool cut_off) {
  const std::vector<uint8_t> mask = occupied.flat<uint8_t>();
  require(mask.empty() || int(mask.size()) == frame->users * frame->subcarriers,
          "the occupied subcarriers must be [user, subcarrier]");
  return make_smoothing(frame, bases, {mask.begin(), mask.end()}, cut_off);
}

std::shared_ptr<Detector> linear_detector(LayoutPtr frame, DetectorMethod method) {
  return make_linear_detector(frame, method);
}

std::shared_ptr<PredictiveSliding> predictive_sliding(LayoutPtr layout, const Fields& plan,
                                                      int depth) {
  require(depth >= 1 && depth <= kMaxSlidingDepth, "the depth must be from 1 to 8");
  return std::make_shared<PredictiveSliding>(layout, sliding_plan_of(plan), depth);
}

void follow_phases(std::shared_ptr<PredictiveSliding> equalizer) {
  equalizer->follow_phases();
}

std::shared_ptr<Equalizer> paper_sliding(LayoutPtr layout, const Fields& plan, int depth, bool mmse,
                                         const Fields& given) {
  const std::vector<Complex> correlation = given.flat<Complex>();
  require(depth >= 0 && depth <= kMaxSlidingDepth, "the depth must be from 0 to 8");
  require(correlation.empty() || int(correlation.size()) == layout->subcarriers * layout->users,
          "a correlation must be [distance, user]");
  return make_paper_sliding(layout, sliding_plan_of(plan), depth, mmse, correlation);
}

std::shared_ptr<Estimator> em_sp(LayoutPtr layout, const Fields& given, int paths,
                                 int lag_antennas) {
  SparsePlan plan{given["taps"].as<int>(),          given["counts"].flat<int>(),
                  sparse_map(given["sums"]),        given["amplitudes"].flat<float>(),
                  given["subcarriers"].flat<int>(), given["responses"].flat<Complex>(),
                  given["used"].flat<int>(),        given["overlaps"].flat<Complex>()};
  require(paths >= 0 && paths <= std::min(kMaxPaths, plan.taps) && lag_antennas >= 1,
          "the paths or the antennas for the lags are out of range");
  return std::make_shared<EmSp>(layout, std::move(plan), paths, lag_antennas);
}

std::shared_ptr<Equalizer> wdrced(LayoutPtr layout, const Fields& inverse, bool weighted,
                                  bool diagonal, bool two_stage, float forgetting) {
  return std::make_shared<Wdrced>(layout, inverse.flat<Complex>(),
                                  WdrcedVariant{weighted, diagonal, two_stage, forgetting});
}

void set_covariances(std::shared_ptr<GivenCovariances> given, const Fields& matrices) {
  require(matrices.shape<Complex>() ==
              std::vector{2 * given->users() + 2, given->antennas(), given->antennas()},
          "covariances must be [2 users + 2, antenna, antenna]");
  given->set(matrices.flat<Complex>().data());
}

std::shared_ptr<AidedEqualizer> block_equalizer(LayoutPtr layout, int antennas,
                                                BlockCombiner combiner,
                                                std::shared_ptr<GivenCovariances> given) {
  require(antennas > 0 && layout->symbols > layout->users,
          "a block must have antennas, and more symbols than users");
  require(!given || (given->antennas() == antennas && given->users() == layout->users),
          "the covariances are for other users or antennas");
  return make_block_equalizer(layout, antennas, combiner,
                              given ? given : make_learned_covariances(layout, antennas));
}

std::shared_ptr<Estimator> mvu(LayoutPtr layout, const Fields& plan, const Fields& noise_gains,
                               const Fields& pilot_symbols, int serving, int ap_antennas) {
  return make_mvu(
      layout,
      {static_cast<int>(plan["delays"].flat<double>().size()), pilot_symbols.flat<int>(),
       plan["solve"].flat<Complex>(), plan["response"].flat<Complex>(), noise_gains.flat<float>(),
       serving, ap_antennas},
      NoiseMeter(sparse_map(plan["probes"])));
}

std::shared_ptr<Detector> fse(LayoutPtr layout, const Fields& given, DetectorMethod method,
                              FseDesign design, bool correct, const Fields& profile) {
  FsePlan plan{given["weights"].flat<float>(),
               given["responses"].flat<Complex>(),
               given["interpolation"].flat<Complex>(),
               sparse_map(given["edges"]),
               given["error_shape"].flat<Complex>(),
               given["error_spread"].flat<float>(),
               given["floor"].as<float>(),
               method,
               design,
               correct,
               profile.is_none() ? std::vector<Complex>() : profile.flat<Complex>()};
  require(plan.taps() % 2 && plan.taps() <= kMaxFseTaps && plan.points() <= kMaxFsePoints,
          "the taps must be an odd number up to 15");
  require(design != FseDesign::known || int(plan.profile.size()) == layout->users * kFseNeighbours,
          "a known profile must be [user, neighbour]");
  return make_fse(layout, std::move(plan));
}

}  // namespace gr::mamimo
