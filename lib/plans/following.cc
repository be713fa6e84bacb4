// The steps that make what finds the frames, and what rejects interference.
#include "plans/steps.h"

namespace gr::mamimo {

std::vector<Patch> given_probes(const Layout& frame, const Fields& probes) {
  std::vector<Patch> patches;
  for (const Fields& probe : probes.items()) {
    Patch& patch = patches.emplace_back();
    patch.places = probe[1].flat<int>();
    patch.undo.assign(patch.places.size(), 1);
    const float centre = probe[0].as<float>() - patch.places.at(0) % frame.subcarriers;
    patch.shapes = std::make_shared<ProbeShapes>(
        ProbeShapes{int(patch.places.size()), probe[2].flat<Complex>(), {0}, {centre}});
  }
  return patches;
}

std::shared_ptr<Rejector> rejector(std::shared_ptr<Demodulator> demodulator, int antennas,
                                   const Fields& probes, std::shared_ptr<InterferenceLog> log) {
  return std::make_shared<Rejector>(demodulator, antennas,
                                    given_probes(demodulator->layout(), probes), log);
}

std::shared_ptr<SyncPlan> sync_plan_of(const Fields& given) {
  auto plan = std::make_shared<SyncPlan>();
  const auto number = [&](const char* name) { return given[name].as<int>(); };
  plan->size = number("size"), plan->prefix = number("prefix"), plan->zone = number("zone");
  plan->shifts = number("shifts"), plan->depth = number("depth"), plan->reach = number("reach");
  const Fields references = given["references"];
  plan->users = references.shape<Complex>().at(1);
  plan->subcarriers = references.shape<Complex>().at(3);
  plan->references = references.flat<Complex>();
  plan->freedom = given["freedom"].as<double>();
  const std::vector<int> places = given["silence_places"].flat<int>();
  SparseMap& silences = plan->silences = {{0}, {}, given["silences"].flat<Complex>()};
  while (silences.places.size() < silences.weights.size()) {
    silences.places.insert(silences.places.end(), places.begin(), places.end());
    silences.starts.push_back(silences.places.size());
  }
  plan->limits_bins = given["limits_bins"].as<int>();
  if (const Fields lattice = given["lattice"]; !lattice.is_none()) {
    plan->lattice = {sparse_map(lattice["channels"]), lattice["places"].flat<int>(),
                     lattice["trials"].flat<Complex>()};
  }
  plan->lengths = given["lengths"].flat<int>();
  plan->kinds = given["kinds"].flat<int>();
  plan->runs = given["runs"].flat<int>();
  for (const Fields& row : given["windows"].items()) plan->windows.push_back(row.flat<int>());
  for (const Fields& row : given["prefix_starts"].items()) {
    plan->prefix_starts.push_back(row.flat<int>());
  }
  const Fields pairs = given["pairs"];
  plan->weights = pairs["weights"].flat<Complex>();
  plan->first = pairs["first"].flat<int>(), plan->second = pairs["second"].flat<int>();
  plan->bounds = pairs["bounds"].flat<int>();
  plan->bins_apart = pairs["bins_apart"].flat<int>();
  plan->samples_apart = pairs["samples_apart"].flat<int>();
  return plan;
}

std::shared_ptr<Follower> pilot_follower(std::vector<int> lengths, std::shared_ptr<SyncPlan> plan,
                                         ChainPtr judge, int antennas, double least_offset_share,
                                         std::pair<int, int> offset_span,
                                         std::shared_ptr<AntennaMonitor> monitor,
                                         double sample_rate) {
  return std::make_shared<Follower>(
      plan ? std::make_unique<PilotMarks>(plan, antennas, least_offset_share, offset_span, judge)
           : std::make_unique<Marks>(lengths, antennas, least_offset_share, offset_span),
      monitor, sample_rate);
}

std::shared_ptr<Follower> schedule_follower(std::shared_ptr<Schedule> schedule,
                                            std::shared_ptr<NrTables> tables,
                                            std::shared_ptr<Demodulator> demodulator,
                                            ChainPtr judge, int antennas, double least_offset_share,
                                            std::shared_ptr<ScheduleDoubts> doubts,
                                            std::shared_ptr<AntennaMonitor> monitor,
                                            double sample_rate, int64_t start_slot, bool certain) {
  return std::make_shared<Follower>(
      std::make_unique<GrantMarks>(schedule, tables, demodulator->shared_layout(), judge, antennas,
                                   least_offset_share, doubts, StartSlot{start_slot, certain}),
      monitor, sample_rate);
}

}  // namespace gr::mamimo
