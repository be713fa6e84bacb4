// The steps from which Python puts a receiver or a transmitter together.
//
// Python calls them through the bindings. `mamimo plan` notes those calls (stored_plan.h), and a
// C++ program then repeats them. So whatever Python makes or changes on the way to these two blocks
// must be a step in the list at the end.
#pragma once

#include "blocks/link/transmitter.h"
#include "blocks/receiver/follower.h"
#include "blocks/receiver/fused_receiver.h"
#include "kernels/nr/grant_allocator.h"
#include "kernels/receivers/custom/plugins.h"
#include "kernels/receivers/fse/fse.h"
#include "kernels/receivers/linear/detector.h"
#include "kernels/receivers/linear/least_squares.h"
#include "kernels/receivers/miced/band.h"
#include "kernels/receivers/miced/coherence.h"
#include "kernels/receivers/sliding/predictive.h"
#include "kernels/receivers/wdrced/band.h"
#include "kernels/sync/grant_marks.h"
#include "kernels/sync/pilot_marks.h"
#include "kernels/waveform/ofdm.h"
#include "plans/fields.h"

namespace gr::mamimo {

// A descriptor. A stored plan holds the file's bytes.
struct OpenFile {
  int number;
};

template <class Part, class... Arguments>
std::shared_ptr<Part> shared(Arguments... arguments) {
  return std::make_shared<Part>(std::move(arguments)...);
}

// frames.cc
SparseMap sparse_map(const Fields& map);
Code code_of(const Fields& code);
// `pilots` is the frame's PilotLayout, or None if its pilots come with grants.
std::shared_ptr<Layout> layout_of(const Fields& frame, const Fields& pilots);
std::shared_ptr<NrTables> tables_of(const Fields& codes, const Fields& phases);
std::shared_ptr<StoredSchedule> stored_schedule(OpenFile grants, int64_t count, int period,
                                                int blocks);
std::shared_ptr<Demodulator> fbmc_demodulator(LayoutPtr, const Fields& pulse);
std::shared_ptr<Modulator> fbmc_modulator(LayoutPtr, const Fields& pulse);

// following.cc
// From the probes of chain/rejection/plan.py: the subcarrier, places and weights of each.
std::vector<Patch> given_probes(const Layout& frame, const Fields& probes);
std::shared_ptr<Rejector> rejector(std::shared_ptr<Demodulator>, int antennas, const Fields& probes,
                                   std::shared_ptr<InterferenceLog>);
std::shared_ptr<SyncPlan> sync_plan_of(const Fields& plan);
std::shared_ptr<Follower> pilot_follower(std::vector<int> lengths, std::shared_ptr<SyncPlan>,
                                         ChainPtr judge, int antennas, double least_offset_share,
                                         std::pair<int, int> offset_span,
                                         std::shared_ptr<AntennaMonitor>, double sample_rate);
std::shared_ptr<Follower> schedule_follower(std::shared_ptr<Schedule>, std::shared_ptr<NrTables>,
                                            std::shared_ptr<Demodulator>, ChainPtr judge,
                                            int antennas, double least_offset_share,
                                            std::shared_ptr<ScheduleDoubts>,
                                            std::shared_ptr<AntennaMonitor>, double sample_rate,
                                            int64_t start_slot, bool certain);

// receivers.cc
std::shared_ptr<Bases> bases_of(const Fields& bases);
std::shared_ptr<Estimator> smoothing(LayoutPtr, BasesPtr, const Fields& occupied, bool cut_off);
std::shared_ptr<Detector> linear_detector(LayoutPtr, DetectorMethod);
std::shared_ptr<PredictiveSliding> predictive_sliding(LayoutPtr, const Fields& plan, int depth);
void follow_phases(std::shared_ptr<PredictiveSliding>);
std::shared_ptr<Equalizer> paper_sliding(LayoutPtr, const Fields& plan, int depth, bool mmse,
                                         const Fields& correlation);
std::shared_ptr<Estimator> em_sp(LayoutPtr, const Fields& plan, int paths, int lag_antennas);
std::shared_ptr<Equalizer> wdrced(LayoutPtr, const Fields& inverse, bool weighted, bool diagonal,
                                  bool two_stage, float forgetting);
void set_covariances(std::shared_ptr<GivenCovariances>, const Fields& matrices);
std::shared_ptr<AidedEqualizer> block_equalizer(LayoutPtr, int antennas, BlockCombiner,
                                                std::shared_ptr<GivenCovariances>);
std::shared_ptr<Estimator> mvu(LayoutPtr, const Fields& plan, const Fields& noise_gains,
                               const Fields& pilot_symbols, int serving, int ap_antennas);
std::shared_ptr<Detector> fse(LayoutPtr, const Fields& plan, DetectorMethod, FseDesign,
                              bool correct, const Fields& profile);

// The structs that Python fills member by member: visit(name, pointer to the member).
template <class Visit>
void for_each_member(const ChainStages&, Visit visit) {
  visit("allocator", &ChainStages::allocator);
  visit("demodulator", &ChainStages::demodulator);
  visit("rejector", &ChainStages::rejector);
  visit("estimator", &ChainStages::estimator);
  visit("detector", &ChainStages::detector);
  visit("equalizer", &ChainStages::equalizer);
  visit("motion", &ChainStages::motion);
  visit("ldpc_iterations", &ChainStages::ldpc_iterations);
  visit("iterations", &ChainStages::iterations);
  visit("propagate", &ChainStages::propagate);
  visit("track_phase", &ChainStages::track_phase);
  visit("relearn", &ChainStages::relearn);
}

template <class Visit>
void for_each_member(const TransmitterSettings&, Visit visit) {
  visit("users", &TransmitterSettings::users);
  visit("lanes", &TransmitterSettings::lanes);
  visit("frames", &TransmitterSettings::frames);
  visit("seed", &TransmitterSettings::seed);
  visit("gain", &TransmitterSettings::gain);
  visit("limit", &TransmitterSettings::limit);
  visit("frequency", &TransmitterSettings::frequency);
  visit("streams", &TransmitterSettings::streams);
  visit("lead", &TransmitterSettings::lead);
  visit("tail", &TransmitterSettings::tail);
  visit("inputs", &TransmitterSettings::inputs);
  visit("waits", &TransmitterSettings::waits);
}

// Each step has its name in the module `_native`: that of a class, a function or a method. "Chain"
// is a step too, which the bindings make with more state than a C++ program needs.
template <class Steps>
void list_steps(Steps& steps) {
  steps.constructor("Layout", &layout_of);
  steps.constructor("NrTables", &tables_of);
  steps.constructor("StoredSchedule", &stored_schedule);
  steps.constructor("Allocator", &shared<Allocator, LayoutPtr>);
  steps.constructor("GrantAllocator", &shared<GrantAllocator, LayoutPtr, std::shared_ptr<NrTables>,
                                              std::shared_ptr<Schedule>, std::vector<int>>);
  steps.function("ofdm_demodulator", &make_ofdm_demodulator);
  steps.function("ofdm_modulator", &make_ofdm_modulator);
  steps.function("fbmc_demodulator", &fbmc_demodulator);
  steps.function("fbmc_modulator", &fbmc_modulator);

  steps.constructor("InterferenceLog", &shared<InterferenceLog>);
  steps.constructor("MotionLog", &shared<MotionLog>);
  steps.constructor("Rejector", &rejector);
  steps.constructor("AntennaMonitor", &shared<AntennaMonitor, int>);
  steps.constructor("ScheduleDoubts", &shared<ScheduleDoubts>);
  steps.constructor("SyncPlan", &sync_plan_of);
  steps.constructor("Follower", &pilot_follower);
  steps.function("schedule_follower", &schedule_follower);

  steps.constructor("Bases", &bases_of);
  steps.function("least_squares", &make_least_squares);
  steps.function("smoothing", &smoothing);
  steps.function("linear_detector", &linear_detector);
  steps.function("predictive_sliding", &predictive_sliding);
  steps.method("follow_phases", &follow_phases);
  steps.function("paper_sliding", &paper_sliding);
  steps.function("em_sp", &em_sp);
  steps.function("wdrced", &wdrced);
  steps.function("wdrced_band", &make_wdrced_band);
  steps.constructor("GivenCovariances", &make_given_covariances);
  steps.method("set", &set_covariances);
  steps.function("wideband_equalizer", &make_wideband_equalizer);
  steps.function("block_equalizer", &block_equalizer);
  steps.function("mvu", &mvu);
  steps.function("fse", &fse);
  steps.function("plugin_estimator", &make_plugin_estimator);
  steps.function("plugin_detector", &make_plugin_detector);
  steps.function("plugin_equalizer", &make_plugin_equalizer);

  steps.function("fused_receiver", &make_fused_receiver);
  steps.constructor("Transmitter", &make_transmitter);
}

}  // namespace gr::mamimo
